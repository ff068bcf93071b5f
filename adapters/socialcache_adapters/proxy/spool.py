"""One body on its way from upstream to any number of clients."""

import asyncio
import math
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, contextmanager

from ..store.body import Body
from .upstream import UpstreamError

_PATIENCE = 10.0


class Reader:
    """A client's place in a spool."""

    position = 0


class Spool:
    """While a ``Body`` takes the bytes, each client reads at its own pace and none slows the fetch.

    Without one, or once it is full, only the latest chunk is held, and the fetch keeps the pace of
    its slowest reader.
    """

    def __init__(self) -> None:
        self._size = 0
        self._body: Body | None = None
        self._chunk = b""
        self._readers: set[Reader] = set()
        self._ended = self._complete = False
        self._arrived, self._taken = asyncio.Event(), asyncio.Event()
        self._held = ExitStack()

    def hold(self, body: Body) -> None:
        """Read from a body, and keep it until the spool has ended and its readers have left."""
        self._body = self._held.enter_context(body)

    def publish(self, chunk: bytes) -> None:
        """Hand out the next chunk, which is either in the body or follows a wait for ``taken``."""
        self._chunk = chunk
        self._size += len(chunk)
        _pulse(self._arrived)

    async def taken(self) -> bool:
        """Wait until the readers have had everything so far, and say whether any is left.

        A reader that has stalled while another one waits is left behind.
        """
        while any(behind := [reader.position < self._size for reader in self._readers]):
            try:
                async with asyncio.timeout(None if all(behind) else _PATIENCE):
                    await self._taken.wait()
            except TimeoutError:
                self._readers = {r for r in self._readers if r.position >= self._size}
        return bool(self._readers)

    def end(self, *, complete: bool) -> None:
        """Say that no more will come. Unless it is complete, readers get an error at its end."""
        self._ended, self._complete = True, complete
        _pulse(self._arrived)
        self._let_go()

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        """Take a place at the start, which is possible only while no chunk has been let go."""
        reader = Reader()
        self._readers.add(reader)
        try:
            yield reader
        finally:
            self._readers.discard(reader)
            _pulse(self._taken)
            self._let_go()

    async def reaches(self, reader: Reader, start: int, seconds: float) -> bool:
        """Skip to a position, and say whether its byte, or the end, arrives in time."""
        reader.position = start
        _pulse(self._taken)
        try:
            async with asyncio.timeout(seconds):
                while self._size <= start and not self._ended:
                    await self._arrived.wait()
        except TimeoutError:
            return False
        return True

    async def read(self, reader: Reader, start: int, stop: int | None) -> AsyncIterator[bytes]:
        """Yield a span as it arrives."""
        reader.position = start
        while reader.position < (math.inf if stop is None else stop):
            _pulse(self._taken)
            if reader not in self._readers:
                raise UpstreamError("the client fell behind the others")
            if reader.position < self._size:
                chunk = self._slice(reader.position, min(stop or self._size, self._size))
                reader.position += len(chunk)
                yield chunk
            elif self._complete:
                return
            elif self._ended:
                raise UpstreamError("the body was cut short")
            else:
                await self._arrived.wait()

    def _slice(self, start: int, stop: int) -> bytes:
        latest = self._size - len(self._chunk)
        if start >= latest:
            return self._chunk[start - latest : stop - latest]
        assert self._body is not None
        return self._body.read(start, stop)

    def _let_go(self) -> None:
        if self._ended and not self._readers:
            self._held.close()


def _pulse(event: asyncio.Event) -> None:
    event.set()
    event.clear()
