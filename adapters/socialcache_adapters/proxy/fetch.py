"""A fetch for a GET or HEAD, which runs apart from the clients that wait for it."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from typing import Self

from ..http import conditional
from ..http.messages import Request, Response
from ..http.storing import Stored, is_typical
from ..http.vary import variant
from ..store.body import Body
from ..store.store import Entry
from .spool import Spool
from .tier import Tier
from .upstream import UpstreamError
from .wire import Inform

SERVER_ERRORS = frozenset({500, 502, 503, 504})


class Fetch:
    """One request upstream, which validates a stale entry or fills a new one if it can."""

    def __init__(self, tier: Tier, request: Request, stale: Entry | None, *, widen: bool) -> None:
        """With ``widen``, ask for the whole body although the client wants a range."""
        self.spool = Spool()
        self.ready = asyncio.Event()
        """Set once there is a ``response`` or an ``error``."""
        self.response: Response | None = None
        self.error: UpstreamError | None = None
        self.stored: Stored | None = None
        """What may be kept of the response, whether or not there is room for it."""
        self.confirmed = False
        """Whether the stale entry's body is current, and ``response`` is its new head."""
        self.status = 0
        """The status that upstream gave."""
        self._followers = 0
        self._entry: Entry | None = None
        self._tier, self.request, self._stale = tier, request, stale
        self._mark = tier.store.changes.mark
        self._body: Body | None = None
        fields = request.fields.without(conditional.RANGE) if widen else request.fields
        validating = conditional.validating(fields, stale.stored.response) if stale else None
        self._validates = validating is not None
        self.widened = widen and "range" in request.fields
        self.reworded = self.widened or self._validates
        """Whether the client's own conditions or range are still to be applied to the response."""
        self._outgoing = request._replace(fields=validating or fields)
        self._conditions = {} if validating else conditional.conditions(fields)

    @property
    def fills(self) -> bool:
        """Whether every byte so far is held."""
        return self._body is not None

    @property
    def disowned(self) -> bool:
        """Whether the answer to a validation was a 304 for another version than the stale one."""
        return self._validates and self.status == 304 and not self.confirmed

    def shares_with(self, request: Request) -> bool:
        """Say whether the response that has come answers another request too."""
        stored = self.stored
        return (
            stored is not None
            and self.fills
            and stored.matches(request)
            and stored.freshness.allows(stored.age(time.time()), request.directives)
        )

    def may_serve(self, request: Request, vary: tuple[str, ...]) -> bool:
        """Say whether a request should join, given the Vary that its URL is thought to have."""
        if self._is_void():
            return False
        if self.ready.is_set():
            return self.shares_with(request)
        return (
            self.request.method == "GET"
            and "range" not in self._outgoing.fields
            and self._conditions.items() <= conditional.conditions(request.fields).items()
            and variant(request, vary) == variant(self.request, vary)
        )

    def add_follower(self) -> None:
        """Count another client as a use of the entry, now or once there is one."""
        self._followers += 1
        if self._entry:
            self._tier.store.use(self._entry)

    async def run(self, inform: Inform | None, judged: Callable[[Self], None]) -> None:
        """Fetch, and store what may be stored. Call ``judged`` once that is known."""
        tier, complete = self._tier, False
        exchange = tier.upstream.exchange(tier.forwarded(self._outgoing), inform)
        sent = time.time()
        try:
            async with exchange as (response, chunks):
                self.response, self.status = response, response.status
                with tier.report.containing("judging a response"):
                    self._judge(response, sent)
                    judged(self)
                self.ready.set()
                complete = await self._pump(chunks)
                # Nothing has waited since the last byte came, so no client has seen it yet.
                if complete:
                    with tier.report.containing("storing a response"):
                        self._commit()
        except UpstreamError as error:
            self.error = error
        except Exception as error:
            tier.report.fault("fetching", error)
        finally:
            self._body = self._body if complete else None
            self.spool.end(complete=complete)
            self.ready.set()

    def _is_void(self) -> bool:
        return self._tier.store.changes.since(self._mark, self.request.url)

    def _judge(self, response: Response, sent: float) -> None:
        request, stale, store = self.request, self._stale, self._tier.store
        if stale and response.status in SERVER_ERRORS:
            return
        if stale and self._validates:
            old = stale.stored.response
            size = stale.body.size
            self.confirmed = conditional.confirms(response, request.method, old, size, sent)
            if self.confirmed:
                self.response = response = conditional.refreshed(old, response)
        if self.confirmed or request.method == "GET":
            self.stored = self._tier.to_store(request, response, sent, time.time())
        if stale and self.confirmed and self.stored:
            with stale.body:
                store.refresh(stale, self.stored)
            return
        if self.stored and not self._is_void():
            self._body = store.room.new_body(response.length or 0)
        if self._body:
            self.spool.hold(self._body)
        elif stale and (is_typical(response) or self.disowned):
            store.remove(stale)

    async def _pump(self, chunks: AsyncIterator[bytes]) -> bool:
        async for chunk in chunks:
            if self._body and not self._tier.grow(self._body, chunk):
                self._body = None
            if not self._body and not await self.spool.taken():
                return False
            self.spool.publish(chunk)
        return True

    def _commit(self) -> None:
        store = self._tier.store
        if not self.stored or not self._body or self._is_void():
            return
        latest = store.find(self.request)
        if latest and latest is not self._stale and latest.stored.born > self.stored.born:
            return  # A later fetch has overtaken this one.
        self._entry = store.put(self.request, self.stored, self._body)
        if self._entry:
            for _ in range(self._followers):
                store.use(self._entry)
