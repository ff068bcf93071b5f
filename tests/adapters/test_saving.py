import math
import random
import tracemalloc

import pytest

from socialcache.policies import table
from socialcache_adapters.saving import Saving


def trace(objects, requests):
    """Return keys with Zipf's popularity, and sizes with a heavy tail."""
    draw = random.Random(1)
    sizes = [int(draw.lognormvariate(10, 1.5)) + 1 for _ in range(objects)]
    keys = draw.choices(range(objects), [(rank + 1) ** -0.8 for rank in range(objects)], k=requests)
    return [(key, sizes[key]) for key in keys]


def pulled(requests, policy, capacity, saving=None, cost=None):
    cache, total = table.lookup(policy).build(capacity, lambda size: cost or size), 0
    for key, size in requests:
        hit = cache.get(key) is not None
        if not hit:
            cache.put(key, size)
            total += size
        if saving:
            (saving.hit if hit else saving.miss)(key, size, cost)
    return total


@pytest.mark.parametrize(("capacity", "cost"), [(100_000, None), (5_000_000, None), (50, 1)])
def test_a_small_cache_is_followed_exactly(capacity, cost):
    requests, saving = trace(1000, 5000), Saving(capacity, max_keys=capacity)
    assert pulled(requests, "fifo", capacity, saving, cost) == saving.fill_bytes
    assert pulled(requests, "lru", capacity, None, cost) == saving.lru_fill_bytes
    assert saving.fill_bytes != saving.lru_fill_bytes


def test_a_sample_gives_the_saving_within_a_point():
    requests, capacity = trace(100_000, 200_000), 800_000_000  # About 12,000 objects.
    saving = Saving(capacity, max_keys=4096)
    exact = pulled(requests, "fifo", capacity, saving) / pulled(requests, "lru", capacity)
    assert exact > 1.03
    assert saving.fill_bytes / saving.lru_fill_bytes == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("capacity", [10**7, math.inf])
def test_memory_is_bounded_whatever_the_keys_and_sizes(capacity):
    saving = Saving(capacity, max_keys=100)
    tracemalloc.start()
    for number in range(10_000):
        saving.miss(f"{number:1000}", number % 2 * 10_000)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 50_000
    assert saving.lru_fill_bytes == saving.fill_bytes == 50_000_000


def test_uploads_and_purges_happen_to_lru_too():
    saving = Saving(100)
    assert str(saving) == (
        "saving over LRU: 0.0% (fill_bytes=0 lru_fill_bytes=0), and 0.0% of requests (0 against 0)"
    )
    saving.store("a", 60)
    saving.hit("a", 60)
    saving.discard("a")
    saving.miss("a", 60)
    saving.hit("b", 20)
    assert str(saving) == (
        "saving over LRU: 25.0% (fill_bytes=60 lru_fill_bytes=80),"
        " and 50.0% of requests (1 against 2)"
    )
    assert [(name, value) for name, _, value in saving.counters()] == [
        ("fill_bytes", 60),
        ("lru_fill_bytes", 80),
        ("fill_requests", 1),
        ("lru_fill_requests", 2),
    ]
