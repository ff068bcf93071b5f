"""Which server a flow is bound for, once mitmproxy's mode and the other addons have decided."""

import logging
from weakref import WeakKeyDictionary

from mitmproxy import connection, ctx, http
from mitmproxy.proxy import mode_specs
from mitmproxy.proxy.layer import CommandGenerator
from mitmproxy.proxy.mode_specs import ProxyMode, ReverseMode
from mitmproxy.proxy.server_hooks import ServerConnectHook, ServerConnectionHookData

from ..http.messages import Destination, Request

_Routes = dict[Destination, Destination]
"""Where a client's servers really are. mitmproxy too asks its addons that once for a connection."""

logger = logging.getLogger(__name__)


class Routing:
    """Make it when mitmproxy's options are settled."""

    def __init__(self) -> None:
        self._warned: set[str] = set()
        self._routes: WeakKeyDictionary[connection.Client, _Routes] = WeakKeyDictionary()
        modes = [ProxyMode.parse(spec) for spec in ctx.options.mode]
        served = [mode for mode in modes if self._check(mode, _speaks_http(mode))]
        self.serves_any = bool(served)
        self.default: Destination | None = None
        """The upstream of a mitmproxy that has only one. Keys leave it out."""
        if served and len(modes) == 1 and isinstance(mode := modes[0], ReverseMode):
            self.default = Destination(mode.scheme, *mode.address, authorization=_upstream_auth())

    def is_direct(self, flow: http.HTTPFlow) -> bool:
        """Say whether the cache can reach a flow's server, and warn once if it cannot."""
        mode, server = flow.client_conn.proxy_mode, flow.server_conn
        takes_tcp = server.transport_protocol == "tcp" or isinstance(mode, ReverseMode)
        return self._check(mode, _speaks_http(mode) and takes_tcp and server.via is None)

    def route(self, flow: http.HTTPFlow, request: Request) -> CommandGenerator[Request | None]:
        """Return a request with its destination; None if an addon forbids that server."""
        named = _destination(flow)
        if flow.server_conn.address != (named.host, named.port):
            flow.server_conn = connection.Server(address=(named.host, named.port))  # For addons.
        routes = self._routes.setdefault(flow.client_conn, {})
        destination = routes.get(named) or (yield from _server_connect(flow.client_conn, named))
        if destination is None:
            return None
        routes[named] = destination
        credential = request.fields.get("authorization")
        if credential and credential == _upstream_auth():
            # Every client's request gets it, so it makes no response private.
            destination = destination._replace(authorization=credential)
            request = request._replace(fields=request.fields.without({"authorization"}))
        return request if destination == self.default else request._replace(destination=destination)

    def _check(self, mode: ProxyMode, is_served: bool) -> bool:
        if not is_served and mode.full_spec not in self._warned:
            self._warned.add(mode.full_spec)
            logger.warning(
                "SocialCache caches only HTTP that goes straight to a server over TCP."
                " In mode %s, other traffic passes uncached.",
                mode.full_spec,
            )
        return is_served


def is_for_own_site(flow: http.HTTPFlow) -> bool:
    """Say whether a flow goes to the upstream of its reverse mode."""
    mode = flow.client_conn.proxy_mode
    return isinstance(mode, ReverseMode) and mode.address == (flow.request.host, flow.request.port)


def _speaks_http(mode: ProxyMode) -> bool:
    if isinstance(mode, ReverseMode):
        return mode.scheme in ("http", "https")
    return not isinstance(mode, mode_specs.UpstreamMode | mode_specs.DnsMode)


def _destination(flow: http.HTTPFlow) -> Destination:
    request, client, server = flow.request, flow.client_conn, flow.server_conn
    name = None
    if server.address == (request.host, request.port):
        # A tunnel may be to a bare address, and then only the client's handshake names the site.
        name = server.sni or (None if isinstance(client.proxy_mode, ReverseMode) else client.sni)
    return _named(request.scheme or "http", request.host, request.port, name)


def _named(scheme: str, host: str, port: int, name: str | None) -> Destination:
    is_needed = scheme == "https" and name != host
    return Destination(scheme, host, port, name if name and is_needed else "")


def _server_connect(
    client: connection.Client, destination: Destination
) -> CommandGenerator[Destination | None]:
    """Run the hook in which an addon may move or forbid a server, if any addon has it."""
    addons = ctx.master.addons.lookup
    if not any(hasattr(addons[name], "server_connect") for name in addons.keys() - {"proxyserver"}):
        return destination
    scheme, host, port, name, _ = destination
    sni = (name or host) if scheme == "https" else None
    server = connection.Server(address=(host, port), tls=bool(sni), sni=sni)
    yield ServerConnectHook(ServerConnectionHookData(server, client))
    if server.error or server.address is None:
        return None
    return _named(scheme, *server.address[:2], server.sni)


def _upstream_auth() -> str:
    addon = ctx.master.addons.lookup.get("upstreamauth")
    return str(addon.auth, "latin-1") if addon and addon.auth else ""
