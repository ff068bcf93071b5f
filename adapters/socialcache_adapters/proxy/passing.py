"""Requests that the cache does not answer. They may invalidate, and an upload may be kept."""

import asyncio
import hashlib
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack, closing

from socialcache.slices import extent, within

from ..http.messages import Request, Response
from ..http.partial import Version, version_of
from ..http.storing import Stored, invalidated
from ..http.upload import is_upload, vouched
from ..store.body import Body, Record
from .tier import Outcome, Tier
from .upstream import UpstreamError
from .wire import Client


async def pass_on(tier: Tier, request: Request, client: Client) -> None:
    """Stream a request upstream and its answer back."""
    why = "bypass" if request.method in ("GET", "HEAD") else "method"
    with closing(_Copy(tier, request)) as copy:
        body = copy.tee(client.chunks()) if request.has_body else None
        exchange = tier.upstream.exchange(tier.forwarded(request), client.inform, body)
        mark, sent = tier.store.changes.mark, time.time()
        try:
            async with exchange as (response, chunks):
                obsolete = invalidated(request, response)
                overtaken = {url for url in obsolete if tier.store.changes.since(mark, url)}
                for url in obsolete:
                    with tier.report.containing("invalidating"):
                        tier.store.invalidate(url)
                status = f"fwd={why}; fwd-status={response.status}"
                if is_upload(request):
                    with tier.report.containing("storing an upload"):
                        status += "; stored" if await copy.keep(response, sent, overtaken) else ""
                copy.close()
                await tier.send(client, response, chunks, Outcome("pass", status))
        except UpstreamError as error:
            if client.answered:
                raise
            await client.respond(*tier.failure(request, error, why))


class _Copy:
    """A copy of an upload's body, or of as much of its start as there is room for."""

    def __init__(self, tier: Tier, request: Request) -> None:
        self._tier, self._request = tier, request
        self._digest = hashlib.sha256()
        self._size = 0
        self._is_whole = True
        self._held = ExitStack()
        self._body: Body | None = None
        room, promised = tier.store.room, int(request.fields.get("content-length") or 0)
        useful = room.fits(promised) or tier.settings.slice
        # Room is claimed as bytes arrive, or a client could hold all of it with a bare promise.
        if is_upload(request) and useful and (body := room.new_body()):
            self._body = self._held.enter_context(body)

    async def tee(self, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        async for chunk in chunks:
            self._digest.update(chunk)
            if self._body and self._is_whole:
                self._is_whole = self._tier.grow(self._body, chunk)
            self._size += len(chunk)
            yield chunk

    async def keep(self, reply: Response, sent: float, overtaken: set[str]) -> bool:
        """Store the copy if the reply vouches for it, unless its URL has changed meanwhile."""
        tier = self._tier
        proven = vouched(self._request, reply, self._digest.digest(), self._size)
        if proven is None:
            return False
        view, response = proven
        stored = tier.to_store(view, response, sent, time.time())
        if stored is None or stored.url in overtaken:
            return False
        tier.log("post", stored, self._size)
        if not self._body:
            return False
        if version := version_of(response, tier.settings.slice, time.time()):
            return await self._keep_slices(view, stored, version, self._body)
        return self._is_whole and bool(
            tier.store.put(view, Record(stored), self._body, upload=True)
        )

    async def _keep_slices(
        self, view: Request, stored: Stored, version: Version, copy: Body
    ) -> bool:
        store, kept = self._tier.store, False
        mark, (_, size, slice_size) = store.changes.mark, version
        if not store.room.fits(size, version):
            return False
        for index in within(0, copy.size, size, slice_size):
            start, stop = extent(index, size, slice_size)
            if store.changes.since(mark, view.url) or not (
                body := store.room.new_body(stop - start)
            ):
                break
            with body:
                for block in copy.blocks(start, stop):
                    body.append(block)
                kept |= bool(store.put(view, Record(stored, version, start), body, upload=True))
            await asyncio.sleep(0)
        return kept

    def close(self) -> None:
        self._body = None
        self._held.close()
