"""Show the idea in three tiers of real proxies on loopback, and compare the policies.

  socialcache demo
  socialcache demo --trace trace.csv.gz --graph follows.edges.gz --limit 5000

Each policy gets its own origin and chain, and every body is checked. With no trace it makes a
small feed of images and clips. With a trace, or with --json, only the comparison runs. Links have
real delays, so allow about a minute for 1,000 requests; for a whole trace, 'socialcache simulate'
takes seconds.
"""

import argparse
import json
import signal
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain, islice
from typing import Any

import networkx as nx

from socialcache.cli.inputs import check_files, ranged, show
from socialcache.options import parse_slice
from socialcache.policies import table
from socialcache.sim import (
    Request,
    Setup,
    Simulation,
    builtin_graph,
    read_graph,
    read_trace,
    simulate,
    socialcache_workload,
)
from socialcache.sim.config import counts_objects
from socialcache.sim.request import Uncacheable
from socialcache.sim.workloads.video import scaled_down, video_workload
from socialcache.slices import DEFAULT_SLICE, covering, extent
from socialcache.weights_file import parse_weights

from ..demo import text
from ..demo.comparison import Comparison, Run, compare
from ..demo.illustration import illustrate

_REQUESTS = 900
_LONGER = 20_000
# The generated feed and its slices are this many times smaller than life, to be quick.
_SCALE = 16
_SLICE = DEFAULT_SLICE // _SCALE
# The edges turn over many times, and the middle tier has room for the largest clip whole.
_CAPACITY = "1MB,10MB"
# The demo's own clients forge nothing, and the paper's weights give boosts of hours.
_MAX_BOOST = 10**9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--trace", metavar="FILE", help="requests, in any format that 'socialcache simulate' reads")
    add("--graph", metavar="FILE", help="an edge list, in which 'a b' means that a follows b")
    add(
        "--limit",
        metavar="N",
        type=ranged(int, 1, 10**9),
        help=f"send only the first N requests (default: all of a trace, or {_REQUESTS} generated)",
    )
    add(
        "--policy",
        metavar="LIST",
        default="socialcache,adaptive",
        help="the policies to compare with lru (default: %(default)s)",
    )
    add(
        "--minimize",
        choices=table.MINIMIZE,
        help="what adaptive pulls least of (default: the topology's, or bytes)",
    )
    add("--topology", metavar="FILE", default="paper", help="a file, 'paper' (default) or 'line'")
    add(
        "--capacity",
        metavar="LIST",
        help="from the edge up, as in 1.5MB,15MB or 15,150 (objects); a tier left out is unlimited"
        f" (default: the topology's, or {_CAPACITY} for generated requests on the paper's tree)",
    )
    add(
        "--slice",
        metavar="SIZE",
        help=f"or 'off' (default: {_SLICE // 1024}KiB for generated requests,"
        f" {DEFAULT_SLICE // 2**20}MiB for a trace with ranges, and off for any other)",
    )
    add("--weights", help="social=90,size=50.5,distance=0.05, or a file from 'socialcache tune'")
    add(
        "--details",
        action="store_true",
        help="add the settings, latency, tiers and whole files",
    )
    add("--json", action="store_true", help="print one JSON object in place of the text")


