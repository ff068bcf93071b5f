"""A caching node, as its host program sees it."""

import hmac
import math
import ssl
from contextlib import suppress

from socialcache.address import Address

from ..http.messages import Request, Response
from ..http.storing import uses_cache
from .fetches import Fetches
from .passing import pass_on
from .settings import TRACE_TIME, Settings
from .tier import Outcome, Tier
from .view import View
from .wire import Client, WireError


class Node:
    """Offer each request to ``at_once``, and to ``answer`` if that has nothing."""

    def __init__(self, settings: Settings, upstream: Address, tls: ssl.SSLContext | None) -> None:
        self.tier = Tier(settings, upstream, tls)
        self._fetches = Fetches(self.tier)
        if settings.trace_time:
            self.tier.store.time = 0.0

    def at_once(self, request: Request) -> tuple[Response, bytes] | None:
        """Return the whole answer, if it is small and needs no waiting."""
        if self.tier.settings.trace_time:
            self._set_clock(request)
        if request.method == "PURGE":
            return self._purge(request)
        if self.tier.has_seen(request):
            outcome = Outcome("error", "detail=loop")
            return self.tier.own_answer(request, 508, "This proxy is its own upstream.", outcome)
        if uses_cache(request):
            try:
                return View(self.tier, self._fetches, request).at_once()
            except Exception as error:
                self.tier.report.fault("looking up", error)
        return None

    async def answer(self, request: Request, client: Client) -> None:
        """Stream the answer. If it cannot be finished, raise WireError or leave it unfinished."""
        if uses_cache(request):
            try:
                await View(self.tier, self._fetches, request).answer(client)
            except WireError:
                raise
            except Exception as error:
                self.tier.report.fault("looking up", error)
        if not client.answered:
            await pass_on(self.tier, request, client)

    def close(self) -> None:
        """Stop the fetches and release the store."""
        self._fetches.cancel()
        self.tier.close()

    def _set_clock(self, request: Request) -> None:
        with suppress(ValueError):
            time = float(request.fields.get(TRACE_TIME.lower()) or "")
            if math.isfinite(time):
                self.tier.store.time = time

    def _purge(self, request: Request) -> tuple[Response, bytes]:
        tier, outcome = self.tier, Outcome("own", "detail=purge")
        token = tier.settings.purge_token
        if token is None:
            return tier.own_answer(request, 403, "PURGE is off: the node has no token.", outcome)
        scheme, _, offered = (request.fields.get("authorization") or "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(
            offered.strip().encode("latin-1"), token.encode(errors="surrogateescape")
        ):
            challenge = ("WWW-Authenticate", "Bearer")
            return tier.own_answer(request, 401, "PURGE needs the token.", outcome, challenge)
        with tier.report.containing("purging"):
            removed = tier.store.invalidate(request.url, durably=True)
            named = ("Content-Location", f"//{request.url}")
            return tier.own_answer(request, 200, f"Purged {removed}.", outcome, named)
        return tier.own_answer(request, 500, "The purge failed: see the node's log.", outcome)
