"""The fetches in flight, which requests for the same response or slice join."""

import asyncio
from collections.abc import Iterator

from socialcache.slices import covering

from ...http import conditional
from ...http.messages import Request
from ...http.partial import Version
from ...store.entry import Entry
from ..network.connection import Inform
from ..node import Node
from .answer import Slices
from .fetch import Fetch
from .hit_for_miss import HitForMiss
from .question import Question, Scope
from .slice_window import SHORT_RUN

_LINGER_SECONDS = 10.0


class Fetches:
    """Starts a node's fetches, and finds them by URL."""

    def __init__(self, node: Node) -> None:
        self.hit_for_miss = HitForMiss()
        self._node = node
        self._running: dict[str, dict[Fetch, asyncio.Task[None]]] = {}
        self._lingering: set[Fetch] = set()

    def find(self, request: Request, vary: tuple[str, ...] | None) -> Fetch | None:
        """Return a fetch that may answer a request. ``vary`` is the URL's, if that is known."""
        if vary is None:
            vary = next((each.stored.vary for each in self._node.store.variants(request.url)), ())
        is_patient = not self.hit_for_miss.is_unshared(request)
        span = conditional.asked_range(request.fields)
        start = max(span.start, 0) if span else 0
        index = start // (self._node.settings.slice or start + 1)
        for fetch in self._joinable(request.url, lingering=start > 0):
            if (is_patient or fetch.answer) and fetch.may_answer(request, vary, index):
                return fetch
        return None

    def find_slice(self, request: Request, version: Version, index: int) -> Fetch | None:
        """Return a fetch that has a slice or soon will."""
        for fetch in self._joinable(request.url, lingering=False):
            if fetch.brings(request, version) and fetch.window.offers(index):
                return fetch
        return None

    def question(
        self, request: Request, stale: Entry | None = None, scope: Scope | None = None
    ) -> Question:
        """Return what to ask upstream for an object whose size may be unknown."""
        size = None if self.hit_for_miss.is_unsliced(request) else self._node.settings.slice
        scope = scope or self._first_scope(request, size)
        return Question(request, scope if size or isinstance(scope, str) else "whole", size, stale)

    def start(self, question: Question, inform: Inform | None = None) -> Fetch:
        """Start a fetch, and return it."""
        fetch = Fetch(self._node, question)
        task = asyncio.create_task(self._run(fetch, inform))
        self._running.setdefault(question.request.url, {})[fetch] = task
        task.add_done_callback(lambda _: self._forget(fetch))
        return fetch

    def revalidate(self, request: Request, stale: Entry) -> None:
        """Start a fetch that nobody waits for, unless one is at work on the same variant."""
        for fetch in self._running.get(request.url, ()):
            if stale.stored.matches(fetch.question.request) and not isinstance(
                fetch.answer, Slices
            ):
                return
        request = request._replace(method="GET", fields=conditional.unconditional(request.fields))
        self.start(self.question(request, stale, range(1) if stale.version else "whole"))

    def cancel(self) -> None:
        """Stop every fetch."""
        for fetches in self._running.values():
            for task in fetches.values():
                task.cancel()

    def _first_scope(self, request: Request, size: int | None) -> Scope:
        span = conditional.asked_range(request.fields)
        if request.method != "GET":
            return "as asked"
        if known := self.hit_for_miss.scope(request):
            return known
        if span is None or size is None:
            return "whole"
        if span.start < 0 or span.stop == 0:
            return range(1)  # A suffix lies nowhere yet, and every player needs the first slice.
        return covering(span.start, span.stop or span.start + SHORT_RUN * size, size)[:SHORT_RUN]

    def _joinable(self, url: str, *, lingering: bool) -> Iterator[Fetch]:
        for fetch, task in self._running.get(url, {}).items():
            if not (task.done() or fetch.is_void) and (lingering or fetch not in self._lingering):
                yield fetch

    async def _run(self, fetch: Fetch, inform: Inform | None) -> None:
        try:
            await fetch.run(inform, self.hit_for_miss.learn)
            if isinstance(fetch.answer, Slices):
                await fetch.window.deserted()
            await self._linger(fetch)
        finally:
            for spool in (fetch.spool, *fetch.window.spools.values()):
                spool.close()

    async def _linger(self, fetch: Fetch) -> None:
        """Keep what the policy has refused for as long as a player reads on in small ranges."""
        span = conditional.asked_range(fetch.question.request.fields)
        if not (span and span.stop):
            return
        spool, start = fetch.spool, 0
        if isinstance(fetch.answer, Slices):
            size = fetch.answer.version.slice_size
            index = (span.stop - 1) // size
            spool, start = fetch.window.spools.get(index, spool), index * size
        if not spool.refused or span.stop >= start + spool.size:
            return
        self._lingering.add(fetch)
        views = -1
        while spool.views > views and self._node.store.allocator.is_ample:
            views = spool.views
            await asyncio.sleep(_LINGER_SECONDS)

    def _forget(self, fetch: Fetch) -> None:
        url = fetch.question.request.url
        self._lingering.discard(fetch)
        del self._running[url][fetch]
        if not self._running[url]:
            del self._running[url]