def run(args: argparse.Namespace) -> int:
    check_files([args.trace, args.graph, args.topology, args.weights], [])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    graph = None if args.graph is None else read_graph(args.graph)
    readings = [graph.graph["reading"]] if graph else []
    capacity = args.capacity
    slice_size: int | None
    if args.trace is None:
        workload = f"requests generated over {args.graph or 'a built-in graph'}, at 1/{_SCALE} size"
        graph = graph or builtin_graph()
        requests = list(_feed(graph, args.limit or _REQUESTS))
        slice_size = _SLICE
        if capacity is None and args.topology == "paper":
            capacity = _CAPACITY
    else:
        workload = f"requests from {args.trace}"
        trace = read_trace(args.trace)
        readings.append(trace.reading)
        requests = list(islice((r for r in trace if not isinstance(r, Uncacheable)), args.limit))
        slice_size = DEFAULT_SLICE if any(map(_is_ranged, requests)) else None
    setup = Setup(
        topology=Setup(topology=args.topology, capacity=capacity).tree(),
        graph=graph,
        weights=None if args.weights is None else parse_weights(args.weights),
        max_boost=_MAX_BOOST,
        minimize=args.minimize or "",
        slice=slice_size if args.slice is None else parse_slice(args.slice),
    )
    policies = list(dict.fromkeys(["lru", *map(str.strip, args.policy.lower().split(","))]))
    # Where a limit counts objects, a slice counts as one, so the two LRUs would differ in size.
    comparable = setup.slice is not None and not counts_objects(setup.tree())
    whole = comparable and (args.json or args.details)
    comparison = compare(requests, policies, setup, whole=whole, progress=True)
    if readings:
        show(readings, aside=True)
    details = ["", *text.details(comparison, setup.slice)] if args.details else []
    if args.json:
        print(_json(comparison, workload, setup.slice))
    elif args.trace is None:
        assert graph is not None
        longer = simulate(_feed(graph, _LONGER), policies, setup)
        show(text.story({policy: illustrate(policy) for policy in ("lru", "socialcache")}))
        print(f"\n2. MEASURED in real caches: {len(requests):,} generated requests for media")
        show([*text.measured(comparison, longer), *details, ""])
        show(text.paper(_the_papers_set_up()))
        print("\nTo learn what you would save, run: socialcache simulate access.log")
    else:
        show([f"{len(requests):,} {workload}", *text.measured(comparison), *details])
        print("A short run is a small sample: 'socialcache simulate' replays a whole trace.")
    return 0


def _feed(graph: "nx.DiGraph[str]", length: int) -> Iterator[Request]:
    """Yield the start of the generated feed, in which players ask for one slice at a time.

    No node then reads ahead of a viewer, so no count depends on the machine's timing.
    """
    views = scaled_down(video_workload(graph, length), _SCALE)
    return islice(chain.from_iterable(map(_by_slice, views)), length)


def _by_slice(request: Request) -> Iterator[Request]:
    if request.post or request.size <= _SLICE:
        yield request._replace(offset=0, length=None)
        return
    stop = request.size if request.length is None else request.offset + request.length
    for index in covering(request.offset, stop, _SLICE):
        start, end = extent(index, request.size, _SLICE)
        yield request._replace(offset=start, length=end - start)


def _the_papers_set_up() -> Simulation:
    """Simulate the paper's workload on its tree, with its weights and its limits in objects."""
    graph = builtin_graph()
    return simulate(socialcache_workload(graph), ["socialcache"], Setup(graph=graph))


def _is_ranged(request: Request) -> bool:
    return request.offset > 0 or request.length not in (None, request.size)


def _json(comparison: Comparison, workload: str, slice_size: int | None) -> str:
    def result(run: Run) -> dict[str, Any]:
        shared = ("lookups", "hits", "hit_ratio", "byte_hit_ratio", "fill_bytes")
        counts = asdict(run.counts)
        return {
            **{key: counts[key] for key in ("policy", *shared, "paper_traffic_gb")},
            "latency_ms": run.mean_ms,
            "latency_p95_ms": run.p95_ms,
            "tiers": [
                {key: tier[key] for key in ("name", "capacity", "counted", *shared)}
                for tier in counts["tiers"]
            ],
            "nodes": counts["nodes"],
        }

    document = {
        "version": 1,
        "workload": workload,
        "posts": comparison.posts,
        "views": comparison.views,
        "weights": asdict(comparison.weights),
        "slice": slice_size,
        "results": list(map(result, comparison.runs)),
        "lru_whole_objects": comparison.whole and result(comparison.whole),
        "notes": comparison.notes,
    }
    return json.dumps(document, indent=2)
