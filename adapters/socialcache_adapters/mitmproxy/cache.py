"""A node inside mitmproxy, and which flows it takes."""

import asyncio
from typing import NamedTuple

from mitmproxy import http
from mitmproxy.proxy.layer import CommandGenerator

from socialcache.slices import DEFAULT_SLICE

from ..http.fields import Fields
from ..http.hints import HINT_FIELDS
from ..http.messages import Request, Response, plain_text
from ..http.storing import invalidated
from ..proxy.fetch.coalescing import Fetches
from ..proxy.node import Node
from ..proxy.request import purge
from ..proxy.request.client import Client
from ..proxy.request.steps import Transaction
from ..proxy.settings import Settings
from ..store import purging
from .dialing import dial, tls_context
from .limits import MOST_FIELDS
from .messages import is_websocket, read_request
from .routing import Routing, is_cdn, is_for_own_site


class Refusal(NamedTuple):
    """Stands in for the transaction of a request that cannot be read."""

    response: Response
    body: bytes

    def at_once(self) -> tuple[Response, bytes]:
        """Return the answer."""
        return self

    async def run(self, client: Client) -> None:
        """Send the answer."""
        await client.respond(*self)


class Cache:
    """``is_guest`` is true in a user's own mitmproxy, where other addons want to see bodies."""

    def __init__(self, settings: Settings, *, is_guest: bool, path: str = "") -> None:
        self.settings, self.is_guest = settings, is_guest
        self.whole_up_to = (settings.slice or DEFAULT_SLICE) if is_guest else 0
        """A longer body streams."""
        self.routing = Routing()
        self.tasks: set[asyncio.Task[None]] = set()
        """The responses under way."""
        self.is_closed = False
        default = self.routing.default
        if default and default.scheme == "https":
            tls_context(default.host)  # A bad option should stop the start, and not each fetch.
        self.node = Node(settings, default, dial, path)
        self._fetches = Fetches(self.node)

    def take(self, flow: http.HTTPFlow) -> CommandGenerator[Transaction | Refusal | None]:
        """Return what answers a flow; None to leave it to mitmproxy."""
        if len(flow.request.headers.fields) > MOST_FIELDS and is_cdn(flow.client_conn.proxy_mode):
            return _refusal(flow, 431, f"A request may have {MOST_FIELDS} fields.")
        host, is_purge = self._host(flow), self._is_purge(flow)
        request = read_request(flow, host)
        if request is None and (is_purge or not self.is_guest):
            return _refusal(flow, 400, "The request's Host, target or fields are malformed.")
        if request and (is_purge or not self._is_for_mitmproxy(flow, request)):
            if routed := (yield from self.routing.route(flow, request)):
                return Transaction(self.node, self._fetches, routed)
            if is_purge:  # mitmproxy would give the token to the origin.
                return _refusal(flow, 502, "Nothing was purged: the cache does not serve that.")
        if request and not self.is_guest:
            flow.request.path = self.node.forwarding.target(request)
        if host:
            flow.request.host_header = host
        return None

    def let_through(self, flow: http.HTTPFlow, response: http.Response) -> None:
        """Adjust the head of a response that mitmproxy has fetched, and remove what it outdates."""
        response.stream = not self.is_guest
        if is_cdn(flow.client_conn.proxy_mode) and not self.settings.inner:
            for name in HINT_FIELDS:
                response.headers.pop(name, None)
        if request := read_request(flow, self._host(flow)):
            head = Response(response.status_code, Fields.decode(response.headers.fields))
            for url in invalidated(request, head):
                with self.node.monitor.containing("invalidating"):
                    purging.invalidate(self.node.store, url)

    def close(self) -> None:
        """Cut off what is under way, and release the store."""
        self.is_closed = True
        for task in self.tasks:
            task.cancel()
        self._fetches.cancel()
        self.node.close()

    def _host(self, flow: http.HTTPFlow) -> str | None:
        return self.settings.host if self.settings.host and is_for_own_site(flow) else None

    def _is_purge(self, flow: http.HTTPFlow) -> bool:
        """Say whether a request is a PURGE for this cache, and not for a foreign site's own."""
        return flow.request.data.method == b"PURGE" and (
            is_cdn(flow.client_conn.proxy_mode)
            or not purge.refusal(self.settings, Fields.decode(flow.request.headers.fields))
        )

    def _is_for_mitmproxy(self, flow: http.HTTPFlow, request: Request) -> bool:
        """Say whether a request is none of the cache's business, or needs its own connection."""
        if not self.is_guest:
            is_upgrade = not request.has_body and is_websocket(flow.request)
            return is_upgrade and not self.node.forwarding.leaves_root(request)
        is_view = request.method in ("GET", "HEAD") and not request.has_body
        fields = request.fields
        return (
            not (is_view or is_cdn(flow.client_conn.proxy_mode))
            or "upgrade" in flow.request.headers
            or (fields.get("content-type") or "").startswith("application/grpc")
            or (fields.get("authorization") or "").lower().startswith(("ntlm ", "negotiate "))
        )


def _refusal(flow: http.HTTPFlow, status: int, text: str) -> Refusal:
    response, body = plain_text(status, text)
    return Refusal(response, b"" if flow.request.method == "HEAD" else body)
