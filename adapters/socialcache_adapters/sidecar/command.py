"""What ``socialcache nginx`` and ``socialcache varnish`` share."""

import argparse
import signal
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from socialcache import header
from socialcache.address import Upstream, parse_address, parse_origin
from socialcache.capacity import parse_bytes
from socialcache.errors import InputError
from socialcache.options import parse_seconds
from socialcache.policies import table

from . import admin, state
from .evictor import Settings
from .host import Host
from .service import Service


def add_arguments(parser: argparse.ArgumentParser, host: str) -> argparse._ArgumentGroup:
    """Add the shared options, and return the group of those that go with --print-config."""
    parser.add_argument(
        "--capacity",
        metavar="SIZE",
        help=f"the bytes to keep, as in 10GB (default: {host}'s own limit)",
    )
    add = parser.add_argument_group("when running").add_argument
    add(
        "--policy",
        default=table.DEFAULT,
        metavar="NAME",
        help=f"one of {', '.join(table.names(live=True))} (default: %(default)s)",
    )
    add(
        "--minimize",
        choices=table.MINIMIZE,
        default=table.MINIMIZE[0],
        help="what adaptive pulls least of from upstream (default: %(default)s)",
    )
    add(
        "--dry-run",
        action="store_true",
        help="remove nothing, and report what the policy would have saved over LRU",
    )
    add("--admin", metavar="HOST:PORT", help="where to serve /health, /metrics and PURGE")
    add(
        "--state",
        metavar="DIR",
        help="where to keep the order of eviction across restarts"
        " (default: systemd's StateDirectory, or ~/.local/state/socialcache)",
    )
    add(
        "--max-boost",
        type=seconds,
        default=header.MAX_BOOST,
        metavar="SECONDS",
        help="the most that a hint counts for (default: %(default)g)",
    )
    add(
        "--sweep",
        type=seconds,
        default=60,
        metavar="SECONDS",
        help="the pause between printed lines, and checks of the cache (default: %(default)g)",
    )
    add(
        "--trace-time",
        action="store_true",
        help="for replays only: take the policy's clock from the request header Social-Trace-Time",
    )
    group = parser.add_argument_group(f"to configure {host}")
    add = group.add_argument
    add("--print-config", action="store_true", help=f"print {host}'s configuration, and exit")
    add("--upstream", metavar="URL", help="the origin, or the next cache")
    add("--inner", action="store_true", help="its clients are caches: leave the hint on responses")
    return group


def settings(
    args: argparse.Namespace, capacity: float | None = None, baseline: float | None = None
) -> Settings:
    """Check the shared options.

    ``capacity`` stands in for --capacity, and ``baseline`` is the room that the host alone has.
    """
    if args.capacity is not None:
        capacity = size(args.capacity)
    if capacity is None:
        raise InputError("--capacity is required, as in --capacity 10GB")
    return Settings(
        table.lookup(args.policy, live=True, minimize=args.minimize),
        capacity,
        max_boost=args.max_boost,
        trace_time=args.trace_time,
        dry_run=args.dry_run,
        baseline=baseline,
        state=Path(args.state) if args.state else state.default_folder(),
    )


def upstream(args: argparse.Namespace) -> Upstream:
    """Return the upstream of the configuration to print."""
    if not args.upstream:
        raise InputError("--print-config needs --upstream, as in --upstream http://127.0.0.1:3000")
    return parse_origin(args.upstream)


def refuse(args: argparse.Namespace, *more: str) -> None:
    """Refuse the options that mean something only in a printed configuration."""
    for name in ("upstream", "inner", *more):
        if getattr(args, name):
            raise InputError(f"--{name} belongs to the configuration: add --print-config")


def serve(host: Host[Any], args: argparse.Namespace, folder: Path | None = None) -> int:
    """Run beside a host until a signal comes. Purge commands find the process by ``folder``."""
    signals: list[int] = []
    service = Service(host, args.sweep, report)
    with closing(host), ExitStack() as listeners:
        if args.admin:
            listeners.enter_context(admin.listening(parse_address(args.admin), service))
        if folder and not args.dry_run:
            listeners.enter_context(admin.taking_commands(folder, service))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, _: signals.append(number))
        service.run(lambda: bool(signals))
    return 0


def size(text: str) -> int:
    """Read a number of bytes."""
    count = parse_bytes(text)
    if not 0 < count < 2**60:
        raise InputError(f"{text!r} is not the size of a folder or store: write one such as 10GB")
    return int(count)


def seconds(text: str) -> float:
    """Read a number of seconds, for argparse."""
    try:
        return parse_seconds(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def report(message: str) -> None:
    """Tell the operator something."""
    print(f"socialcache: {message}", file=sys.stderr, flush=True)
