"""Speed, hit ratio and memory of the drop-in classes, beside their peers."""

import gc
import random
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from operator import truediv
from statistics import mean, median
from typing import Any

import cachetools
import pytest

from benchmarks.caches import CONTENDERS, HINTS, PEER, SIZES, read, serve, store, zipf
from benchmarks.conftest import Record
from socialcache import Hint

ROUNDS = 11
STEPS = 10_000

pytestmark = [
    pytest.mark.parametrize("name", CONTENDERS),
    pytest.mark.parametrize("size", SIZES),
    pytest.mark.benchmark(timer=time.process_time),
]

Loop = Callable[[Sequence[int]], object]
"""It may return how many of the keys missed."""
Timed = Callable[[str, Callable[[str], Loop], Sequence[int]], None]


def filled(name: str, size: int) -> tuple[Any, list[Hint]]:
    cache, hints = CONTENDERS[name].build(size), CONTENDERS[name].hints(size)
    store(cache, hints, reversed(range(size)))
    return cache, hints


@pytest.fixture
def timed(benchmark: Any, record: Record, name: str, size: int) -> Timed:
    """Time a loop over fresh keys each round, after as many rounds of warm-up.

    The peer runs just before each round, so that a machine whose speed drifts slows both alike.
    """

    def run(title: str, loop_of: Callable[[str], Loop], keys: Sequence[int]) -> None:
        peer, peer_times = loop_of(PEER), list[float]()

        def setup() -> tuple[tuple[Sequence[int]], dict[str, Any]]:
            part = keys[len(peer_times) * STEPS :][:STEPS]
            start = time.process_time()
            peer(part)
            peer_times.append(time.process_time() - start)
            return (part,), {}

        loop, misses = loop_of(name), []
        benchmark.group = f"{title}, {size:,} entries"
        benchmark.pedantic(
            lambda part: misses.append(loop(part)), setup=setup, rounds=ROUNDS, warmup_rounds=ROUNDS
        )
        times = benchmark.stats["data"]
        ratio = median(map(truediv, times, peer_times[ROUNDS:]))
        figure = f"{median(times) / STEPS * 1e9:,.0f} ns" if name == PEER else f"{ratio:.2f} x"
        if isinstance(misses[0], int):
            hit_ratio = benchmark.extra_info["hit_ratio"] = 1 - mean(misses[ROUNDS:]) / STEPS
            figure += f", {hit_ratio:.1%} hits"
        record(title, name, size, figure)

    return run


def test_hit(timed: Timed, size: int) -> None:
    keys = random.Random(0).choices(range(size), k=2 * ROUNDS * STEPS)
    timed("Hit", lambda name: partial(read, filled(name, size)[0]), keys)


def test_insert(timed: Timed, size: int) -> None:
    keys = range(size, size + 2 * ROUNDS * STEPS)
    timed("Insert with eviction", lambda name: partial(store, *filled(name, size)), keys)


def test_mix(timed: Timed, size: int) -> None:
    keys = zipf(size, 2 * ROUNDS * STEPS)
    timed("Zipf mix", lambda name: partial(serve, *filled(name, size)), keys)


def test_cached(timed: Timed, name: str, size: int) -> None:
    if name == "theine":
        pytest.skip("theine is not a mapping")

    def loop_of(name: str) -> Loop:
        hints = CONTENDERS[name].hints(size)
        options = {"gethint": lambda key, value: hints[value % HINTS]} if hints else {}
        function = cachetools.cached(CONTENDERS[name].build(size, **options))(abs)
        list(map(function, reversed(range(size))))
        return lambda keys: list(map(function, keys))

    timed("Zipf mix under @cached", loop_of, zipf(size, 2 * ROUNDS * STEPS))


def test_memory(record: Record, name: str, size: int) -> None:
    if name.startswith(("cachebox", "theine")):
        pytest.skip("tracemalloc cannot see compiled code's memory")
    if size > SIZES[0]:
        pytest.skip("tracing 20 turnovers of a large cache takes too long")
    hints = CONTENDERS[name].hints(size)
    tracemalloc.start()
    cache = CONTENDERS[name].build(size)
    store(cache, hints, range(20 * size))
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    record("Memory for each entry, after 20 turnovers", name, size, f"{held / size:.0f} B")
    tracemalloc.stop()
