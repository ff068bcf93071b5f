"""Replay access logs or a trace through a cache, and say what each policy would save over LRU.

A log with no places is replayed through one cache, whose size is chosen unless you give --capacity.

examples:
  socialcache simulate /var/log/nginx/access.log*
  socialcache simulate access.log.gz --capacity 500MB --html report.html
  socialcache simulate trace.csv --graph follows.txt --capacity 1.5MB,15MB
"""

import argparse
import json
from collections.abc import Sequence
from dataclasses import asdict, replace

from .. import sim
from ..policies import table
from ..sim.report import tables
from ..sim.report.verdict import verdict
from ..sim.routing import RoutedTrace
from ..sim.simulator import Simulator
from ..textfile import writing
from ._replay import add_replay_options, open_replay
from .inputs import check_files, ranged, show, tidy_on_sigterm

_REPORT_SCALES = (0.25, 0.5, 2, 4)
# The multiples of a capacity that was chosen from the trace. Plain text gets few, for speed.
_CURVE, _SHORT_CURVE = (0.01, 0.1, 0.3, 3), (0.1,)
_JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--policy",
        nargs="?",
        action="append",
        const="",
        metavar="NAME,...",
        help="what to compare with LRU (default: adaptive, socialcache if there are hints, and"
        f" belady with --html or --json): all, {', '.join(table.names())}",
    )
    add(
        "--minimize",
        choices=table.MINIMIZE,
        help="what the adaptive policy saves (default: as the topology says, or bytes)",
    )
    add(
        "--scale",
        type=lambda text: [ranged(float, 0.000001, 10**6)(part) for part in text.split(",")],
        metavar="X,...",
        help="also replay with the capacities times each of these (with --html: 0.25,0.5,2,4)",
    )
    add(
        "--sample",
        nargs="?",
        type=_share,
        default=1.0,
        const=0.1,
        metavar="SHARE",
        help="for a long log, replay only this share of the keys, as in 0.01 or 1%% (alone: 10%%)",
    )
    add("--html", metavar="FILE", help="also write a report with charts")
    add(
        "--price",
        type=ranged(float, 0),
        default=sim.Setup.price,
        metavar="DOLLARS",
        help="of a GB of fill (default: %(default)s)",
    )
    add(
        "--communities",
        metavar="FILE",
        help="CSV of community and user, for bingo (default: detected from the requests)",
    )
    add_replay_options(parser)


@tidy_on_sigterm()
def run(args: argparse.Namespace) -> int:
    inputs = [*args.trace, args.graph, args.places, args.communities, args.weights, args.topology]
    check_files(inputs, [args.html, "-"])
    names = _policies(args.policy or [])
    communities = sim.read_communities(args.communities) if args.communities else None
    requests, setup, readings, least_scale = open_replay(args, args.sample)
    setup = replace(setup, price=args.price, communities=communities, minimize=args.minimize or "")
    trace = RoutedTrace(requests, setup, progress=True)
    asked = Simulator(trace, names or _usual(args, trace), args.jobs, progress=True)
    advised = asked if args.slice else asked.with_slices_if_better()
    scales = args.scale or _scales(args, least_scale)
    simulation = advised.run(scales, explain=bool(args.html) or not args.json)
    accounts = [str(reading) for reading in readings]
    if least_scale is not None:
        accounts.append("with no --capacity, the cache holds about a tenth of what was requested")
    show([*accounts, *tables.facts(simulation)], aside=args.json)
    if args.json:
        # The results are those of the flags, even where the verdict is for slices.
        document = {"version": _JSON_VERSION, "files": [vars(reading) for reading in readings]}
        document |= asdict(simulation if advised is asked else asked.run(scales))
        document["sliced"] = None if advised is asked else asdict(simulation)
        print(json.dumps(document, indent=2))
    else:
        for title, rows in tables.titled(simulation):
            print(f"\n{title}\n{tables.render(rows)}")
    show((f"\n{paragraph}" for paragraph in verdict(simulation)), aside=args.json)
    if args.html:
        with writing(args.html) as file:
            file.write(sim.html_report(simulation, accounts))
    return 0


def _usual(args: argparse.Namespace, trace: RoutedTrace) -> list[str]:
    """Return the policies to replay if none was named."""
    names = ["socialcache", "adaptive"] if trace.has_hints or args.json else ["adaptive"]
    return [*names, "belady"] if args.json or args.html else names


def _scales(args: argparse.Namespace, least_scale: float | None) -> Sequence[float]:
    """Return the multiples of the capacity to replay if none was named."""
    curve = _CURVE if args.json or args.html else _SHORT_CURVE
    roomy = [] if least_scale is None else [scale for scale in curve if scale >= least_scale]
    return roomy or (_REPORT_SCALES if args.html else ())


def _share(text: str) -> float:
    if text.endswith("%"):
        return ranged(float, 0.0001, 100)(text[:-1]) / 100
    return ranged(float, 0.000001, 1)(text)


def _policies(lists: list[str]) -> list[str]:
    names = [name.strip().lower() for name in ",".join(lists).split(",") if name.strip()]
    for name in names:
        if name != "all":
            table.lookup(name)
    return table.names() if "all" in names else names
