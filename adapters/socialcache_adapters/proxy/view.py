"""The answer to a GET or HEAD: from the store, from another client's fetch, or from its own."""

import math
import time
from collections.abc import AsyncIterator
from contextlib import nullcontext

from ..http import conditional
from ..http.conditional import Selection
from ..http.messages import Request, Response
from ..store.body import BLOCK, Body, DamagedError
from ..store.store import Entry
from .fetch import SERVER_ERRORS, Fetch
from .fetches import Fetches
from .spool import Reader
from .tier import Outcome, Tier
from .upstream import UpstreamError
from .wire import Client

# The first wait may end in another variant or a failure. After the second, a request goes alone.
_MOST_WAITS = 2
# Each tier above may wait in its turn for a fill to reach a range, within this node's timeout.
_TIERS_IN_TIMEOUT = 6


class View:
    """One request that the cache has a part in."""

    def __init__(self, tier: Tier, fetches: Fetches, request: Request) -> None:
        self._tier, self._fetches, self._request = tier, fetches, request
        self._mark = tier.store.changes.mark
        self._why = "uri-miss"

    def at_once(self) -> tuple[Response, bytes] | None:
        """Return the whole answer, if it is a hit that is too small to be worth streaming."""
        entry = self._tier.store.find(self._request)
        now = time.time()
        if entry is None or (outcome := self._hit(entry, now)) is None:
            return None
        reused = self._tier.reused(entry.stored, now)
        response, start, stop = conditional.select(self._request, reused, entry.body.size, now)
        assert stop is not None
        if stop > start - start % BLOCK + BLOCK:
            return None
        with entry.body as body:
            try:
                content = body.read(start, stop)
            except DamagedError as error:
                self._discard(entry, error)
                return None
        self._count(entry, outcome)
        self._tier.report.sent_bytes[outcome.result] += len(content)
        return self._tier.signed(response, outcome), content

    async def answer(self, client: Client) -> None:
        """Send the answer, whatever it takes."""
        request, store = self._request, self._tier.store
        vary = next((entry.stored.vary for entry in store.variants(request.url)), ())
        self._why = "vary-miss" if vary else "uri-miss"
        waits = 0
        while not client.answered:
            entry = store.find(request)
            with entry.body if entry else nullcontext():
                now = time.time()
                if entry and (outcome := self._hit(entry, now)):
                    await self._send_entry(client, entry, outcome)
                    continue
                if entry:
                    fresh = entry.stored.freshness.allows(entry.stored.age(now), {})
                    self._why = "request" if fresh else "stale"
                if "only-if-cached" in request.directives:
                    outcome = Outcome("own", "detail=only-if-cached")
                    await client.respond(
                        *self._tier.own_answer(request, 504, "Not cached.", outcome)
                    )
                elif waits < _MOST_WAITS and (fetch := self._joinable(vary)):
                    waits += 1
                    await self._follow(client, fetch, entry, last=waits == _MOST_WAITS)
                    if fetch.status == 304 and not fetch.reworded:
                        waits = _MOST_WAITS  # It answered a client's own conditions.
                    vary = fetch.stored.vary if fetch.stored else vary
                else:
                    await self._lead(client, entry)

    def _hit(self, entry: Entry, now: float) -> Outcome | None:
        terms, age = entry.stored.freshness, entry.stored.age(now)
        if not terms.allows(age, self._request.directives, terms.while_revalidating):
            return None
        left = terms.lifetime - age
        return Outcome("hit" if left > 0 else "stale", f"hit; ttl={math.floor(left)}")

    def _joinable(self, vary: tuple[str, ...]) -> Fetch | None:
        asked = self._request.directives
        if "no-cache" in asked or asked.get("max-age") == "0":
            return None
        return self._fetches.find(self._request, vary)

    async def _follow(
        self, client: Client, fetch: Fetch, stale: Entry | None, *, last: bool
    ) -> None:
        with fetch.spool.reader() as reader:
            await fetch.ready.wait()
            if shared := fetch.shares_with(self._request):
                assert fetch.stored is not None
                part = self._select(self._tier.reused(fetch.stored, time.time()))
                if await self._reaches(fetch, reader, part):
                    fetch.add_follower()
                    outcome = Outcome("collapsed", f"fwd={self._why}; collapsed")
                    await self._send_fetched(client, fetch, reader, part, outcome)
                    return
        if shared:
            await self._lead(client, None, widen=False)
        # A quick failure may be the fault of the first client's request, so it gets another try.
        elif last or (fetch.error and fetch.error.timed_out):
            await self._cover(client, fetch, stale)

    async def _lead(self, client: Client, stale: Entry | None, *, widen: bool = True) -> None:
        fetch = self._fetches.start(self._request, stale, client.inform, widen=widen)
        with fetch.spool.reader() as reader:
            await fetch.ready.wait()
            await self._cover(client, fetch, stale)
            if client.answered or (response := fetch.response) is None:
                return
            if stale and fetch.confirmed:
                outcome = Outcome("revalidated", f"fwd={self._why}; fwd-status={fetch.status}")
                await self._send_entry(client, stale, outcome, response)
                return
            part = self._select(response) if fetch.reworded else Selection(response, 0, None)
            # Skipping to a range is worth it only if the bytes before it are being stored.
            wasteful = part.start > BLOCK or part.stop is None
            wasteful &= fetch.widened and fetch.status == 200 and not fetch.fills
            if not (wasteful or fetch.disowned) and await self._reaches(fetch, reader, part):
                outcome = Outcome("miss", f"fwd={self._why}; fwd-status={fetch.status}")
                await self._send_fetched(client, fetch, reader, part, outcome)
                return
        await self._lead(client, None, widen=fetch.disowned)

    async def _reaches(self, fetch: Fetch, reader: Reader, part: Selection) -> bool:
        """Wait for a fill to reach a range; false if it is slow and upstream could skip ahead."""
        if not part.start or part.response.fields.get("accept-ranges") != "bytes":
            return True
        seconds = self._tier.settings.timeout / _TIERS_IN_TIMEOUT
        return await fetch.spool.reaches(reader, part.start, seconds)

    async def _cover(self, client: Client, fetch: Fetch, stale: Entry | None) -> None:
        """If a fetch has failed, send a stale response that may stand in for it, or the error."""
        if fetch.response and fetch.status not in SERVER_ERRORS:
            return
        if stale and not self._tier.store.changes.since(self._mark, self._request.url):
            terms, age = stale.stored.freshness, stale.stored.age(time.time())
            excuse = terms.if_error if fetch.response else terms.if_disconnected
            if terms.allows(age, self._request.directives, excuse):
                status = f"; fwd-status={fetch.status}" if fetch.response else ""
                outcome = Outcome("stale", f"fwd={self._why}{status}; detail=stale-if-error")
                await self._send_entry(client, stale, outcome)
        if not fetch.response and not client.answered:
            error = fetch.error or UpstreamError()
            await client.respond(*self._tier.failure(self._request, error, self._why))

    def _select(self, response: Response) -> Selection:
        return conditional.select(self._request, response, response.length, time.time())

    async def _send_fetched(
        self,
        client: Client,
        fetch: Fetch,
        reader: Reader,
        part: Selection,
        outcome: Outcome,
    ) -> None:
        stored = fetch.stored if self._request.method == "GET" else None
        size = fetch.response.length if fetch.response else None
        if stored and size is not None:
            self._tier.log("view", stored, size)
        chunks = fetch.spool.read(reader, part.start, part.stop)
        await self._tier.send(client, part.response, chunks, outcome)
        if stored and size is None and part.stop is None:
            self._tier.log("view", stored, reader.position)

    async def _send_entry(
        self, client: Client, entry: Entry, outcome: Outcome, head: Response | None = None
    ) -> None:
        """Send a stored body. If it is damaged, remove it and send nothing."""
        now = time.time()
        head = head or self._tier.reused(entry.stored, now)
        response, start, stop = conditional.select(self._request, head, entry.body.size, now)
        assert stop is not None
        try:
            await entry.body.check(start, stop)
            self._count(entry, outcome)
            await self._tier.send(client, response, _blocks(entry.body, start, stop), outcome)
        except DamagedError as error:
            self._discard(entry, error)

    def _count(self, entry: Entry, outcome: Outcome) -> None:
        request, stored = self._request, entry.stored
        if outcome.result != "revalidated":
            self._tier.store.use(entry)
        if request.method == "GET":
            self._tier.log("view", stored, entry.body.size)
        if outcome.result == "stale" and stored.freshness.while_revalidating:
            whole = request._replace(method="GET", fields=conditional.unconditional(request.fields))
            self._fetches.revalidate(whole, entry)

    def _discard(self, entry: Entry, error: DamagedError) -> None:
        self._tier.report.fault("reading the store", error)
        self._tier.store.remove(entry)


async def _blocks(body: Body, start: int, stop: int) -> AsyncIterator[bytes]:
    while start < stop:
        block = body.read(start, stop)
        start += len(block)
        yield block
