"""The fetches in flight, which requests for the same response join."""

import asyncio

from cachetools import TTLCache

from ..http.messages import Request
from ..http.storing import is_personal, is_typical
from ..store.store import Entry
from .fetch import Fetch
from .tier import Tier
from .wire import Inform

_UNSHARED_URLS = 4096
_UNSHARED_SECONDS = 120


class Fetches:
    """The fetches in flight, and a short memory of the URLs for which joining one is no use."""

    def __init__(self, tier: Tier) -> None:
        self._tier = tier
        self._running: dict[str, dict[Fetch, asyncio.Task[None]]] = {}
        self._unshared: TTLCache[int, bool] = TTLCache(_UNSHARED_URLS, _UNSHARED_SECONDS)

    def find(self, request: Request, vary: tuple[str, ...]) -> Fetch | None:
        """Return a fetch that may answer a request."""
        patient = _kind(request) not in self._unshared
        for fetch, task in self._running.get(request.url, {}).items():
            if (
                not task.done()
                and (patient or fetch.ready.is_set())
                and fetch.may_serve(request, vary)
            ):
                return fetch
        return None

    def start(
        self,
        request: Request,
        stale: Entry | None,
        inform: Inform | None = None,
        *,
        widen: bool = True,
    ) -> Fetch:
        """Start a fetch."""
        widen = widen and _kind(request) not in self._unshared
        fetch = Fetch(self._tier, request, stale, widen=widen)
        task = asyncio.create_task(fetch.run(inform, self._learn))
        self._running.setdefault(request.url, {})[fetch] = task
        task.add_done_callback(lambda _: self._forget(request.url, fetch))
        return fetch

    def revalidate(self, request: Request, stale: Entry) -> None:
        """Start a fetch that nobody waits for, unless one is at work on the same variant."""
        running = self._running.get(request.url, ())
        if not any(stale.stored.matches(fetch.request) for fetch in running):
            self.start(request, stale)

    def cancel(self) -> None:
        """Stop every fetch."""
        for fetches in self._running.values():
            for task in fetches.values():
                task.cancel()

    def _learn(self, fetch: Fetch) -> None:
        """Note whether a response could be shared with those who waited for it."""
        request, response, stored = fetch.request, fetch.response, fetch.stored
        assert response is not None
        if (
            stored
            and stored.freshness.lifetime
            and self._tier.store.room.fits(response.length or 0)
        ):
            self._unshared.pop(_kind(request), None)
        elif request.method == "GET" and is_typical(response) and response.status != 404:
            # A post that is not there yet may be there, and in demand, a moment later.
            self._unshared[_kind(request)] = True

    def _forget(self, url: str, fetch: Fetch) -> None:
        del self._running[url][fetch]
        if not self._running[url]:
            del self._running[url]


def _kind(request: Request) -> int:
    return hash((request.url, is_personal(request)))
