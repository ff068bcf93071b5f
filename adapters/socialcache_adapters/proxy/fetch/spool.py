"""One body or slice, on its way from upstream to the store and to any number of clients."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, contextmanager

from ...store.body import Body
from ...store.entry import Slice
from ..network.errors import UpstreamError
from ..node import Node

_PATIENCE = 10.0


class Reader:
    """A client's place in a spool."""

    position = 0


class Spool:
    """While a ``Body`` takes the bytes, each client reads at its own pace and none slows the fetch.

    Without one, or once it is full, only the latest chunk is held, and the fetch keeps the pace of
    its slowest reader.
    """

    def __init__(self, node: Node) -> None:
        self.size = 0
        self.fills = False
        """Whether a body holds every byte so far."""
        self.refused = False
        """Whether the store was offered the body and did not take it."""
        self.views = 0
        self._node = node
        self._body: Body | None = None
        self._stored: Slice | None = None
        self._chunk = b""
        self._readers: set[Reader] = set()
        self._complete = self._closed = False
        self._failure: UpstreamError | None = None
        self._arrived, self._taken = asyncio.Event(), asyncio.Event()
        self._held = ExitStack()

    @property
    def is_intact(self) -> bool:
        """Whether a new reader could still have all of it."""
        return self.fills or not (self.size or self._has_ended)

    @property
    def _has_ended(self) -> bool:
        return self._complete or self._failure is not None

    def claim(self, expected: int) -> bool:
        """Get a body for the bytes, and say whether there was room for one."""
        if not self.fills and (body := self._node.store.allocator.new_body(expected)):
            self._body, self.fills = self._held.enter_context(body), True
        return self.fills

    async def add(self, chunk: bytes) -> bool:
        """Hand out the next chunk, and say whether the body or a reader had a use for it."""
        if self.fills:
            assert self._body is not None
            self.fills = self._node.grow(self._body, chunk)
        useful = self.fills or await self._is_taken()
        self._chunk = chunk
        self.size += len(chunk)
        pulse(self._arrived)
        return useful

    def finish(self, put: Callable[[Body], Slice | None] | None = None) -> None:
        """Say that the last chunk has come, and offer the body to the store."""
        self._complete = True
        pulse(self._arrived)
        if put and self._body and self.fills:
            with self._node.monitor.containing("storing a response"):
                self._stored = put(self._body)
                self.refused = self._stored is None
                self._use(self.views - 1)

    def cut(self, failure: UpstreamError) -> None:
        """Say that no more will come. Unless it is finished, readers get the failure at its end."""
        self._failure = self._failure or failure
        self.fills &= self._complete
        pulse(self._arrived)

    def close(self) -> None:
        """Take no more readers, and let the body go once the present ones have left."""
        self.cut(UpstreamError("the body was given up"))
        self._closed, self.fills = True, False
        self._let_go()

    def count_view(self) -> None:
        """Count a client. To the policy the first is the miss, and each other one a hit."""
        self.views += 1
        if self.views > 1:
            self._use(1)

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        """Take a place at the start, which is possible only while it is intact."""
        reader = Reader()
        self._readers.add(reader)
        try:
            yield reader
        finally:
            self._readers.discard(reader)
            pulse(self._taken)
            self._let_go()

    async def reaches(self, reader: Reader, start: int, seconds: float) -> bool:
        """Skip to a position, and say whether its byte, or the end, arrives in time."""
        reader.position = start
        pulse(self._taken)
        try:
            async with asyncio.timeout(seconds):
                while self.size <= start and not self._has_ended:
                    await self._arrived.wait()
        except TimeoutError:
            return False
        return True

    async def read(self, reader: Reader, start: int, stop: int | None) -> AsyncIterator[bytes]:
        """Yield a span as it arrives."""
        reader.position = start
        while reader.position < (math.inf if stop is None else stop):
            pulse(self._taken)
            if reader not in self._readers:
                raise UpstreamError("the client fell behind the others")
            if reader.position < self.size:
                chunk = self._span(reader.position, min(stop or self.size, self.size))
                reader.position += len(chunk)
                yield chunk
            elif self._complete:
                return
            elif self._failure:
                raise self._failure.with_traceback(None)
            else:
                await self._arrived.wait()

    async def _is_taken(self) -> bool:
        """Wait until the readers have had everything so far, and say whether any is left.

        A reader that has stalled while another one waits is left behind.
        """
        while any(behind := [reader.position < self.size for reader in self._readers]):
            try:
                async with asyncio.timeout(None if all(behind) else _PATIENCE):
                    await self._taken.wait()
            except TimeoutError:
                self._readers = {r for r in self._readers if r.position >= self.size}
        return bool(self._readers)

    def _span(self, start: int, stop: int) -> bytes:
        latest = self.size - len(self._chunk)
        if start >= latest:
            return self._chunk[start - latest : stop - latest]
        assert self._body is not None
        return self._body.read(start, stop)

    def _use(self, times: int) -> None:
        if self._stored:
            for _ in range(times):
                self._node.store.use(self._stored)

    def _let_go(self) -> None:
        if self._closed and not self._readers:
            self._held.close()


def pulse(event: asyncio.Event) -> None:
    """Wake those who are waiting now, and nobody later."""
    event.set()
    event.clear()
