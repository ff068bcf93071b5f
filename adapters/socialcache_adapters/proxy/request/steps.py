"""The life of a request. Each step either answers the client or goes on to another step.

    receive -+- purge
             +- pass
             +- lookup -+- hit --+
                        +- wait -+- deliver
                        +- miss -+

``wait`` joins another client's fetch, and goes back to ``lookup`` if that cannot be shared. If
a fetch fails, ``fail`` delivers a stale response or an error. A large object is delivered through
``fetch/joiner.py``, which takes each slice from the store, a fetch in flight, or a new one.
"""

import asyncio
import math
import time
from contextlib import closing, nullcontext, suppress

from socialcache.slices import covering

from ...http.conditional import Selection
from ...http.ignoring import trimmed
from ...http.messages import Request, Response
from ...http.storing import uses_cache
from ...store.entry import Entry
from ..fetch.answer import Answer, Failed, Received, Retry, Revalidated
from ..fetch.coalescing import Fetches
from ..fetch.fetch import Fetch
from ..fetch.question import Question
from ..fetch.slice_window import SHORT_RUN
from ..network.errors import TransferError, UpstreamError
from ..node import Node
from ..settings import TRACE_TIME
from .client import Client
from .delivery import Delivery, Outcome, Source
from .purge import purge, refusal
from .write_through import WriteThrough

_SERVER_ERRORS = frozenset({500, 502, 503, 504})
# The first wait may end in another variant or a failure. After the second, a request goes alone.
_MOST_WAITS = 2
# A fetch's own timeout comes first, since a stale response may stand in for that fetch.
_GRACE_SECONDS = 0.5
# An inner tier sends a stale response once this much of the time of the tier below has passed.
_STALE_AFTER = 0.75


