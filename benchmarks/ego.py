"""Effective size beside networkx's, and the time that ``import socialcache`` adds."""

import random
import subprocess
import sys
from collections.abc import Callable
from timeit import repeat

import networkx as nx

from benchmarks.experiment import data, print_table
from socialcache import effective_size, effective_sizes, sim


def seconds(run: Callable[[], object], runs: int = 5) -> float:
    return min(repeat(run, number=1, repeat=runs))


def star(followers: int) -> "nx.DiGraph[int]":
    """Return user 0 and their followers, who each follow five of the others."""
    rng = random.Random(0)
    graph: nx.DiGraph[int] = nx.DiGraph()
    for user in range(1, followers + 1):
        graph.add_edges_from((user, other) for other in [0, *rng.sample(range(followers), 5)])
    return graph


def importing(module: str) -> float:
    return seconds(lambda: subprocess.run([sys.executable, "-c", f"import {module}"]), 20)


def main() -> None:
    small, large = (sim.read_graph(data(f"twitter-{size}.edges.gz")) for size in ("small", "large"))
    ours = seconds(lambda: effective_sizes(small))
    theirs = seconds(lambda: nx.effective_size(small, nodes=list(small)), 1)
    famous = star(100_000)
    rows = {
        "All users of twitter-small, networkx's per-node path": theirs,
        f"The same, `effective_sizes` ({theirs / ours:,.0f} times faster)": ours,
        "All users of twitter-large": seconds(lambda: effective_sizes(large), 2),
        "One generated user with 100,000 followers": seconds(lambda: effective_size(famous, 0)),
        "`import socialcache`, beyond `import cachetools`": (
            importing("socialcache") - importing("cachetools")
        ),
    }
    print_table(["Task", "Seconds"], ([task, f"{time:.3g}"] for task, time in rows.items()))


if __name__ == "__main__":
    main()
