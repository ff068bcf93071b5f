"""One response's body, joined from slices that are stored, on their way or yet to be fetched."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator
from contextlib import ExitStack, aclosing

from socialcache.slices import covering, extent

from ...http.messages import Request
from ...http.partial import Version, has_chosen_end
from ...http.signed import expiry
from ...http.storing import is_personal
from ...store.body import DamagedError
from ...store.entry import Slice
from ..network.errors import UpstreamError
from ..node import Node
from .answer import Failed, Received, Slices
from .coalescing import Fetches
from .fetch import Fetch
from .question import Question
from .remainder import Remainder
from .slice_window import SHORT_RUN

# A client that waits for round trips for less than this share of its time sets the pace itself.
_WAITING = 0.05
# One that waits more is downloading, once it has read this many slices from an upstream this far.
_DOWNLOAD_SLICES = 16
_FAR_SECONDS = 0.02
# Clients share the second try for a slice as they did the first. For the last, each goes alone.
_LAST_TRY = 2
# A link is last used this long before it expires, since upstream's clock may be ahead of ours.
_EXPIRY_MARGIN = 10.0
_DENIALS = frozenset({400, 401, 403, 410})


class _OtherValidator(Exception):
    """An object has its old size and another validator: it is new, or another replica's copy."""


class Joiner:
    """Reads the slices of one version in order, so that no response can mix two.

    A player asks for all that it lacks, and may stop reading at any moment. Its range is fetched
    in short runs, since a long one would fill the socket buffers of every tier with bytes that
    nobody watches. A download gets one fetch for each run of missing slices.
    """

    def __init__(
        self, node: Node, fetches: Fetches, request: Request, version: Version, span: range
    ) -> None:
        self._node, self._fetches, self._request = node, fetches, request
        self._version, self._span = version, span
        self._position = span.start
        self._indexes = covering(span.start, span.stop, version.slice_size)
        self._joined: dict[Fetch, ExitStack] = {}
        self._remainder: Remainder | None = None
        self._began, self._waited, self._round_trip = time.monotonic(), 0.0, math.inf
        self._before_expiry = None
        if end := expiry(request):
            seconds = end - _EXPIRY_MARGIN - time.time()
            self._before_expiry = asyncio.get_running_loop().call_later(seconds, self._fetch_rest)

    def join(self, fetch: Fetch) -> Fetch:
        """Become a viewer of a fetch, and return it."""
        if fetch not in self._joined:
            self._joined[fetch] = stack = ExitStack()
            stack.enter_context(fetch.window.viewer())
        return fetch

    def close(self) -> None:
        """Leave every fetch."""
        self._stop_slicing()
        if self._remainder:
            self._remainder.close()

    async def chunks(self) -> AsyncGenerator[bytes, None]:
        """Yield the span. If a slice cannot be had by trying again, raise UpstreamError."""
        hit_for_miss, request, has_changed = self._fetches.hit_for_miss, self._request, False
        try:
            for index in self._indexes:
                if self._is_in_remainder(index):
                    break
                async with aclosing(self._slice(index)) as chunks:
                    async for chunk in chunks:
                        yield chunk
        except _OtherValidator:
            has_changed = True
            hit_for_miss.stop_slicing(request)
            self.close()
            rest = range(index, self._indexes.stop)
            self._remainder = Remainder(self._node, request, self._version, rest)
        if self._remainder:
            self._stop_slicing()
            async for chunk in self._remainder.read(self._position, self._span.stop):
                if has_changed:  # The old version is there too, so the object was not replaced.
                    hit_for_miss.stop_slicing_all_like(request, "has replicas that differ in ETag")
                    has_changed = False
                yield chunk

    async def _slice(self, index: int) -> AsyncGenerator[bytes, None]:
        """Yield what the span has of one slice."""
        start, stop = extent(index, self._version.size, self._version.slice_size)
        stop = min(stop, self._span.stop)
        # The next fetch starts halfway through this slice, to hide its round trip.
        halfway = (start + stop) // 2 if stop < self._span.stop else stop
        self._leave_passed(index)
        for failures in range(_LAST_TRY + 1):
            source = self._source(index, failures)
            if isinstance(source, Slice):
                chunks = self._read_stored(source, self._position - start, stop - start)
            else:
                chunks = self._read_fetched(source, index, self._position - start, stop - start)
            try:
                async with aclosing(chunks):
                    async for chunk in chunks:
                        yield chunk
                        is_halfway = self._position <= halfway < self._position + len(chunk)
                        if is_halfway and not self._is_in_remainder(index + 1):
                            self._source(index + 1)
                        self._position += len(chunk)
                return
            except DamagedError as error:
                self._node.monitor.fault("reading the store", error)
                if isinstance(source, Slice):
                    self._node.store.discard(source)
                failure = UpstreamError("a slice is damaged")
            except UpstreamError as error:
                failure = error
            is_own = isinstance(source, Fetch) and source.question.request is self._request
            if failure.timed_out or (failures and is_own):
                break
        raise failure

    async def _read_stored(self, part: Slice, start: int, stop: int) -> AsyncGenerator[bytes, None]:
        self._node.store.use(part)
        with part.body as body:
            for block in body.blocks(start, stop):
                yield block

    async def _read_fetched(
        self, fetch: Fetch, index: int, start: int, stop: int
    ) -> AsyncGenerator[bytes, None]:
        spool = fetch.window.want(index)
        with spool.reader() as reader:
            asked = time.monotonic()
            answer = await fetch.answered()
            self._waited += time.monotonic() - asked
            if isinstance(answer, Failed):
                raise answer.error
            if not fetch.brings(self._request, self._version):
                raise self._refusal(fetch.question, answer)
            self._round_trip = min(self._round_trip, fetch.round_trip)
            spool.count_view()
            async for chunk in spool.read(reader, start, stop):
                yield chunk

    def _refusal(self, question: Question, answer: Received) -> Exception:
        """Return the error for an answer that does not continue the response, and learn from it."""
        request, head = question.request, answer.head
        is_same = isinstance(answer, Slices) and answer.version == self._version
        if head.status == 200 and head.length == self._version.size and not is_same:
            return _OtherValidator()
        if head.status in _DENIALS and ("?" in request.target or is_personal(request)):
            reason = "has refused a link or a credential in mid-transfer"
            self._fetches.hit_for_miss.stop_slicing_all_like(request, reason)
        return UpstreamError("the object has changed or gone")

    def _source(self, index: int, failures: int = 0) -> Slice | Fetch:
        """Return where a slice is to be had, starting a fetch if need be."""
        request, version = self._request, self._version
        entry = self._node.store.find(request, version)
        stored = entry.slices.get(index * version.slice_size) if entry else None
        for fetch in () if failures else self._joined:
            # A slice that was fetched for this viewer is a miss, even if it is stored by now.
            if fetch.window.offers(index) and (index in fetch.window.spools or not stored):
                return fetch
        if stored:
            return stored
        if failures < _LAST_TRY and (shared := self._fetches.find_slice(request, version, index)):
            return self.join(shared)
        run = range(index, self._indexes.stop)[: self._longest_run(index)]
        run = entry.missing(run) if entry else run
        return self.join(self._fetches.start(Question.for_slices(request, version, run, entry)))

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
            if not (fetch.window.offers(index) or fetch.window.offers(index + 1)):
                self._joined.pop(fetch).close()

    def _fetch_rest(self) -> None:
        """Ask for all that is neither stored nor about to come, while the link still works."""
        request, version = self._request, self._version
        rest = covering(self._position, self._span.stop, version.slice_size)
        while rest and any(fetch.window.offers(rest.start) for fetch in self._joined):
            rest = rest[1:]
        entry = self._node.store.find(request, version)
        if rest and not (entry and entry.holds(rest.start * version.slice_size, self._span.stop)):
            self._remainder = Remainder(self._node, request, version, rest)

    def _is_in_remainder(self, index: int) -> bool:
        return self._remainder is not None and index in self._remainder.indexes

    def _stop_slicing(self) -> None:
        if self._before_expiry:
            self._before_expiry.cancel()
        while self._joined:
            self._joined.popitem()[1].close()
