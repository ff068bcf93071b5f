"""A trace through real nginx, beside the simulator's prediction and nginx's own eviction."""

import os
import tempfile
import time
from contextlib import nullcontext, suppress
from functools import cache
from itertools import islice
from pathlib import Path

from socialcache import Weights
from socialcache.capacity import parse_bytes
from socialcache.sim import Request, read_graph, read_trace
from tests.adapters.nginx.replay import predict, replay, with_boosts
from tests.adapters.nginx.rig import Nginx

RUNS = {"50MB": ["lru", "socialcache", "adaptive"], "10MB": ["socialcache"]}
REQUESTS = 14_000
VIEWS_A_SECOND = 1000


def run(requests: list[Request], capacity: str, policy: str | None) -> tuple[int, int]:
    """Return the bytes pulled and the folder's peak; with no policy, under nginx's ``max_size``."""
    options = "--capacity", capacity, "--levels", "none"
    printing = () if policy else ("--backstop", capacity)
    with (
        tempfile.TemporaryDirectory() as prefix,
        Nginx(Path(prefix), *options, printing=printing) as nginx,
        nginx.attached("--policy", policy, "--trace-time") if policy else nullcontext(),
    ):
        peak, due = 0, time.monotonic()
        size_of = cache(lambda name: (nginx.cache / name).stat().st_size)
        for response in replay(nginx, requests):
            if not response.hit:
                with suppress(FileNotFoundError):
                    peak = max(peak, sum(map(size_of, os.listdir(nginx.cache))))
            due = max(due + 1 / VIEWS_A_SECOND, time.monotonic())
            time.sleep(max(due - time.monotonic(), 0))
        return nginx.origin.pulled, peak


def main() -> None:
    if "SOCIALCACHE_DATA" not in os.environ:
        raise SystemExit("set SOCIALCACHE_DATA to the folder of data sets (see docs/data.md)")
    data = Path(os.environ["SOCIALCACHE_DATA"])
    trace = islice(read_trace(data / "twitter-feed.csv.gz"), REQUESTS)
    requests = with_boosts(trace, read_graph(data / "twitter-large.edges.gz"), Weights())
    print("| Capacity | Eviction | Pulled, MB | Simulated, MB | Difference | Folder's peak |")
    print("|--:|---|--:|--:|--:|--:|")
    for capacity, policies in RUNS.items():
        for policy in (*policies, None):
            pulled, peak = run(requests, capacity, policy)
            predicted = predict(requests, policy or "lru", capacity)
            label = f"`{policy}`" if policy else "nginx's own (simulated as `lru`)"
            print(
                f"| {capacity} | {label} | {pulled / 1e6:,.1f} | {predicted / 1e6:,.1f}"
                f" | {pulled / predicted - 1:+.1%} | {peak / parse_bytes(capacity):.1%} |"
            )


if __name__ == "__main__":
    main()
