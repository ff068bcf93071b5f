"""Find the weights of Equation 1 that move the fewest bytes, by hill climbing with restarts.

The weights are chosen on the early part of the trace, and reported on the rest.

example:
  socialcache tune trace.csv --graph follows.txt --capacity 1.5MB,15MB --output weights.toml
"""

import argparse
import json
from dataclasses import asdict

from .. import sim
from ..sim.report import tables
from ..weights_file import save_weights
from ._replay import add_replay_options, open_replay
from .inputs import check_files, ranged, show, tidy_on_sigterm

_JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="write the weights, for clients and for --weights")
    add(
        "--early",
        type=ranged(float, 0.01, 0.99),
        default=0.5,
        metavar="SHARE",
        help="of the trace, on which to choose (default: %(default)s)",
    )
    add(
        "--restarts",
        type=ranged(int, 0, 1000),
        default=3,
        metavar="N",
        help="climbs from random weights, after the one from --weights (default: %(default)s)",
    )
    add("--seed", type=int, default=0, metavar="N", help="of the restarts (default: %(default)s)")
    add_replay_options(parser)


@tidy_on_sigterm()
def run(args: argparse.Namespace) -> int:
    check_files([*args.trace, args.graph, args.places, args.topology], [args.output, "-"])
    trace, setup, readings, _ = open_replay(args)
    tuning = sim.tune(
        trace,
        setup,
        early=args.early,
        restarts=args.restarts,
        seed=args.seed,
        jobs=args.jobs,
        progress=True,
    )
    capacity = ",".join(str(tier[0].capacity) for tier in setup.tree().tiers)
    show([*readings, *tuning.notes, f"tuned for a capacity of {capacity}"], aside=args.json)
    if args.json:
        print(json.dumps({"version": _JSON_VERSION, **asdict(tuning)}, indent=2))
    else:
        _print(tuning)
    if args.output:
        save_weights(tuning.tuned.weights, args.output)
    return 0


def _print(tuning: sim.Tuning) -> None:
    lru = tuning.lru
    rows = [["policy", "social", "size", "distance", "early fill", "vs LRU", "rest fill", "vs LRU"]]
    for name, score in {"lru": lru, "start": tuning.start, "tuned": tuning.tuned}.items():
        rows.append(
            [
                name,
                *(f"{weight:g}" for weight in vars(score.weights).values()),
                *tables.fill(score.early_fill_bytes, lru.early_fill_bytes),
                *tables.fill(score.rest_fill_bytes, lru.rest_fill_bytes),
            ]
        )
    print(f"chosen on {tuning.early_requests:,} requests, tried on {tuning.rest_requests:,} more")
    print(f"\n{tables.render(rows)}")
    if tuning.tuned.rest_fill_bytes > min(lru.rest_fill_bytes, tuning.start.rest_fill_bytes):
        print("\nThe tuned weights are not the best on the rest of the trace: they may not last.")