class Transaction:
    """One request. Offer it ``at_once``, and ``run`` it if that has nothing."""

    _client: Client

    def __init__(self, node: Node, fetches: Fetches, request: Request) -> None:
        settings = node.settings
        self._node, self._fetches = node, fetches
        self._request = trimmed(
            request, parameters=settings.ignore_query, reload=settings.ignore_no_cache
        )
        self._delivery = Delivery(node, fetches, self._request)
        self._mark = node.store.invalidations.mark
        self._why = "uri-miss"
        """Why it goes upstream, in the words of Cache-Status."""
        self._vary: tuple[str, ...] | None = None
        """What the latest fetch that it waited for varies on."""
        self._waits = 0
        if settings.trace_time:
            _set_clock(node, request)

    def at_once(self) -> tuple[Response, bytes] | None:
        """Take lookup, hit and deliver in one stride, if the response is small enough."""
        try:
            entry = self._node.store.find(self._request) if uses_cache(self._request) else None
            if entry and (outcome := self._reuse(entry)):
                if response := self._delivery.at_once(entry, outcome):
                    self._revalidate_if_stale(entry, outcome)
                return response
        except Exception as error:
            self._node.monitor.fault("looking up", error)
        return None

    async def run(self, client: Client) -> None:
        """Answer a client. If that cannot be finished, raise TransferError or leave it so."""
        self._client, request = client, self._request
        # An upload or a purge may take longer, for as long as neither side is silent.
        is_timed = not request.has_body and request.method != "PURGE"
        seconds = self._node.settings.timeout + _GRACE_SECONDS if is_timed else None
        try:
            async with client.answered_within(seconds):
                await self.receive()
        except TimeoutError:
            if not client.answered:
                await self._give_up(UpstreamError("timed out", timed_out=True), "detail=timeout")

    async def receive(self) -> None:
        """Decide whether the cache has a part in the request."""
        request, forwarding = self._request, self._node.forwarding
        if forwarding.is_loop(request):
            outcome = Outcome("error", "detail=loop")
            return await self._say(508, "This proxy is its own upstream.", outcome)
        if forwarding.leaves_root(request):
            return await self._say(400, "The path has a '..'.", Outcome("own", "detail=path"))
        if request.method == "PURGE":
            return await self.purge()
        if uses_cache(request):
            try:
                return await self.lookup()
            except TransferError:
                raise
            except Exception as error:  # A fault in the cache need not fail the request.
                self._node.monitor.fault("looking up", error)
        if not self._client.answered:
            await self.pass_()

    async def lookup(self) -> None:
        """Look in the store, and then among the fetches in flight."""
        request = self._request
        entry = self._find()
        outcome = self._reuse(entry) if entry else None
        stale = None if outcome else entry
        with (entry and entry.body) or nullcontext():  # It may be evicted meanwhile.
            if entry and outcome and self._can_start(entry):
                return await self.hit(entry, outcome)
            self._why = self._reason(entry)
            if "only-if-cached" in request.directives:
                return await self._say(504, "Not cached.", Outcome("own", "detail=only-if-cached"))
            if fetch := self._joinable():
                return await self.wait(fetch, stale)
            if entry and outcome:
                return await self.miss(self._first_slices(entry))
            return await self.miss(self._fetches.question(request, stale), stale)

    async def hit(self, entry: Entry, outcome: Outcome) -> None:
        """Answer from the store. Any later slices that it lacks are fetched on the way."""
        self._revalidate_if_stale(entry, outcome)
        part = self._delivery.select_stored(entry.stored, entry.size)
        if not entry.holds(part.start, part.stop or 0):
            outcome = Outcome("miss", "fwd=partial")
        await self.deliver(entry, part, outcome)

    async def wait(self, fetch: Fetch, stale: Entry | None) -> None:
        """Join another client's fetch, and share its answer if that is allowed."""
        request = self._request
        self._waits += 1
        with fetch.joined() as reader:
            answer = await self._answer(fetch, stale)
            if is_shared := fetch.is_shared_with(request):
                assert isinstance(answer, Received) and answer.stored
                part = self._delivery.select_stored(answer.stored, answer.head.length)
                if await fetch.reaches(request, reader, part):
                    outcome = Outcome("collapsed", f"fwd={self._why}; collapsed")
                    return await self.deliver((fetch, reader), part, outcome)
        if is_shared:  # But the body is still far from this client's range.
            return await self.miss(self._fetches.question(request, scope="as asked"))
        # A quick failure may be the fault of the first client's request, so it gets another try.
        is_final = self._waits == _MOST_WAITS or (
            isinstance(answer, Failed) and answer.error.timed_out
        )
        if is_final and self._has_failed(answer, stale):
            return await self.fail(answer, stale)
        if isinstance(answer, Received):
            self._vary = answer.stored.vary if answer.stored else self._vary
            if answer.head.status == 304:  # It answered the first client's own conditions.
                self._waits = _MOST_WAITS
        await self.lookup()

    async def miss(self, question: Question, stale: Entry | None = None) -> None:
        """Start a fetch, which other clients may join and which may outlast this one."""
        fetch = self._fetches.start(question, self._client.inform)
        with fetch.joined() as reader:
            answer = await self._answer(fetch, stale)
            if isinstance(answer, Failed) or self._has_failed(answer, stale):
                return await self.fail(answer, stale)
            status = f"fwd={self._why}; fwd-status={answer.status}"
            match answer:
                case Revalidated(entry=entry):
                    part = self._delivery.select(answer.head, entry.size)
                    return await self.deliver(entry, part, Outcome("revalidated", status))
                case Retry(scope=scope):
                    pass
                case _:
                    part = self._delivery.select_fetched(fetch, answer)
                    if await fetch.reaches(self._request, reader, part):
                        return await self.deliver((fetch, reader), part, Outcome("miss", status))
                    scope = "as asked"
        await self.miss(self._fetches.question(self._request, scope=scope))

    async def fail(self, answer: Answer, stale: Entry | None) -> None:
        """Answer with a stale response if one may stand in, and otherwise with an error."""
        if stale and self._may_stand_in(stale, is_disconnected=isinstance(answer, Failed)):
            given = "" if isinstance(answer, Failed) else f"; fwd-status={answer.status}"
            outcome = Outcome("stale", f"fwd={self._why}{given}; detail=stale-if-error")
            part = self._delivery.select_stored(stale.stored, stale.size)
            return await self.deliver(stale, part, outcome)
        error = answer.error if isinstance(answer, Failed) else UpstreamError("a server's error")
        await self._give_up(error, f"fwd={self._why}")

    async def deliver(self, source: Source, part: Selection, outcome: Outcome) -> None:
        """Send a part of an entry, or of a fetch's body as it arrives."""
        await self._delivery.send(self._client, source, part, outcome)
        if not self._client.answered:  # The entry was damaged, and has been removed.
            await self.lookup()

    async def pass_(self) -> None:
        """Stream the request upstream and its answer back. It may change what is stored."""
        request, client, upstream = self._request, self._client, self._node.upstream
        self._why = "bypass" if request.method in ("GET", "HEAD") else "method"
        try:
            with closing(WriteThrough(self._node, request)) as write:
                body = write.tee(client.chunks()) if request.has_body else None
                async with upstream.exchange(request, client.inform, body) as (response, chunks):
                    stored = "; stored" if await write.finish(response) else ""
                    status = f"fwd={self._why}; fwd-status={response.status}{stored}"
                    await self._delivery.stream(client, response, chunks, Outcome("pass", status))
        except UpstreamError as error:
            if client.answered:
                raise
            await self.fail(Failed(error), None)

    async def purge(self) -> None:
        """Remove a URL, here and perhaps in the tiers above, if the client has the token."""
        request = self._request
        result = refusal(self._node.settings, request.fields) or await purge(self._node, request)
        outcome = Outcome("own", f"detail={result.detail}")
        await self._say(result.status, result.text, outcome, *result.lines)

    def _find(self) -> Entry | None:
        """Return the entry for the request, unless it lacks slices that cannot be had."""
        entry = self._node.store.find(self._request)
        if entry and self._fetches.hit_for_miss.is_unsliced(self._request):
            return entry if self._holds_all(entry) else None
        return entry

    def _reuse(self, entry: Entry) -> Outcome | None:
        """Return the outcome of a hit on an entry; None if it must be validated first."""
        terms, age = entry.stored.freshness, entry.stored.age(time.time())
        if not terms.allows(age, self._request.directives, terms.while_revalidating):
            return None
        left = terms.lifetime - age
        return Outcome("hit" if left > 0 else "stale", f"hit; ttl={math.floor(left)}")

    def _holds_all(self, entry: Entry) -> bool:
        part = self._delivery.select_stored(entry.stored, entry.size)
        return entry.holds(part.start, part.stop or 0)

    def _can_start(self, entry: Entry) -> bool:
        """Say whether the first byte is here. If not, a failure should still get its own head."""
        part = self._delivery.select_stored(entry.stored, entry.size)
        stop = part.stop or 0
        may_fetch = "only-if-cached" not in self._request.directives
        return entry.holds(part.start, min(part.start + 1, stop) if may_fetch else stop)

    def _reason(self, entry: Entry | None) -> str:
        if entry is None:
            return "vary-miss" if self._node.store.variants(self._request.url) else "uri-miss"
        if self._reuse(entry):
            return "partial"
        return "request" if entry.stored.is_fresh(time.time()) else "stale"

    def _revalidate_if_stale(self, entry: Entry, outcome: Outcome) -> None:
        if outcome.result == "stale" and entry.stored.freshness.while_revalidating:
            self._fetches.revalidate(self._request, entry)

    def _joinable(self) -> Fetch | None:
        asked = self._request.directives
        if self._waits == _MOST_WAITS or "no-cache" in asked or asked.get("max-age") == "0":
            return None
        return self._fetches.find(self._request, self._vary)

    def _first_slices(self, entry: Entry) -> Question:
        """Ask for the missing slices with which the response starts."""
        assert entry.version is not None
        part = self._delivery.select_stored(entry.stored, entry.size)
        indexes = covering(part.start, part.stop or 0, entry.version.slice_size)
        run = entry.missing(indexes[:SHORT_RUN] if "range" in self._request.fields else indexes)
        return Question.for_slices(self._request, entry.version, run, entry)

    async def _answer(self, fetch: Fetch, stale: Entry | None) -> Answer:
        """Wait for a fetch, but not until a stale response would be too late for the tier below."""
        seconds = None
        if self._node.settings.inner and stale and self._may_stand_in(stale, is_disconnected=True):
            seconds = _STALE_AFTER * self._node.forwarding.timeout(self._request)
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                return await fetch.answered()
        return Failed(UpstreamError("timed out", timed_out=True))

    def _has_failed(self, answer: Answer, stale: Entry | None) -> bool:
        """Say whether there is no response, or a server's error that a stale one may replace."""
        if isinstance(answer, Failed):
            return True
        is_error = answer.status in _SERVER_ERRORS
        return is_error and stale is not None and self._may_stand_in(stale, is_disconnected=False)

    def _may_stand_in(self, stale: Entry, *, is_disconnected: bool) -> bool:
        terms, age = stale.stored.freshness, stale.stored.age(time.time())
        excuse = terms.if_disconnected if is_disconnected else terms.if_error
        return (
            terms.allows(age, self._request.directives, excuse)
            and self._holds_all(stale)
            and not self._node.store.invalidations.since(self._mark, self._request.url)
        )

    async def _give_up(self, error: UpstreamError, why: str) -> None:
        status, text = (504, "timed out") if error.timed_out else (502, "failed")
        answer = self._delivery.own_answer(status, f"Upstream {text}.", Outcome("error", why))
        if self._client.reports_failures:
            raise error
        await self._client.respond(*answer)

    async def _say(self, status: int, text: str, outcome: Outcome, *lines: tuple[str, str]) -> None:
        await self._client.respond(*self._delivery.own_answer(status, text, outcome, *lines))


def _set_clock(node: Node, request: Request) -> None:
    with suppress(ValueError):
        if math.isfinite(now := float(request.fields.get(TRACE_TIME.lower()) or "")):
            node.store.time = now
