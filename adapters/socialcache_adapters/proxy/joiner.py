"""One response's body, joined from slices that are stored, on their way or yet to be fetched."""

import math
import time
from collections.abc import AsyncGenerator
from contextlib import ExitStack, aclosing

from socialcache.slices import covering, extent

from ..http.messages import Request
from ..http.partial import Version, has_chosen_end
from ..store.body import DamagedError
from ..store.entry import Slice
from .fetch import Fetch
from .fetches import Fetches
from .run import SHORT_RUN
from .tier import Tier
from .upstream import UpstreamError

# A client that waits for round trips for less than this share of its time sets the pace itself.
_WAITING = 0.05
# One that waits more is downloading, once it has read this many slices from an upstream this far.
_DOWNLOAD_SLICES = 16
_FAR_SECONDS = 0.02
# Clients share the second try for a slice as they did the first. For the last, each goes alone.
_LAST_TRY = 2


class Joiner:
    """Reads the slices of one version in order, so that no response can mix two.

    A player asks for all that it lacks, and may stop reading at any moment. Its range is fetched
    in short runs, since a long one would fill the socket buffers of every tier with bytes that
    nobody watches. A download gets one fetch for each run of missing slices.
    """

    def __init__(
        self, tier: Tier, fetches: Fetches, request: Request, version: Version, span: range
    ) -> None:
        self._tier, self._fetches, self._request = tier, fetches, request
        self._version, self._span = version, span
        self._indexes = covering(span.start, span.stop, version.slice_size)
        self._joined: dict[Fetch, ExitStack] = {}
        self._began, self._waited, self._round_trip = time.monotonic(), 0.0, math.inf

    def join(self, fetch: Fetch) -> Fetch:
        """Become a viewer of a fetch, and return it."""
        if fetch not in self._joined:
            self._joined[fetch] = stack = ExitStack()
            stack.enter_context(fetch.run.viewer())
        return fetch

    def close(self) -> None:
        """Leave every fetch."""
        while self._joined:
            self._joined.popitem()[1].close()

    async def chunks(self) -> AsyncGenerator[bytes, None]:
        """Yield the span. If a slice cannot be had by trying again, raise UpstreamError."""
        position = self._span.start
        for index in self._indexes:
            start, stop = extent(index, self._version.size, self._version.slice_size)
            stop = min(stop, self._span.stop)
            # The next fetch starts halfway through this slice, to hide its round trip.
            halfway = (start + stop) // 2 if stop < self._span.stop else stop
            self._leave_passed(index)
            for failures in range(_LAST_TRY + 1):
                source = self._source(index, failures)
                try:
                    reading = self._read(source, index, position - start, stop - start)
                    async with aclosing(reading):
                        async for chunk in reading:
                            yield chunk
                            if position <= halfway < position + len(chunk):
                                self._source(index + 1)
                            position += len(chunk)
                    break
                except UpstreamError as error:
                    own = isinstance(source, Fetch) and source.request is self._request
                    if error.timed_out or failures == _LAST_TRY or (failures and own):
                        raise

    async def _read(
        self, source: Slice | Fetch, index: int, start: int, stop: int
    ) -> AsyncGenerator[bytes, None]:
        """Yield a span of one slice."""
        try:
            if isinstance(source, Slice):
                self._tier.store.use(source)
                with source.body as body:
                    for block in body.blocks(start, stop):
                        yield block
                return
            spool = source.run.want(index)
            with spool.reader() as reader:
                asked = time.monotonic()
                await source.ready.wait()
                self._waited += time.monotonic() - asked
                if not source.brings(self._request, self._version):
                    raise source.error or UpstreamError("the object has changed or gone")
                self._round_trip = min(self._round_trip, source.round_trip)
                spool.count_view()
                async for chunk in spool.read(reader, start, stop):
                    yield chunk
        except DamagedError as error:
            self._tier.report.fault("reading the store", error)
            if isinstance(source, Slice):
                self._tier.store.discard(source)
            raise UpstreamError("a slice is damaged") from error
        except UpstreamError as error:
            assert isinstance(source, Fetch)
            raise source.error or error from None

    def _source(self, index: int, failures: int = 0) -> Slice | Fetch:
        """Return where a slice is to be had, starting a fetch if need be."""
        request, version = self._request, self._version
        entry = self._tier.store.find(request, version)
        stored = entry.slices.get(index * version.slice_size) if entry else None
        for fetch in () if failures else self._joined:
            # A slice that was fetched for this viewer is a miss, even if it is stored by now.
            if fetch.run.offers(index) and (index in fetch.run.spools or not stored):
                return fetch
        if stored:
            return stored
        if failures < _LAST_TRY and (shared := self._fetches.bringing(request, version, index)):
            return self.join(shared)
        run = range(index, self._indexes.stop)[: self._longest_run(index)]
        run = entry.missing(run) if entry else run
        return self.join(self._fetches.start(Fetch(self._tier, request, run, entry, version)))

    def _longest_run(self, index: int) -> int | None:
        """Return how many slices to ask for at once; None for all that are missing."""
        read = index - self._indexes.start
        if "range" not in self._request.fields:
            return None
        if read < SHORT_RUN:
            return SHORT_RUN
        if has_chosen_end(self._request.fields, self._version.size):
            return None
        if self._waited < _WAITING * (time.monotonic() - self._began):
            return 1
        return None if read >= _DOWNLOAD_SLICES and self._round_trip > _FAR_SECONDS else SHORT_RUN

    def _leave_passed(self, index: int) -> None:
        for fetch in list(self._joined):
            if not (fetch.run.offers(index) or fetch.run.offers(index + 1)):
                self._joined.pop(fetch).close()
