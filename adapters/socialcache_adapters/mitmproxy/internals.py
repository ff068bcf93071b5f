"""The private names that this package uses, for what mitmproxy offers no addon.

pyproject.toml pins the versions that are known to have them.
"""

from importlib.metadata import version
from pkgutil import resolve_name

from socialcache.errors import InputError

_HTTP = "mitmproxy.proxy.layers.http"
_USED = {
    "h11._readers:ChunkedReader": "__call__",
    "h11._receivebuffer:ReceiveBuffer": "_data maybe_extract_at_most",
    "mitmproxy.addons.proxyserver:Proxyserver": "connections",
    "mitmproxy.addons.tlsconfig:_default_ciphers": "__call__",
    "mitmproxy.addons.upstream_auth:UpstreamAuth": "auth",
    "mitmproxy.proxy.server:ConnectionHandler": "client server_event transports",
    "mitmproxy.proxy.server:ConnectionIO": "handler writer",
    f"{_HTTP}:HttpLayer": "command_sources connections streams",
    f"{_HTTP}:HttpStream": (
        "_handle_event _paused check_invalid check_killed flow_done make_server_connection"
        " response_body_buf server_state start_response_stream state_consume_response_body"
        " state_done state_errored"
    ),
    f"{_HTTP}._events:ResponseProtocolError": "code",
    f"{_HTTP}:Http1Server": "_handle_event buf done read_body read_headers response state wait",
    f"{_HTTP}:Http2Server": "_handle_event h2_conn handle_h2_event is_closed streams",
    f"{_HTTP}._http1:make_error_response": "__call__",
    f"{_HTTP}._http_h2:BufferedH2Connection": "stream_buffers",
}


def check_internals() -> None:
    """Raise InputError if a name is gone, lest the cache fail in the middle of a request."""
    for path, names in _USED.items():
        for name in names.split():
            if not _has(path, name):
                package = path.partition(".")[0]
                raise InputError(
                    f"SocialCache does not work with {package} {version(package)}, which has no"
                    f" {path}.{name}: install 'socialcache[proxy]' to get a version that does"
                )


def _has(path: str, name: str) -> bool:
    """Say whether a class has an attribute, or gives one to its instances."""
    try:
        owner = resolve_name(path)
    except (ImportError, AttributeError):
        return False
    makers = (vars(base).get("__init__") for base in getattr(owner, "__mro__", ()))
    codes = (maker.__code__ for maker in makers if hasattr(maker, "__code__"))
    return hasattr(owner, name) or any(name in code.co_names for code in codes)
