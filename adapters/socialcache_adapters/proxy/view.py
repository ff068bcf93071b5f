"""The answer to a GET or HEAD: from the store, from another client's fetch, or from its own."""

import math
import time
from contextlib import nullcontext

from socialcache.slices import covering

from ..http import conditional
from ..http.conditional import Selection
from ..http.messages import Request, Response
from ..store.body import BLOCK
from ..store.entry import Entry
from .fetch import Fetch, Scope
from .fetches import Fetches
from .run import SHORT_RUN
from .sender import Sender
from .spool import Reader
from .tier import Outcome, Tier
from .upstream import UpstreamError
from .wire import Client

_SERVER_ERRORS = frozenset({500, 502, 503, 504})
# Upstream may have refused the range that we put in place of the client's, and not the client's.
_RANGE_REFUSALS = frozenset({400, 401, 403, 416})
# The first wait may end in another variant or a failure. After the second, a request goes alone.
_MOST_WAITS = 2
# How long a range waits for the fill of a whole body to reach it, before it is fetched beside it.
_SEEK_SECONDS = 0.5


class View:
    """One request that the cache has a part in."""

    def __init__(self, tier: Tier, fetches: Fetches, request: Request) -> None:
        self._tier, self._fetches, self._request = tier, fetches, request
        self._sender = Sender(tier, fetches, request)
        self._mark = tier.store.changes.mark
        self._why = "uri-miss"

    def at_once(self) -> tuple[Response, bytes] | None:
        """Return the whole answer, if it is a hit that is too small to be worth streaming."""
        entry = self._tier.store.find(self._request)
        if entry is None or (outcome := self._hit(entry)) is None:
            return None
        if answer := self._sender.at_once(entry, outcome):
            self._revalidate(entry, outcome)
        return answer

    async def answer(self, client: Client) -> None:
        """Send the answer, whatever it takes."""
        request, store = self._request, self._tier.store
        vary = next((entry.stored.vary for entry in store.variants(request.url)), ())
        self._why = "vary-miss" if vary else "uri-miss"
        waits = 0
        while not client.answered:
            entry = store.find(request)
            with (entry and entry.body) or nullcontext():
                outcome = self._hit(entry) if entry else None
                if entry and outcome:
                    self._why = "partial"
                    if await self._send_hit(client, entry, outcome):
                        continue
                elif entry:
                    self._why = "request" if entry.stored.is_fresh(time.time()) else "stale"
                if "only-if-cached" in request.directives:
                    outcome = Outcome("own", "detail=only-if-cached")
                    await client.respond(
                        *self._tier.own_answer(request, 504, "Not cached.", outcome)
                    )
                elif waits < _MOST_WAITS and (fetch := self._joinable(vary)):
                    waits += 1
                    await self._follow(client, fetch, entry, last=waits == _MOST_WAITS)
                    if fetch.status == 304 and not fetch.confirmed:
                        waits = _MOST_WAITS  # It answered a client's own conditions.
                    vary = fetch.stored.vary if fetch.stored else vary
                elif entry and outcome:
                    await self._lead(client, self._missing(entry), None)
                else:
                    await self._lead(
                        client, self._fetch(self._fetches.scope(request), entry), entry
                    )

    def _hit(self, entry: Entry) -> Outcome | None:
        terms, age = entry.stored.freshness, entry.stored.age(time.time())
        if not terms.allows(age, self._request.directives, terms.while_revalidating):
            return None
        left = terms.lifetime - age
        return Outcome("hit" if left > 0 else "stale", f"hit; ttl={math.floor(left)}")

    async def _send_hit(self, client: Client, entry: Entry, outcome: Outcome) -> bool:
        """Send an entry if its first byte is here, so that a failure can still get its own head."""
        part = self._sender.select_stored(entry)
        complete = entry.holds(part.start, part.stop or 0)
        may_fetch = "only-if-cached" not in self._request.directives
        if not (complete or (may_fetch and entry.holds(part.start, part.start + 1))):
            return False
        self._revalidate(entry, outcome)
        outcome = outcome if complete else Outcome("miss", "fwd=partial")
        await self._sender.entry(client, entry, part, outcome)
        return True

    def _revalidate(self, entry: Entry, outcome: Outcome) -> None:
        if outcome.result == "stale" and entry.stored.freshness.while_revalidating:
            fields = conditional.unconditional(self._request.fields)
            self._fetches.revalidate(self._request._replace(method="GET", fields=fields), entry)

    def _joinable(self, vary: tuple[str, ...]) -> Fetch | None:
        asked = self._request.directives
        if "no-cache" in asked or asked.get("max-age") == "0":
            return None
        return self._fetches.find(self._request, vary)

    def _fetch(self, scope: Scope, stale: Entry | None = None) -> Fetch:
        return Fetch(self._tier, self._request, scope, stale)

    def _missing(self, entry: Entry) -> Fetch:
        """Return a fetch of the slices that the answer starts with."""
        assert entry.version is not None
        part = self._sender.select_stored(entry)
        indexes = covering(part.start, part.stop or 0, entry.version.slice_size)
        run = entry.missing(indexes[:SHORT_RUN] if "range" in self._request.fields else indexes)
        return Fetch(self._tier, self._request, run, entry, entry.version)

    async def _follow(
        self, client: Client, fetch: Fetch, stale: Entry | None, *, last: bool
    ) -> None:
        with fetch.spool.reader() as reader, fetch.run.viewer():
            await fetch.ready.wait()
            if shared := fetch.shares_with(self._request):
                assert fetch.stored is not None
                head = self._tier.reused(fetch.stored, time.time())
                part = self._sender.select(head, head.length)
                if await self._reaches(fetch, reader, part):
                    outcome = Outcome("collapsed", f"fwd={self._why}; collapsed")
                    await self._sender.fetched(client, fetch, reader, part, outcome)
                    return
        if shared:
            await self._lead(client, self._fetch("as asked"), None)
        # A quick failure may be the fault of the first client's request, so it gets another try.
        elif last or (fetch.error and fetch.error.timed_out):
            await self._cover(client, fetch, stale)

    async def _lead(self, client: Client, fetch: Fetch, stale: Entry | None) -> None:
        self._fetches.start(fetch, client.inform)
        with fetch.spool.reader() as reader, fetch.run.viewer():
            await fetch.ready.wait()
            await self._cover(client, fetch, stale)
            if client.answered or (response := fetch.response) is None:
                return
            status = f"fwd={self._why}; fwd-status={fetch.status}"
            if stale and fetch.confirmed:
                part = self._sender.select(response, stale.size)
                await self._sender.entry(client, stale, part, Outcome("revalidated", status))
                return
            part = Selection(response, 0, response.length if fetch.version else None)
            if fetch.reworded:
                part = self._sender.select(response, response.length, whole=self._sends_all(fetch))
            again = self._second_try(fetch, part)
            if again is None and await self._reaches(fetch, reader, part):
                await self._sender.fetched(client, fetch, reader, part, Outcome("miss", status))
                return
        await self._lead(client, self._fetch(again or "as asked"), None)

    def _sends_all(self, fetch: Fetch) -> bool:
        """Say whether to ignore Range as upstream has, lest each next range start it over."""
        if not (fetch.version and fetch.run.ignores_range):
            return False
        kept = fetch.storable and self._tier.store.room.fits(fetch.version.size)
        return self._tier.settings.inner or not kept

    def _second_try(self, fetch: Fetch, part: Selection) -> Scope | None:
        """Return what to ask for instead, if a fetch cannot answer the client that it is for."""
        if fetch.disowned:
            return fetch.scope
        if fetch.fragment:
            return "whole" if fetch.storable else "as asked"
        if fetch.range_changed and fetch.status in _RANGE_REFUSALS:
            return "as asked"
        # Skipping to a range is worth it only if the bytes before it are being stored.
        wasteful = part.start > BLOCK and not (fetch.version or fetch.spool.fills)
        return "as asked" if wasteful and fetch.range_changed and fetch.status == 200 else None

    async def _reaches(self, fetch: Fetch, reader: Reader, part: Selection) -> bool:
        """Wait for a whole body to reach a range; false if upstream would send the range sooner."""
        ranged = conditional.asked_range(self._request.fields) is not None
        if not ranged or fetch.version or fetch.scope != "whole" or fetch.status != 200:
            return True
        # While there are slices, a range is widened only after upstream has answered one.
        proven = fetch.widened and self._tier.settings.slice
        if not proven and part.response.fields.get("accept-ranges") != "bytes":
            return True
        if part.stop is None:
            return False  # A 206 has to name the size.
        return not part.start or await fetch.spool.reaches(reader, part.start, _SEEK_SECONDS)

    async def _cover(self, client: Client, fetch: Fetch, stale: Entry | None) -> None:
        """If a fetch has failed, send a stale response that may stand in for it, or the error."""
        if fetch.response and fetch.status not in _SERVER_ERRORS:
            return
        if stale and not self._tier.store.changes.since(self._mark, self._request.url):
            terms, age = stale.stored.freshness, stale.stored.age(time.time())
            excuse = terms.if_error if fetch.response else terms.if_disconnected
            part = self._sender.select_stored(stale)
            allowed = terms.allows(age, self._request.directives, excuse)
            if allowed and stale.holds(part.start, part.stop or 0):
                status = f"; fwd-status={fetch.status}" if fetch.response else ""
                outcome = Outcome("stale", f"fwd={self._why}{status}; detail=stale-if-error")
                await self._sender.entry(client, stale, part, outcome)
        if not fetch.response and not client.answered:
            error = fetch.error or UpstreamError()
            await client.respond(*self._tier.failure(self._request, error, self._why))
