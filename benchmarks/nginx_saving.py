"""Traces through real nginx: alone with a dry run beside it, and then with the policy attached."""

import argparse
import statistics
import tempfile
import time
from itertools import islice
from pathlib import Path

from socialcache import Weights
from socialcache.capacity import parse_bytes
from socialcache.sim import Request, read_graph, read_trace
from tests.adapters.nginx.rig import Nginx
from tests.adapters.sidecar.replay import predict, replay, with_boosts

from .experiment import data, print_table

RUNS = {"twitter-small": ("twitter-small", "15MB"), "twitter-feed": ("twitter-large", "50MB")}
VIEWS_A_SECOND = 600


def run(requests: list[Request], capacity: str, *, alone: bool) -> tuple[int, float, float]:
    """Return the bytes pulled, the folder's mean size, and the saving that our process printed."""
    # For a dry run, the printed configuration has the capacity as its max_size.
    options = ["--capacity", capacity, "--trace-time", "--levels", "1", *["--dry-run"] * alone]
    step, sizes = parse_bytes(capacity) / 100, []
    with tempfile.TemporaryDirectory() as prefix, Nginx(Path(prefix), *options) as nginx:
        with nginx.attached() as sidecar:
            due, woken_at = time.monotonic(), 0
            for number, response in enumerate(replay(nginx, requests)):
                # nginx looks at its size every 10 s, which here would be hours of the trace.
                # After a hit, it is sure to have stored the last miss.
                if alone and response.hit and nginx.origin.pulled > woken_at + step:
                    woken_at = nginx.origin.pulled
                    nginx.wake_manager()
                if number % 200 == 0:
                    sizes.append(nginx.size())
                due = max(due + 1 / VIEWS_A_SECOND, time.monotonic())
                time.sleep(max(due - time.monotonic(), 0))
        totals, full = sidecar.totals, sizes[len(sizes) // 2 :]
        saving = 1 - totals["fill_bytes"] / totals["lru_fill_bytes"]
        return nginx.origin.pulled, statistics.mean(full), saving


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=int, help="replay only so many requests of each trace")
    limit, rows = parser.parse_args().limit, []
    for name, (graph, capacity) in RUNS.items():
        trace = islice(read_trace(data(f"{name}.csv.gz")), limit)
        requests = with_boosts(trace, read_graph(data(f"{graph}.edges.gz")), Weights())
        ours, lru = (predict(requests, policy, capacity) for policy in ("adaptive", "lru"))
        alone, its_disk, dry = run(requests, capacity, alone=True)
        pulled, our_disk, live = run(requests, capacity, alone=False)
        disks = f"{its_disk / 1e6:.1f}, {our_disk / 1e6:.1f}"
        savings = 1 - pulled / alone, live, dry, 1 - ours / lru
        rows.append([f"{name}, {capacity}", disks, *(f"{saving:.1%}" for saving in savings)])
    head = ["Trace", "MB on disk: alone, with us", "Measured", "Reported", "Dry run", "Simulated"]
    print_table(head, rows)


if __name__ == "__main__":
    main()
