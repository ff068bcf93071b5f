"""Rerun each paper's main experiment: ``python -m benchmarks.papers [NAME ...]``."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import fmean

from benchmarks.experiment import JOBS, data, print_table
from socialcache import Weights, sim
from socialcache.graph import METRICS

Rows = Iterator[list[object]]

SEEDS = range(3)


def socialcache() -> None:
    """Tables 1 and 3: the authors' trace, topology and weights, in caches that count objects."""
    graph = sim.read_graph(data("twitter-small.edges.gz"))
    requests = list(sim.read_trace(data("twitter-small.timeline.txt.gz")))
    setup = sim.Setup(graph=graph)
    results = sim.simulate(requests, ["random", "fifo", "lru-social", "socialcache"], setup).results
    sizes_only = replace(setup, weights=Weights(social=0, size=50.5))
    result = sim.simulate(requests, ["socialcache"], sizes_only)["socialcache"]
    results.append(replace(result, policy="socialcache, size weight only"))
    print_table(
        ["Policy", "Edge GB", "Middle GB", "Top GB", "All GB", "Hits"],
        (
            [r.policy, *(f"{m.paper_traffic_gb:.3f}" for m in (*r.tiers, r)), f"{r.hit_ratio:.2%}"]
            for r in results
        ),
    )


def metrics() -> None:
    """Table 2: each metric's traffic over LRU's, with the default weights in the metric's unit."""

    def row(metric: str) -> list[object]:
        cells: list[object] = [metric]
        for graph, requests, capacity in cases:
            setup = sim.Setup(graph=graph, metric=metric, capacity=capacity)
            lru, ours = sim.simulate(requests, ["socialcache"], setup).results
            cells.append(f"{ours.fill_bytes / lru.fill_bytes:.3f}")
        return cells

    small = sim.read_graph(data("twitter-small.edges.gz"))
    timeline = list(sim.read_trace(data("twitter-small.timeline.txt.gz")))
    built = sim.builtin_graph(1000)
    cases = [
        (small, timeline, "15,150"),
        (small, timeline, "1.5MB,15MB"),
        (built, list(sim.geo_workload(built, 30_000)), "2.5MB,25MB"),
    ]
    header = ["TwitterSmall, objects", "TwitterSmall, bytes", "geo, built-in graph, bytes"]
    print_table(["Metric", *header], map(row, METRICS))


def lru_social() -> None:
    """Figures 4 and 5: hit ratios on the Facebook graph, with bursts a cache or two apart."""
    graph = sim.read_graph(data("facebook.edges.gz"))
    policies = ["lru", "lru-social", "belady"]

    def rows() -> Rows:
        for social, caches in ((0.3, 1), (0.5, 1), (0.3, 2)):
            for size in (5, 10, 20, 40):
                setup = sim.Setup(topology="single", capacity=str(size))
                workloads = (
                    sim.lru_social_workload(graph, seed=seed, social=social, gap=caches * size)
                    for seed in SEEDS
                )
                runs = [sim.simulate(requests, policies, setup) for requests in workloads]
                yield [social, caches * size, size, *_hit_ratios(runs, policies)]

    print_table(["Social share", "Gap", "Cache", *policies], rows())


def geo() -> None:
    """Figures 11 to 13: the gain in hits from each weight, over 19 clusters of unequal sizes."""
    graph = sim.read_graph(data("brightkite.edges.gz"))
    places = sim.read_places(data("brightkite.users.csv.gz"))
    topology = Path(__file__).with_name("limelight.toml")
    setup = sim.Setup(topology=topology, graph=graph, places=places, write_through=False)
    bases, weights = ("lru", "lfu", "mixed"), ("geosocial", "geocascade")
    policies = [*bases, *(f"{weight}-{base}" for weight in weights for base in bases)]
    scales = (0.02, 1)

    def rows() -> Rows:
        for view in (0.05, 0.3):
            requests = sim.geo_workload(graph, places=places, view=view)
            curves = sim.simulate(requests, policies, setup, scales=scales, jobs=JOBS).curves
            for scale, base in product(scales, bases):
                at = {result.policy: result for result in curves if result.scale == scale}
                gains = [at[f"{weight}-{base}"].hits / at[base].hits - 1 for weight in weights]
                capacity, hits = at[base].tiers[0].capacity, f"{at[base].hit_ratio:.1%}"
                yield [view, capacity, base, hits, *(f"{gain:+.0%}" for gain in gains)]

    print_table(["Chance of a view", "Clusters", "Policy", "Hits, no weight", *weights], rows())


def bingo() -> None:
    """Hit ratios on Bingo's generator, with its communities given and detected."""
    communities = sim.bingo_communities()
    policies, sizes = ["lru", "mpc", "bingo", "belady"], (5, 10, 20, 50, 100)

    def rows() -> Rows:
        for batch in (2000, 8000):
            requests = list(sim.bingo_workload(communities, batch=batch))
            setup = sim.Setup(topology="single", capacity="1")
            given = replace(setup, communities=communities)
            results = sim.simulate(requests, policies, given, scales=sizes, jobs=JOBS).curves
            detected = sim.simulate(requests, ["bingo"], setup, scales=sizes, jobs=JOBS).curves
            results += [result for result in detected if result.policy == "bingo"]
            for size in sizes:
                yield [batch, size, *(f"{r.hit_ratio:.1%}" for r in results if r.scale == size)]

    print_table(["Batch", "Cache", *policies, "bingo, detected"], rows())


def _hit_ratios(runs: list[sim.Simulation], policies: list[str]) -> list[str]:
    return [f"{fmean(run[policy].hit_ratio for run in runs):.1%}" for policy in policies]


EXPERIMENTS = {
    function.__name__.replace("_", "-"): function
    for function in (socialcache, metrics, lru_social, geo, bingo)
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(EXPERIMENTS):
        sys.exit(f"choose from {', '.join(EXPERIMENTS)}")
    for name in sys.argv[1:] or EXPERIMENTS:
        print(f"\n## {name}\n\n{EXPERIMENTS[name].__doc__}")
        EXPERIMENTS[name]()
