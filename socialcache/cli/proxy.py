"""Run one caching reverse proxy, until Ctrl-C or SIGTERM.

  socialcache proxy --upstream http://127.0.0.1:8000 --listen 127.0.0.1:8080

It stores what RFC 9111 lets a shared cache store, and says what it did in Cache-Status. To make
tiers, give one proxy as the upstream of another, and start each but the edge with --inner.
PURGE is off unless SOCIALCACHE_PURGE_TOKEN is set; send the token as 'Authorization: Bearer'.
"""

import argparse

from socialcache_adapters.proxy.settings import OPTIONS, read_settings

from ..address import parse_address, parse_origin


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--upstream", metavar="URL", required=True, help="the origin or the next tier")
    add("--listen", metavar="HOST:PORT", default="127.0.0.1:8080", help="(default: %(default)s)")
    for name, option in OPTIONS.items():
        if option.metavar is None:
            add(_flag(name), action="store_true", help=option.help)
        else:
            text = option.help + (" (default: %(default)s)" if option.default else "")
            add(_flag(name), metavar=option.metavar, default=option.default, help=text)
    add(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="one of mitmproxy's own options, such as certs=site.pem for TLS from clients,"
        " or ssl_verify_upstream_trusted_ca=ca.pem; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    upstream, listen = parse_origin(args.upstream), parse_address(args.listen)
    settings = read_settings(vars(args), _flag)

    from socialcache_adapters.mitmproxy import standalone

    standalone.run(str(upstream), listen, settings, args.set)
    return 0


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
