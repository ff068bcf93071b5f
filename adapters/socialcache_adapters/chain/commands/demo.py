"""Post and view real bytes through a chain of proxies on loopback, and compare policies.

  socialcache demo
  socialcache demo --trace trace.csv.gz --graph follows.edges.gz --limit 5000

Each policy gets its own origin and chain, and every body is checked. With no trace it makes a
small feed of images and clips. One more chain runs LRU on whole objects, to tell what slices save
from what a policy saves. Links have real delays, so allow about a minute for 1,000 requests; for
a whole trace, 'socialcache simulate' takes seconds.
"""

import argparse
import json
import signal
from dataclasses import asdict
from itertools import islice
from typing import Any

from socialcache.capacity import Capacity
from socialcache.cli.inputs import check_files, ranged, show
from socialcache.options import parse_slice
from socialcache.sim import Request, Result, Setup, builtin_graph, read_graph, read_trace, simulate
from socialcache.sim.config import counts_objects
from socialcache.sim.report.tables import fill, render
from socialcache.sim.workloads.video import scaled_down, video_workload
from socialcache.slices import DEFAULT_SLICE
from socialcache.weights_file import parse_weights

from ..demo import Comparison, Run, compare

_REQUESTS = 500
_LONGER = 20_000
# The generated feed and its slices are this many times smaller than life, to be quick.
_SCALE = 16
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
        help=f"or 'off' (default: {DEFAULT_SLICE // _SCALE // 1024}KiB for generated requests,"
        f" {DEFAULT_SLICE // 2**20}MiB for a trace with ranges, and off for any other)",
    )
    add("--weights", help="social=90,size=50.5,distance=0.05, or a file from 'socialcache tune'")
    add("--json", action="store_true", help="print one JSON object in place of the table")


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
        requests = list(scaled_down(video_workload(graph, args.limit or _REQUESTS), _SCALE))
        slice_size = DEFAULT_SLICE // _SCALE
        if capacity is None and args.topology == "paper":
            capacity = _CAPACITY
    else:
        workload = f"requests from {args.trace}"
        trace = read_trace(args.trace)
        readings.append(trace.reading)
        requests = list(islice(trace, args.limit))
        slice_size = DEFAULT_SLICE if any(map(_is_ranged, requests)) else None
    setup = Setup(
        topology=Setup(topology=args.topology, capacity=capacity).tree(),
        graph=graph,
        weights=None if args.weights is None else parse_weights(args.weights),
        max_boost=_MAX_BOOST,
        slice=slice_size if args.slice is None else parse_slice(args.slice),
    )
    policies = list(dict.fromkeys(["lru", *map(str.strip, args.policy.lower().split(","))]))
    # Where a limit counts objects, a slice counts as one, so the two LRUs would differ in size.
    whole = setup.slice is not None and not counts_objects(setup.tree())
    comparison = compare(requests, policies, setup, whole=whole, progress=True)
    if readings:
        show(readings, aside=True)
    if args.json:
        print(_json(comparison, workload, setup.slice))
        return 0
    show([*_report(comparison, workload, setup.slice), ""])
    if graph and args.trace is None:
        longer = scaled_down(video_workload(graph, _LONGER), _SCALE)
        print(f"A short run is a small sample. Simulated over {_LONGER:,} such requests:")
        show(_verdicts(simulate(longer, policies, setup).results, _baseline(comparison)))
    else:
        print("A short run is a small sample: 'socialcache simulate' replays a whole trace.")
    return 0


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


def _report(comparison: Comparison, workload: str, slice_size: int | None) -> list[str]:
    whole, lru = comparison.whole, comparison.runs[0].counts
    runs = {"lru, whole objects": whole} if whole else {}
    runs |= {run.counts.policy + (", slices" if whole else ""): run for run in comparison.runs}
    tiers = lru.tiers
    by_tier = [
        [tier.name, label, f"{tier.hits:,}", *fill(tier.fill_bytes, base.fill_bytes)]
        for level, base in enumerate(tiers)
        for label, run in runs.items()
        for tier in [run.counts.tiers[level]]
    ]
    totals = [
        [label, *fill(counts.fill_bytes, lru.fill_bytes)]
        + [f"{milliseconds:.0f} ms" for milliseconds in latency]
        for label, (counts, *latency) in runs.items()
    ]
    baseline = _baseline(comparison)
    versus = "vs " + baseline.replace("lru", "LRU")
    return [
        f"{comparison.posts + comparison.views:,} {workload}",
        f"posts: {comparison.posts:,}; views: {comparison.views:,}, with every body correct",
        *comparison.notes,
        "capacity of each node: " + "; ".join(f"{tier.name} {tier.capacity}" for tier in tiers),
        f"slices: {Capacity(slice_size, in_bytes=True) if slice_size else 'off'}",
        "weights: " + ",".join(f"{k}={v:g}" for k, v in asdict(comparison.weights).items()),
        "",
        render([["tier", "policy", "hits", "pulled from above", versus], *by_tier]),
        "",
        render([["policy", "fill", versus, "mean latency", "95th percentile"], *totals]),
        "",
        "Fill is what views pulled over the counted links; less is better.",
        *([_verdict(baseline, lru, "lru on whole objects", whole.counts)] if whole else []),
        *_verdicts([run.counts for run in comparison.runs], baseline),
    ]


def _baseline(comparison: Comparison) -> str:
    return "lru on slices" if comparison.whole else "lru"


def _verdicts(results: list[Result], baseline: str) -> list[str]:
    lru, *others = results
    return [_verdict(result.policy, result, baseline, lru) for result in others]


def _verdict(name: str, result: Result, rival: str, base: Result) -> str:
    change = result.fill_bytes / base.fill_bytes - 1 if base.fill_bytes else 0
    if abs(change) < 0.0005:
        return f"{name} tied with {rival}."
    outcome, amount = ("beat", "fewer") if change < 0 else ("lost to", "more")
    return f"{name} {outcome} {rival}, moving {abs(change):.1%} {amount} bytes."
