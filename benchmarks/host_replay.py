"""Traces through a real Varnish, alone and with adaptive attached, in the same storage."""

import argparse
import os
import tempfile
import time
from itertools import islice
from pathlib import Path

from socialcache import Weights
from socialcache.sim import Request, read_graph, read_trace
from tests.adapters.sidecar.replay import predict, replay, with_boosts
from tests.adapters.varnish.rig import Varnish

POLICY = "adaptive"
# Each trace's graph, and the storage of a middle tier in the simulator's figures for it.
TRACES = {"twitter-small": ("twitter-small", 15 * 10**6), "twitter-feed": ("twitter-large", 10**8)}


def run(requests: list[Request], storage: int, pace: int, *, alone: bool) -> tuple[int, float, int]:
    """Return the bytes pulled, the saving that we reported, and how often Varnish evicted."""
    # By default Varnish's LRU moves an object at most once in two seconds, which in a replay is an
    # age. That would flatter us.
    setup = {"storage": str(storage), "parameters": ["lru_interval=0"], "vcl": "", "alone": alone}
    with tempfile.TemporaryDirectory() as prefix, Varnish(Path(prefix), **setup) as varnish:
        options = ["--policy", POLICY, "--trace-time", "--state", prefix, *["--dry-run"] * alone]
        with varnish.attached(*options) as sidecar:
            due = time.monotonic()
            for _ in replay(varnish, requests):
                due = max(due + 1 / pace, time.monotonic())
                time.sleep(max(due - time.monotonic(), 0))
            time.sleep(0.2)
        saving = 1 - sidecar.totals["fill_bytes"] / sidecar.totals["lru_fill_bytes"]
        return varnish.origin.pulled, saving, varnish.counter("MAIN.n_lru_nuked")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="*", default=list(TRACES), metavar="TRACE")
    parser.add_argument("--limit", type=int, help="replay only so many requests of each")
    parser.add_argument("--storage", type=int, metavar="BYTES")
    parser.add_argument("--pace", type=int, default=1000, help="the most views a second")
    args = parser.parse_args()
    if "SOCIALCACHE_DATA" not in os.environ:
        raise SystemExit("set SOCIALCACHE_DATA to the folder of data sets (see docs/data.md)")
    data = Path(os.environ["SOCIALCACHE_DATA"])
    print("| Trace | Storage | Measured | Reported | Dry run | Simulated | Left to Varnish's LRU |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name in args.traces:
        graph, storage = read_graph(data / f"{TRACES[name][0]}.edges.gz"), TRACES[name][1]
        trace = islice(read_trace(data / f"{name}.csv.gz"), args.limit)
        requests, storage = with_boosts(trace, graph, Weights()), args.storage or storage
        alone, dry, evictions = run(requests, storage, args.pace, alone=True)
        pulled, live, left = run(requests, storage, args.pace, alone=False)
        ours, lru = (predict(requests, policy, f"{storage}B") for policy in (POLICY, "lru"))
        figures = 1 - pulled / alone, live, dry, 1 - ours / lru, left / max(evictions, 1)
        print(f"| {name} | {storage / 1e6:g} MB |", *(f"{each:.1%} |" for each in figures))


if __name__ == "__main__":
    main()
