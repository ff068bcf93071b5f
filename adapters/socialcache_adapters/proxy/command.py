"""Run one caching reverse proxy, until Ctrl-C or SIGTERM.

  socialcache proxy --upstream http://127.0.0.1:8000 --listen 127.0.0.1:8080

It stores what RFC 9111 lets a shared cache store, and says what it did in Cache-Status. To make
tiers, give one proxy as the upstream of another, and start each but the edge with --inner.
PURGE is off unless SOCIALCACHE_PURGE_TOKEN is set; send the token as 'Authorization: Bearer'.
"""

import argparse

from socialcache.address import parse_address, parse_upstream

from .settings import OPTIONS, read_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--upstream",
        metavar="URL",
        required=True,
        help="the origin or the next tier, perhaps with a path",
    )
    add("--listen", metavar="HOST:PORT", default="127.0.0.1:8080", help="(default: %(default)s)")
    for name in OPTIONS:
        add_option(parser, name)
    add(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="one of mitmproxy's own options, such as certs=site.pem for TLS from clients,"
        " or ssl_verify_upstream_trusted_ca=ca.pem; may be repeated",
    )


def add_option(parser: argparse.ArgumentParser, name: str, *, with_default: bool = True) -> None:
    """Add the flag for one of a proxy's settings."""
    option = OPTIONS[name]
    text = option.help + (f" (default: {option.default})" if option.default else "")
    if option.metavar is None:
        parser.add_argument(_flag(name), action="store_true", help=text)
    else:
        default = option.default if with_default else None
        parser.add_argument(_flag(name), metavar=option.metavar, default=default, help=text)


def run(args: argparse.Namespace) -> int:
    (upstream, path), listen = parse_upstream(args.upstream), parse_address(args.listen)
    settings = read_settings(vars(args), _flag)

    from ..mitmproxy import standalone

    standalone.run(upstream, path, listen, settings, args.set)
    return 0


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
