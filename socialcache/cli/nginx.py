"""Decide what stays in nginx's proxy_cache: follow its log, and delete the files that a policy
evicts. nginx does all the HTTP, and serves whether or not this runs.

Print nginx's side, and load it:

  socialcache nginx --cache /var/cache/socialcache --capacity 10GB \\
      --print-config --upstream http://127.0.0.1:3000 > /etc/nginx/conf.d/socialcache.conf
  nginx -s reload && nginx -s reopen

Then run, as the user of nginx's workers:

  socialcache nginx --cache /var/cache/socialcache --capacity 10GB
"""

import argparse
import math
import signal
import sys
from contextlib import closing, suppress
from pathlib import Path

from socialcache_adapters.nginx import config, service
from socialcache_adapters.nginx.evictor import Evictor
from socialcache_adapters.nginx.folder import Folder, parse_levels
from socialcache_adapters.nginx.log import Log

from .. import header
from ..address import parse_address, parse_origin
from ..capacity import parse_bytes
from ..errors import InputError
from ..policies import table

_BACKSTOP_TIMES = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cache", type=Path, required=True, metavar="DIR", help="nginx's proxy_cache_path")
    add("--capacity", required=True, metavar="SIZE", help="the bytes to keep there, as in 10GB")
    add(
        "--log",
        type=Path,
        default="/var/log/nginx/socialcache.log",
        metavar="FILE",
        help="where nginx reports requests; emptied as it is read (default: %(default)s)",
    )
    add("--levels", default="1:2", help="nginx's levels=, or none (default: %(default)s)")

    add = parser.add_argument_group("when running").add_argument
    add(
        "--policy",
        default=table.DEFAULT,
        metavar="NAME",
        help=f"one of {', '.join(table.names(live=True))} (default: %(default)s)",
    )
    add(
        "--max-boost",
        type=_seconds,
        default=header.MAX_BOOST,
        metavar="SECONDS",
        help="the most that a hint counts for (default: %(default)g)",
    )
    add(
        "--sweep",
        type=_seconds,
        default=60,
        metavar="SECONDS",
        help="the pause between checks for files that the log missed (default: %(default)g)",
    )
    add(
        "--trace-time",
        action="store_true",
        help="for replays only: take the policy's clock from the request header Social-Trace-Time",
    )

    add = parser.add_argument_group("to configure nginx").add_argument
    add("--print-config", action="store_true", help="print nginx's configuration, and exit")
    add("--upstream", metavar="URL", help="the origin, or the next cache")
    add(
        "--listen",
        default="127.0.0.1:8080",
        metavar="HOST:PORT",
        help="where nginx listens (default: %(default)s)",
    )
    add("--inner", action="store_true", help="its clients are caches: leave the hint on responses")
    add(
        "--backstop",
        metavar="SIZE",
        help="nginx's own max_size, which bounds the folder while this is not running"
        f" (default: {_BACKSTOP_TIMES} times the capacity)",
    )


def run(args: argparse.Namespace) -> int:
    capacity, levels = _size(args.capacity), parse_levels(args.levels)
    spec = table.lookup(args.policy, live=True)
    if args.print_config:
        print(_configuration(args, capacity, levels), end="")
        return 0
    if args.upstream or args.inner or args.backstop:
        raise InputError("--upstream, --inner and --backstop are nginx's part: add --print-config")
    warn = service.Warnings(_report)
    folder = Folder(args.cache, levels, warn)
    evictor = Evictor(
        folder, spec, capacity, warn, max_boost=args.max_boost, trace_time=args.trace_time
    )
    with closing(Log(args.log, warn)) as log:
        signals: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, _: signals.append(number))
        service.serve(evictor, log, args.sweep, _report, lambda: bool(signals))
    return 0


def _configuration(args: argparse.Namespace, capacity: int, levels: tuple[int, ...]) -> str:
    if not args.upstream:
        raise InputError("--print-config needs --upstream, as in --upstream http://127.0.0.1:3000")
    backstop = _size(args.backstop) if args.backstop else _BACKSTOP_TIMES * capacity
    if backstop < capacity:
        raise InputError("--backstop is below --capacity, so nginx would do all the evicting")
    scheme, upstream = parse_origin(args.upstream)
    return config.render(
        folder=args.cache,
        levels=levels,
        log=args.log,
        backstop=backstop,
        scheme=scheme,
        upstream=upstream,
        listen=parse_address(args.listen),
        inner=args.inner,
    )


def _size(text: str) -> int:
    size = parse_bytes(text)
    if not 0 < size < 2**60:
        raise InputError(f"{text!r} is not the size of a folder: write one such as 10GB")
    return int(size)


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (seconds := float(text)) < math.inf:
            return seconds
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds, 0 or more")


def _report(message: str) -> None:
    print(f"socialcache: {message}", file=sys.stderr, flush=True)
