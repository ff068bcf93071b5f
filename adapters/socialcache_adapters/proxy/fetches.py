"""The fetches in flight, which requests for the same response or slice join."""

import asyncio
from collections.abc import Iterator

from cachetools import TTLCache

from socialcache.slices import covering

from ..http import conditional
from ..http.messages import Request
from ..http.partial import Version
from ..http.vary import variant
from ..store.entry import Entry
from .fetch import Fetch, Scope
from .run import SHORT_RUN
from .tier import Tier
from .wire import Inform

_REMEMBERED_URLS = 4096
_REMEMBERED_SECONDS = 120
_LINGER_SECONDS = 10.0


class Fetches:
    """The fetches in flight, and a short memory of the URLs that cannot be shared or sliced."""

    def __init__(self, tier: Tier) -> None:
        self._tier = tier
        self._running: dict[str, dict[Fetch, asyncio.Task[None]]] = {}
        self._lingering: set[Fetch] = set()
        self._unshared: TTLCache[int, bool] = TTLCache(_REMEMBERED_URLS, _REMEMBERED_SECONDS)
        self._scopes: TTLCache[int, Scope] = TTLCache(_REMEMBERED_URLS, _REMEMBERED_SECONDS)

    def find(self, request: Request, vary: tuple[str, ...]) -> Fetch | None:
        """Return a fetch that may answer a request."""
        patient = _kind(request) not in self._unshared
        span = conditional.asked_range(request.fields)
        start = max(span.start, 0) if span else 0
        index = start // (self._tier.settings.slice or start + 1)
        for fetch in self._joinable(request.url, lingering=start > 0):
            if (patient or fetch.ready.is_set()) and fetch.may_serve(request, vary, index):
                return fetch
        return None

    def bringing(self, request: Request, version: Version, index: int) -> Fetch | None:
        """Return a fetch that has a slice or soon will."""
        fetches = self._joinable(request.url, lingering=False)
        return next((each for each in fetches if each.may_bring(request, version, index)), None)

    def scope(self, request: Request) -> Scope:
        """Return what to ask upstream for first, when the object's size may be unknown."""
        span, size = conditional.asked_range(request.fields), self._tier.settings.slice
        if request.method != "GET":
            return "as asked"
        if known := self._scopes.get(_kind(request)):
            return known
        if span is None or size is None:
            return "whole"
        if span.start < 0 or span.stop == 0:
            return range(1)  # A suffix lies nowhere yet, and every player needs the first slice.
        return covering(span.start, span.stop or span.start + SHORT_RUN * size, size)[:SHORT_RUN]

    def start(self, fetch: Fetch, inform: Inform | None = None) -> Fetch:
        """Start a fetch, and return it."""
        task = asyncio.create_task(self._run(fetch, inform))
        self._running.setdefault(fetch.request.url, {})[fetch] = task
        task.add_done_callback(lambda _: self._forget(fetch))
        return fetch

    def revalidate(self, request: Request, stale: Entry) -> None:
        """Start a fetch that nobody waits for, unless one is at work on the same variant."""
        running = [fetch for fetch in self._running.get(request.url, ()) if not fetch.version]
        if not any(stale.stored.matches(fetch.request) for fetch in running):
            scope: Scope = range(1) if stale.version and self._tier.settings.slice else "whole"
            self.start(Fetch(self._tier, request, scope, stale))

    def cancel(self) -> None:
        """Stop every fetch."""
        for fetches in self._running.values():
            for task in fetches.values():
                task.cancel()

    def _joinable(self, url: str, *, lingering: bool) -> Iterator[Fetch]:
        for fetch, task in self._running.get(url, {}).items():
            if not (task.done() or fetch.is_void) and (lingering or fetch not in self._lingering):
                yield fetch

    async def _run(self, fetch: Fetch, inform: Inform | None) -> None:
        try:
            await fetch.transfer(inform, self._learn)
            if fetch.version:
                await fetch.run.deserted()
            await self._linger(fetch)
        finally:
            for spool in (fetch.spool, *fetch.run.spools.values()):
                spool.close()

    async def _linger(self, fetch: Fetch) -> None:
        """Keep what the policy has refused for as long as a player reads on in small ranges."""
        span = conditional.asked_range(fetch.request.fields)
        if not (span and span.stop and fetch.response):
            return
        spool, start = fetch.spool, 0
        if fetch.version:
            index = (span.stop - 1) // fetch.version.slice_size
            spool, start = fetch.run.spools.get(index, spool), index * fetch.version.slice_size
        if not spool.refused or span.stop >= start + spool.size:
            return
        self._lingering.add(fetch)
        views = -1
        while spool.views > views and self._tier.store.room.is_ample:
            views = spool.views
            await asyncio.sleep(_LINGER_SECONDS)

    def _learn(self, fetch: Fetch) -> None:
        """Note whether a response could be shared with those who waited for it, and sliced."""
        kind, stored = _kind(fetch.request), fetch.stored
        assert fetch.response is not None
        # An error may be one client's own, and a post that is not there yet may soon be in demand.
        status = fetch.response.status
        if fetch.request.method != "GET" or status >= 400 or status in (206, 304):
            return
        if stored and stored.freshness.lifetime and fetch.storable:
            self._unshared.pop(kind, None)
        else:
            self._unshared[kind] = True
        if status != 200:
            return
        if not fetch.storable:
            self._scopes[kind] = "as asked"
        elif fetch.fragment:
            self._scopes[kind] = "whole"
        elif not fetch.widened:
            self._scopes.pop(kind, None)

    def _forget(self, fetch: Fetch) -> None:
        url = fetch.request.url
        self._lingering.discard(fetch)
        del self._running[url][fetch]
        if not self._running[url]:
            del self._running[url]


def _kind(request: Request) -> int:
    """Return what the requests have in common for which one answer may be taken as a guide."""
    fields = request.fields
    return hash((request.url, variant(request, ()), "authorization" in fields, "cookie" in fields))
