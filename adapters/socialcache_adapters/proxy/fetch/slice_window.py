"""The consecutive slices that one fetch brings, at the pace of the viewer who is furthest on."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from functools import partial

from socialcache.slices import extent

from ...http.partial import Version
from ...store.body import Body
from ...store.entry import Slice
from ..network.errors import UpstreamError
from ..node import Node
from .spool import Spool, pulse

SHORT_RUN = 2
"""The slices that are fetched at a time for a player, and before any viewer has reached them."""

Put = Callable[[int, Body], Slice | None]


class SliceWindow:
    """Holds a fetch's latest slices for its viewers, whether or not the store has taken them."""

    def __init__(self, node: Node, asked: range) -> None:
        self.spools: dict[int, Spool] = {}
        self.ignores_range = False
        """Whether upstream sends all of the object, as it would again for any other fetch."""
        self._node = node
        self._coming = asked
        self._wanted = -1
        self._viewers = 0
        self._stirred = asyncio.Event()

    def offers(self, index: int) -> bool:
        """Say whether a slice is here, or is best waited for here."""
        if index in self.spools:
            return self.spools[index].is_intact
        return index in (self._coming if self.ignores_range else self._coming[:SHORT_RUN])

    @contextmanager
    def viewer(self) -> Iterator[None]:
        """Keep the fetch going."""
        self._viewers += 1
        try:
            yield
        finally:
            self._viewers -= 1
            pulse(self._stirred)

    def want(self, index: int) -> Spool:
        """Have the fetch go on to a slice that it offers. Become a reader of it at once."""
        self._wanted = max(self._wanted, index)
        pulse(self._stirred)
        return self._spool(index)

    async def deserted(self) -> None:
        """Wait until there is no viewer."""
        while self._viewers:
            await self._stirred.wait()

    async def fill(
        self, chunks: AsyncIterator[bytes], version: Version, indexes: range, put: Put | None
    ) -> None:
        """Cut a body into slices for as long as they are wanted. Without ``put``, keep none."""
        asked, self._coming = self._coming, indexes
        self.ignores_range = bool(asked) and (
            indexes.start < asked.start or indexes.stop > asked.stop
        )
        rest, unasked = b"", self._coming[:SHORT_RUN]
        for index in self._coming:
            start, stop = extent(index, version.size, version.slice_size)
            if not (put and index in unasked and self._spool(index).claim(stop - start)):
                while self._viewers and index > self._wanted:
                    await self._stirred.wait()
                if index > self._wanted and not (put and self._is_worth_finishing(version)):
                    return
            if stale := self.spools.pop(index - SHORT_RUN, None):
                stale.close()
            spool = self._spool(index)
            if put:
                spool.claim(stop - start)
            while left := stop - start - spool.size:
                if not (chunk := rest or await anext(chunks, b"")):
                    raise UpstreamError("the body is shorter than its Content-Range")
                rest = chunk[left:]
                await spool.add(chunk[:left])
            spool.finish(partial(put, start) if put else None)
            self._coming = self._coming[1:]
        await anext(chunks, None)  # A connection is used again only if its message has ended.

    def cut(self, failure: UpstreamError) -> None:
        """Say that no more will come."""
        self._coming = range(0)
        for spool in self.spools.values():
            spool.cut(failure)

    def _is_worth_finishing(self, version: Version) -> bool:
        """Say whether to store the rest unwatched, since it cannot be fetched by itself later."""
        refused = any(spool.refused for spool in self.spools.values())
        return self.ignores_range and not refused and self._node.store.allocator.fits(version.size)

    def _spool(self, index: int) -> Spool:
        if index not in self.spools:
            self.spools[index] = Spool(self._node)
        return self.spools[index]
