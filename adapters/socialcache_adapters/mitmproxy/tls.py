"""TLS to the upstream, as mitmproxy's own options describe it."""

import ssl
from pathlib import Path

import certifi
from mitmproxy import ctx

from socialcache.errors import InputError

_VERSIONS = {
    "SSL3": ssl.TLSVersion.SSLv3,
    "TLS1": ssl.TLSVersion.TLSv1,
    "TLS1_1": ssl.TLSVersion.TLSv1_1,
    "TLS1_2": ssl.TLSVersion.TLSv1_2,
    "TLS1_3": ssl.TLSVersion.TLSv1_3,
}


def upstream_context(host: str) -> ssl.SSLContext:
    """Return the context for connections to a host."""
    options = ctx.options
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["http/1.1"])
    lowest, highest = options.tls_version_server_min, options.tls_version_server_max
    context.minimum_version = _VERSIONS.get(lowest, ssl.TLSVersion.MINIMUM_SUPPORTED)
    context.maximum_version = _VERSIONS.get(highest, ssl.TLSVersion.MAXIMUM_SUPPORTED)
    if options.ssl_insecure:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    file = options.ssl_verify_upstream_trusted_ca
    folder = options.ssl_verify_upstream_trusted_confdir
    using = "ssl_verify_upstream_trusted_ca"
    try:
        context.load_verify_locations(file or (None if folder else certifi.where()), folder)
        using = "ciphers_server"
        if options.ciphers_server:
            context.set_ciphers(options.ciphers_server)
        using = "client_certs"
        if options.client_certs:
            path = Path(options.client_certs).expanduser()
            if not path.is_dir() or (path := path / f"{host}.pem").exists():
                context.load_cert_chain(path)
    except OSError as error:
        raise InputError(f"cannot use the option {using}: {error}") from None
    return context
