"""Where the adaptive policy might lose: fill bytes over LRU's at other sizes, hints and traffic."""

import random
from collections.abc import Iterable, Iterator
from typing import Any

from benchmarks.contenders import Spoilt, traces
from benchmarks.experiment import JOBS, print_table
from socialcache import sim
from socialcache.policies.table import lookup

SCALES = (0.25, 1, 4)
LENGTH = 40_000
HINTS: dict[str, Any] = {"as given": lookup("adaptive")}
HINTS |= {how: Spoilt(how) for how in ("no hints", "shuffled", "all maximal")}


def views(keys: Iterable[int]) -> Iterator[sim.Request]:
    for time, key in enumerate(keys):
        size = int(random.Random(key).lognormvariate(11.12, 0.88))
        yield sim.Request(time, False, None, str(key), size)


def zipf(exponent: float, moves_every: int = LENGTH) -> Iterator[int]:
    weights = [rank**-exponent for rank in range(1, 10_001)]
    ranks = random.Random(0).choices(range(len(weights)), weights, k=LENGTH)
    return (rank + len(weights) * (step // moves_every) for step, rank in enumerate(ranks))


def scanned(keys: Iterable[int]) -> Iterator[int]:
    return (-step if step % 10_000 > 7000 else key for step, key in enumerate(keys))


def recency_only() -> Iterator[int]:
    """Only an object's depth in the LRU stack decides its chance, so LRU is the best there is."""
    rng, stack = random.Random(0), list(range(2000))
    for _ in range(LENGTH):
        stack.insert(0, stack.pop(int(rng.expovariate(1 / 50))))
        yield stack[0]


def generated() -> Iterator[tuple[str, Iterable[sim.Request], sim.Setup]]:
    graph = sim.builtin_graph()
    tree = sim.Setup(graph=graph, capacity="1.5MB,15MB")
    yield "generate socialcache", sim.socialcache_workload(graph), tree
    yield "generate geo", sim.geo_workload(graph), tree
    yield "generate lru-social", sim.lru_social_workload(graph), tree
    yield "generate bingo", sim.bingo_workload(sim.bingo_communities()), tree
    one = sim.Setup(topology="single", capacity="5MB")
    yield "Zipf 0.7", views(zipf(0.7)), one
    yield "Zipf 1.1", views(zipf(1.1)), one
    yield "Zipf 0.9 with scans", views(scanned(zipf(0.9))), one
    yield "Zipf 0.9, replaced every 4,000", views(zipf(0.9, 4000)), one
    yield "recency alone", views(recency_only()), one


def rows(cases: Iterable[tuple[str, Any, sim.Setup]], hints: list[str]) -> Iterator[list[str]]:
    for name, requests, setup in cases:
        recipes = {how: HINTS[how] for how in hints}
        curves = sim.simulate(requests, recipes, setup, scales=SCALES, jobs=JOBS).curves
        fill = {(result.policy, result.scale): result.fill_bytes for result in curves}
        for how in hints:
            yield [name, how, *(f"{fill[how, x] / fill['lru', x]:.3f}" for x in SCALES)]


if __name__ == "__main__":
    header = ["Workload", "Hints", *(f"{scale:g} x capacity" for scale in SCALES)]
    print_table(header, rows(generated(), ["as given"]))
    print_table(header, rows(traces(), list(HINTS)))
