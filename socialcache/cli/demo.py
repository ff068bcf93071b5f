"""Post and view real bytes through a chain of proxies on loopback, and compare policies.

  socialcache demo
  socialcache demo --trace trace.csv.gz --graph follows.edges.gz --limit 5000

Each policy gets its own origin and chain, and every body is checked. With no trace it makes a
small workload. Links have real delays, so allow about 40 seconds for 1,000 requests; for a whole
trace, 'socialcache simulate' gives the same counts in seconds.
"""

import argparse
import json
import signal
import sys
from collections.abc import Iterable
from dataclasses import asdict
from itertools import islice, zip_longest
from typing import Any

from socialcache_adapters.chain.demo import Comparison, Run, compare

from ..errors import InputError
from ..sim import Request, Setup, builtin_graph, read_graph, read_trace, socialcache_workload
from ..weights_file import parse_weights

_REQUESTS = 400
# Small enough that so few requests fill the caches.
_CAPACITY = "300kB,1MB"
# The demo's own clients forge nothing, and the paper's weights give boosts of hours.
_MAX_BOOST = 10**9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--trace", metavar="FILE", help="requests, in any format that 'socialcache simulate' reads")
    add("--graph", metavar="FILE", help="an edge list, in which 'a b' means that a follows b")
    add(
        "--limit",
        metavar="N",
        type=int,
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
    add("--weights", help="social=90,size=50.5,distance=0.05, or a file from 'socialcache tune'")
    add("--json", action="store_true", help="print one JSON object in place of the table")


def run(args: argparse.Namespace) -> int:
    if args.limit is not None and not 0 < args.limit <= sys.maxsize:
        raise InputError(f"--limit must be a count from 1 up, not {args.limit}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    graph = None if args.graph is None else read_graph(args.graph)
    capacity = args.capacity
    requests: Iterable[Request]
    if args.trace is None:
        workload = f"requests generated over {args.graph or 'a built-in graph'}"
        graph = graph or builtin_graph()
        requests = socialcache_workload(graph, args.limit or _REQUESTS)
        if capacity is None and args.topology == "paper":
            capacity = _CAPACITY
    else:
        workload = f"requests from {args.trace}"
        requests = islice(read_trace(args.trace), args.limit)
    setup = Setup(
        topology=args.topology,
        capacity=capacity,
        graph=graph,
        weights=None if args.weights is None else parse_weights(args.weights),
        max_boost=_MAX_BOOST,
    )
    policies = list(dict.fromkeys(["lru", *map(str.strip, args.policy.lower().split(","))]))
    print(f"Sending {workload} through a chain for each of {', '.join(policies)}.", file=sys.stderr)
    comparison = compare(requests, policies, setup, progress=True)
    print(_json(comparison, workload) if args.json else _report(comparison, workload))
    return 0


def _json(comparison: Comparison, workload: str) -> str:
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
        "results": list(map(result, comparison.runs)),
        "notes": comparison.notes,
    }
    return json.dumps(document, indent=2)


def _report(comparison: Comparison, workload: str) -> str:
    lru, *others = comparison.runs
    tiers = lru.counts.tiers
    rows = [["policy", "", *(tier.name for tier in tiers), "fill MB", "mean ms", "p95 ms"]]
    for run in comparison.runs:
        own = run.counts.tiers
        totals = f"{run.counts.fill_bytes / 1e6:,.1f}", f"{run.mean_ms:.0f}", f"{run.p95_ms:.0f}"
        rows.append([run.counts.policy, "hits", *(f"{tier.hits:,}" for tier in own), *totals])
        rows.append(["", "MB pulled", *(f"{tier.fill_bytes / 1e6:,.1f}" for tier in own)])
    weights = ", ".join(f"{name} {w:g}" for name, w in asdict(comparison.weights).items())
    return "\n".join(
        [
            f"{comparison.posts + comparison.views:,} {workload}: {comparison.posts:,} posts and"
            f" {comparison.views:,} views, with every body correct.",
            f"Capacity: {', '.join(f'{tier.name} {tier.capacity}' for tier in tiers)}.",
            f"Weights: {weights}.",
            "",
            *_aligned(rows),
            "",
            "Fill is what views pulled over the counted links; less is better.",
            *(_verdict(run, lru) for run in others),
            *(f"Note: {note}." for note in comparison.notes),
            "A short run is a small sample. To judge a policy, use 'socialcache simulate'.",
        ]
    )


def _verdict(run: Run, lru: Run) -> str:
    change = run.counts.fill_bytes / lru.counts.fill_bytes - 1 if lru.counts.fill_bytes else 0
    if abs(change) < 0.0005:
        return f"{run.counts.policy} tied with lru."
    outcome, amount = ("beat", "fewer") if change < 0 else ("lost to", "more")
    return f"{run.counts.policy} {outcome} lru, moving {abs(change):.1%} {amount} bytes."


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    return [
        "  ".join(
            cell.ljust(widths[index]) if index < 2 else cell.rjust(widths[index])
            for index, cell in enumerate(row)
        )
        for row in rows
    ]
