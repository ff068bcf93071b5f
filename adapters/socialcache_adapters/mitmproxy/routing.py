"""Which server a flow is bound for, once mitmproxy's mode and the other addons have decided."""

import logging
from itertools import filterfalse
from weakref import WeakKeyDictionary

from mitmproxy import connection, ctx, http
from mitmproxy.proxy.layer import CommandGenerator
from mitmproxy.proxy.mode_specs import DnsMode, ProxyMode, ReverseMode, UpstreamMode
from mitmproxy.proxy.server_hooks import ServerConnectHook, ServerConnectionHookData

from ..http.messages import Destination, Request

_Routes = dict[Destination, Destination]
"""Where a client's servers really are. mitmproxy too asks its addons that once for a connection."""

_INDIRECT = "In mode {}, all but HTTP that goes straight to a server over TCP"

logger = logging.getLogger(__name__)


class Routing:
    """Make it when mitmproxy's options are settled."""

    def __init__(self) -> None:
        self._warned: set[str] = set()
        self._routes: WeakKeyDictionary[connection.Client, _Routes] = WeakKeyDictionary()
        self.default: Destination | None = None
        """The upstream of a mitmproxy that has only one. Keys leave it out."""
        match modes():
            case [ReverseMode() as mode] if is_cdn(mode):
                credential = _upstream_auth()
                self.default = Destination(mode.scheme, *mode.address, authorization=credential)
        for each in filterfalse(_speaks_http, modes()):
            self._warn(_INDIRECT.format(each.full_spec))

    def route(self, flow: http.HTTPFlow, request: Request) -> CommandGenerator[Request | None]:
        """Return a request with its destination; None if the cache cannot or may not go there."""
        client, server = flow.client_conn, flow.server_conn
        takes_tcp = server.transport_protocol == "tcp" or is_cdn(client.proxy_mode)
        if not (_speaks_http(client.proxy_mode) and takes_tcp and server.via is None):
            self._warn(_INDIRECT.format(client.proxy_mode.full_spec))
            return None
        named, routes = _destination(flow), self._routes.setdefault(client, {})
        destination = routes.get(named) or (yield from self._ask_addons(flow, named))
        if destination is None:
            return None
        routes[named] = destination
        if server.address != (named.host, named.port):
            flow.server_conn = connection.Server(address=(named.host, named.port))  # For addons.
        credential = request.fields.get("authorization")
        if credential and credential == _upstream_auth():
            # Every client's request gets it, so it makes no response private.
            destination = destination._replace(authorization=credential)
            request = request._replace(fields=request.fields.without({"authorization"}))
        return request if destination == self.default else request._replace(destination=destination)

    def _ask_addons(
        self, flow: http.HTTPFlow, named: Destination
    ) -> CommandGenerator[Destination | None]:
        """Run the hook in which an addon may move or forbid a server."""
        if named.scheme == "https" and _is_hooked("tls_start_server", besides="tlsconfig"):
            self._warn("An addon sets up TLS in tls_start_server, so HTTPS")
            return None
        # Without Via, only mitmproxy's own use of the hook keeps a request from looping.
        if not (named.is_foreign or _is_hooked("server_connect", besides="proxyserver")):
            return named
        sni = (named.server_name or named.host) if named.scheme == "https" else None
        server = connection.Server(address=(named.host, named.port), tls=bool(sni), sni=sni)
        yield ServerConnectHook(ServerConnectionHookData(server, flow.client_conn))
        if server.error or server.address is None:
            return None
        moved = _named(flow.client_conn, named.scheme, *server.address[:2], server.sni)
        if flow.server_conn.peername and flow.server_conn.address == (named.host, named.port):
            moved = named  # mitmproxy has connected eagerly, so it has been moved already.
        if server.sockname and server.sockname[0] != ctx.options.connect_addr:
            return moved._replace(source=server.sockname[0])
        return moved

    def _warn(self, what: str) -> None:
        if what not in self._warned:
            self._warned.add(what)
            logger.warning("SocialCache: %s passes uncached.", what)


def modes() -> list[ProxyMode]:
    """Return the modes in which mitmproxy listens."""
    return [ProxyMode.parse(spec) for spec in ctx.options.mode]


def is_cdn(mode: ProxyMode) -> bool:
    """Say whether a mode stands in front of a site, and not between a client and any site."""
    return isinstance(mode, ReverseMode) and mode.scheme in ("http", "https")


def is_for_own_site(flow: http.HTTPFlow) -> bool:
    """Say whether a flow goes to the upstream of its reverse mode."""
    mode = flow.client_conn.proxy_mode
    return isinstance(mode, ReverseMode) and mode.address == (flow.request.host, flow.request.port)


def _speaks_http(mode: ProxyMode) -> bool:
    return is_cdn(mode) or not isinstance(mode, ReverseMode | UpstreamMode | DnsMode)


def _destination(flow: http.HTTPFlow) -> Destination:
    request, client, server = flow.request, flow.client_conn, flow.server_conn
    name = None
    if server.address == (request.host, request.port):
        # A tunnel may be to a bare address, and then only the client's handshake names the site.
        name = server.sni or (None if is_cdn(client.proxy_mode) else client.sni)
    return _named(client, request.scheme or "http", request.host, request.port, name)


def _named(
    client: connection.Client, scheme: str, host: str, port: int, name: str | None
) -> Destination:
    name = name if name and scheme == "https" and name != host else ""
    return Destination(scheme, host, port, name, is_foreign=not is_cdn(client.proxy_mode))


def _is_hooked(hook: str, *, besides: str) -> bool:
    addons = ctx.master.addons.lookup
    return any(hasattr(addons[name], hook) for name in addons.keys() - {besides})


def _upstream_auth() -> str:
    addon = ctx.master.addons.lookup.get("upstreamauth")
    return str(addon.auth, "latin-1") if addon and addon.auth else ""
