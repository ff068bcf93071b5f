"""What a request that passes does to the store: it invalidates, and its upload may be kept."""

import asyncio
import hashlib
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack

from socialcache.slices import covering, extent, within

from ...http.messages import Request, Response
from ...http.partial import Version, version_of
from ...http.storing import Stored, invalidated
from ...http.upload import is_upload, vouched
from ...store import purging
from ...store.body import Body, Record
from ..node import Node


class WriteThrough:
    """Copies an upload's body, or as much of its start as there is room for."""

    def __init__(self, node: Node, request: Request) -> None:
        self._node, self._request = node, request
        self._mark, self._sent = node.store.invalidations.mark, time.time()
        self._digest = hashlib.sha256()
        self._size = 0
        self._is_whole = True
        self._held = ExitStack()
        self._copy: Body | None = None
        allocator, promised = node.store.allocator, int(request.fields.get("content-length") or 0)
        is_useful = allocator.fits(promised) or node.settings.slice
        # Room is claimed as bytes arrive, or a client could hold all of it with a bare promise.
        if is_upload(request) and is_useful and (body := allocator.new_body()):
            self._copy = self._held.enter_context(body)

    async def tee(self, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        """Yield the request's body, and copy it."""
        async for chunk in chunks:
            self._digest.update(chunk)
            if self._copy and self._is_whole:
                copy = self._copy
                self._is_whole = all(self._node.grow(copy, part) for part in self._by_slice(chunk))
            self._size += len(chunk)
            yield chunk

    async def finish(self, reply: Response) -> bool:
        """Remove what the exchange has made obsolete, and say whether the upload is kept."""
        store, monitor, is_kept = self._node.store, self._node.monitor, False
        obsolete = invalidated(self._request, reply)
        overtaken = {url for url in obsolete if store.invalidations.since(self._mark, url)}
        for url in obsolete:
            with monitor.containing("invalidating"):
                purging.invalidate(store, url)
        if is_upload(self._request):
            with monitor.containing("storing an upload"):
                is_kept = await self._keep(reply, overtaken)
        self.close()
        return is_kept

    def close(self) -> None:
        """Let the copy go."""
        self._copy = None
        self._held.close()

    def _by_slice(self, chunk: bytes) -> Iterator[bytes]:
        """Cut a chunk where slices end, so that which of them fit does not depend on the chunks."""
        start, size = self._size, self._node.settings.slice or self._size + len(chunk)
        for index in covering(start, start + len(chunk), size):
            yield chunk[max(index * size - start, 0) : (index + 1) * size - start]

    async def _keep(self, reply: Response, overtaken: set[str]) -> bool:
        """Store the copy if the reply vouches for it, unless its URL has changed meanwhile."""
        node = self._node
        proven = vouched(self._request, reply, self._digest.digest(), self._size)
        if proven is None:
            return False
        view, response = proven
        stored = node.to_store(view, response, self._sent)
        if stored is None or stored.url in overtaken:
            return False
        node.log("post", stored, self._size)
        if not self._copy:
            return False
        if version := version_of(response, node.settings.slice, time.time()):
            return await self._keep_slices(view, stored, version, self._copy)
        return self._is_whole and bool(
            node.store.put(view, Record(stored), self._copy, upload=True)
        )

    async def _keep_slices(
        self, view: Request, stored: Stored, version: Version, copy: Body
    ) -> bool:
        store, is_kept = self._node.store, False
        mark, (_, size, slice_size) = store.invalidations.mark, version
        if not store.allocator.fits(size, version):
            return False
        for index in within(0, copy.size, size, slice_size):
            start, stop = extent(index, size, slice_size)
            body = store.allocator.new_body(stop - start)
            if body is None or store.invalidations.since(mark, view.url):
                break
            with body:
                for block in copy.blocks(start, stop):
                    body.append(block)
                is_kept |= bool(store.put(view, Record(stored, version, start), body, upload=True))
            await asyncio.sleep(0)
        return is_kept
