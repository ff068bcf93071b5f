"""Replay access logs or a trace through a cache, and say what each policy would save over LRU.

A log with no places is replayed through one cache, at several sizes unless you give --capacity.

examples:
  socialcache simulate /var/log/nginx/access.log*
  socialcache simulate access.log.gz --capacity 500MB --html report.html
  socialcache simulate trace.csv --graph follows.txt --capacity 1.5MB,15MB
"""

import argparse
import json
from dataclasses import asdict, replace

from .. import sim
from ..policies import table
from ..sim.report import tables
from ..sim.report.verdict import verdict
from ..textfile import writing
from ._replay import add_replay_options, open_replay
from .inputs import check_files, ranged, show, tidy_on_sigterm

_USEFUL = "socialcache,adaptive,belady"
_REPORT_SCALES = (0.25, 0.5, 2, 4)
_JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--policy",
        nargs="?",
        action="append",
        const=_USEFUL,
        metavar="NAME,...",
        help=f"what to compare with LRU (default: {_USEFUL}): all, {', '.join(table.names())}",
    )
    add(
        "--minimize",
        choices=table.MINIMIZE,
        default=sim.Setup.minimize,
        help="what the adaptive policy saves (default: %(default)s)",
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
    names = _policies(args.policy or [_USEFUL])
    communities = sim.read_communities(args.communities) if args.communities else None
    trace, setup, readings, curve = open_replay(args, args.sample)
    simulation = sim.simulate(
        trace,
        names,
        replace(setup, price=args.price, communities=communities, minimize=args.minimize),
        scales=args.scale or curve or (_REPORT_SCALES if args.html else ()),
        jobs=args.jobs,
        progress=True,
        explain=bool(args.html) or not args.json,
    )
    accounts = [str(reading) for reading in readings]
    if curve is not None:
        accounts.append("with no --capacity, the cache holds about a tenth of what was requested")
    show([*accounts, *tables.facts(simulation)], aside=args.json)
    if args.json:
        files = [vars(reading) for reading in readings]
        print(
            json.dumps({"version": _JSON_VERSION, "files": files, **asdict(simulation)}, indent=2)
        )
    else:
        for title, rows in tables.titled(simulation):
            print(f"\n{title}\n{tables.render(rows)}")
    show((f"\n{paragraph}" for paragraph in verdict(simulation)), aside=args.json)
    if args.html:
        with writing(args.html) as file:
            file.write(sim.html_report(simulation, accounts))
    return 0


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
