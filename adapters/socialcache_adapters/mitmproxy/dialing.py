"""Connections to upstream, as mitmproxy's own options describe them."""

import os
import ssl
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import certifi
from mitmproxy import ctx
from mitmproxy.addons.tlsconfig import _default_ciphers
from mitmproxy.net.tls import Version

from socialcache.address import Address
from socialcache.errors import InputError

from ..http.messages import Destination
from ..proxy.network.sockets import Streams, open_connection

_VERSIONS = {
    "SSL3": ssl.TLSVersion.SSLv3,
    "TLS1": ssl.TLSVersion.TLSv1,
    "TLS1_1": ssl.TLSVersion.TLSv1_1,
    "TLS1_2": ssl.TLSVersion.TLSv1_2,
    "TLS1_3": ssl.TLSVersion.TLSv1_3,
}
_OP_LEGACY_SERVER_CONNECT = 4  # The ssl module names it from Python 3.12 on.


class _Options(NamedTuple):
    tls_version_server_min: str
    tls_version_server_max: str
    ssl_insecure: bool
    ssl_verify_upstream_trusted_ca: str | None
    ssl_verify_upstream_trusted_confdir: str | None
    ciphers_server: str | None


async def dial(destination: Destination) -> Streams:
    """Connect to a server."""
    address = Address(destination.host, destination.port)
    source = destination.source or ctx.options.connect_addr
    if destination.scheme != "https":
        return await open_connection(address, source=source)
    name = destination.server_name or destination.host
    return await open_connection(address, tls_context(name), name, source)


def tls_context(server_name: str) -> ssl.SSLContext:
    """Return the context for connections to a server. mitmweb may change the options."""
    certificate = Path(ctx.options.client_certs).expanduser() if ctx.options.client_certs else None
    if certificate and certificate.is_dir():
        certificate = next((f for f in certificate.glob("*.pem") if f.stem == server_name), None)
    options = _Options(*(getattr(ctx.options, name) for name in _Options._fields))
    return _context(options, certificate)


@lru_cache(maxsize=32)
def _context(options: _Options, certificate: Path | None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["http/1.1"])
    lowest, highest = options.tls_version_server_min, options.tls_version_server_max
    context.minimum_version = _VERSIONS.get(lowest, ssl.TLSVersion.MINIMUM_SUPPORTED)
    context.maximum_version = _VERSIONS.get(highest, ssl.TLSVersion.MAXIMUM_SUPPORTED)
    if options.ssl_insecure:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        context.options |= _OP_LEGACY_SERVER_CONNECT
    file = options.ssl_verify_upstream_trusted_ca
    folder = options.ssl_verify_upstream_trusted_confdir
    using = "ssl_verify_upstream_trusted_ca"
    try:
        context.load_verify_locations(file or (None if folder else certifi.where()), folder)
        using = "ciphers_server"
        context.set_ciphers(options.ciphers_server or ":".join(_default_ciphers(Version[lowest])))
        using = "SSLKEYLOGFILE"
        if log := os.getenv("MITMPROXY_SSLKEYLOGFILE") or os.getenv("SSLKEYLOGFILE"):
            context.keylog_filename = os.path.expanduser(log)
        using = "client_certs"
        if certificate:
            context.load_cert_chain(certificate)
    except OSError as error:
        raise InputError(f"cannot use the option {using}: {error}") from None
    return context
