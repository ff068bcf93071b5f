import copy
import gc
import json
import math
import pickle
import random
import weakref
from decimal import Decimal
from fractions import Fraction

import pytest
from cachetools import LRUCache

from socialcache import AdaptiveSocialPolicy, Hint, LRUPolicy
from socialcache.header import MAX_BOOST
from socialcache.policies.table import lookup
from tests.policies.contract import Contract, churn
from tests.support import Clock


class TestAdaptive(Contract):
    policy = AdaptiveSocialPolicy


def misses(cache, keys, hint=lambda key: None):
    missed = []
    for key in keys:
        if cache.get(key) is None:
            cache.put(key, 1, hint(key), selective=True)
            missed.append(key)
    return missed


def zipf(count, offset=0, seed=0):
    weights = [1 / rank for rank in range(1, 1001)]
    return random.Random(seed).choices(range(offset, offset + 1000), weights, k=count)


def posts(count=3000):
    """A key that ends in 9 is viewed six more times soon after its post; the others never are."""
    rng = random.Random(0)
    views = [(key + rng.uniform(5, 120), key) for key in range(9, count, 10) for _ in range(6)]
    return [key for _, key in sorted(views + [(key, key) for key in range(count)])]


@pytest.mark.parametrize("sign", [1, -1])
def test_it_learns_what_a_hint_is_worth_even_a_backward_one(sign):
    hinted = misses(AdaptiveSocialPolicy(15), posts(), lambda key: Hint(sign * (key % 10)))
    unhinted = misses(AdaptiveSocialPolicy(15), posts())
    assert len(hinted) - 3000 < 0.7 * (len(unhinted) - 3000)


def test_only_the_order_of_boosts_matters():
    scales = (float, lambda rank: rank * 1e-9 - 5, lambda rank: math.exp(70 * rank))
    runs = [
        misses(AdaptiveSocialPolicy(15), posts(500), lambda key, to=to: Hint(to(key % 10)))
        for to in scales
    ]
    assert runs[0] == runs[1] == runs[2]


def test_equal_boosts_are_no_boosts():
    highest = misses(AdaptiveSocialPolicy(20), zipf(2000), lambda key: Hint(MAX_BOOST))
    assert highest == misses(AdaptiveSocialPolicy(20), zipf(2000))


def test_the_seed_decides_and_the_clock_is_not_read():
    def timer():
        raise AssertionError("read")

    runs = [churn(AdaptiveSocialPolicy(9, timer=timer, seed=seed), 1, 2000) for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


def test_under_an_object_limit_it_keeps_the_large():
    rng = random.Random(0)
    told, measured = AdaptiveSocialPolicy(14), AdaptiveSocialPolicy(14)
    for key in rng.choices(range(40), k=2000):
        size = 100_000 if key < 8 else 1000
        if told.get(key) is None:
            told.put(key, 1, Hint(size=size))
        measured.setdefault(key, bytes(size))
    assert set(told) >= set(range(8)) <= set(measured)


@pytest.mark.parametrize(
    "upheaval", [range(5000, 8000), zipf(10_000, offset=5000)], ids=["a scan", "other favourites"]
)
def test_it_recovers(upheaval):
    after = []
    for cache in (AdaptiveSocialPolicy(50), LRUPolicy(50)):
        misses(cache, [*zipf(5000), *upheaval, *zipf(1000, seed=1)])
        after.append(len(misses(cache, zipf(3000, seed=2))))
    assert after[0] < 0.92 * after[1]


def test_an_object_with_a_forged_hint_leaves_once_nobody_asks():
    clock = Clock()
    cache = AdaptiveSocialPolicy(20, timer=clock)
    for step, key in enumerate(zipf(6000)):
        clock.now = step
        misses(cache, [key], lambda key: Hint(1000 / (key + 1), age=clock.now))
        if step == 2000:
            cache.put("forged", 1, Hint(1e300, age=1e300))
    assert "forged" not in cache


def test_memory_does_not_grow_with_a_scan():
    cache = AdaptiveSocialPolicy(20)
    misses(cache, range(100_000, 101_000))
    early = len(pickle.dumps(cache))
    misses(cache, range(101_000, 120_000))
    assert len(pickle.dumps(cache)) < 1.2 * early


def test_what_has_left_is_not_kept_alive():
    class Thing:
        pass

    cache, things = AdaptiveSocialPolicy(5), weakref.WeakSet()
    for step in range(100):
        things.update(pair := (Thing(), Thing()))
        cache.put(*pair, Hint(step % 7), selective=step % 2)
    del pair
    gc.collect()
    assert len(things) == 10


def test_keys_with_one_hash_stay_apart():
    class Clashing(int):
        def __hash__(self):
            return self % 3

    cache, lru = AdaptiveSocialPolicy(4), LRUCache(4)
    for key in map(Clashing, zipf(500)):
        assert cache.setdefault(key, key) == lru.setdefault(key, key)
        assert len(cache) == len(lru)


def test_it_learns_what_an_offset_is_worth():
    def slices():
        rng = random.Random(0)
        for video in range(1500):
            yield from ((video, part) for part in range(4))
            yield from ((rng.randint(max(0, video - 15), video), 0) for _ in range(2))

    told = misses(AdaptiveSocialPolicy(20), slices(), lambda key: Hint(offset=key[1] << 20))
    untold = misses(AdaptiveSocialPolicy(20), slices())
    assert len(told) - 6000 < (len(untold) - 6000) / 2


def test_what_it_learned_serves_a_new_cache():
    def backward(key):
        return Hint(-(key % 10))

    trained, restored = AdaptiveSocialPolicy(15), AdaptiveSocialPolicy(15)
    misses(trained, posts(), backward)
    restored.restore(json.loads(json.dumps(trained.learned())))
    assert restored.learned() == trained.learned()
    fresh = misses(AdaptiveSocialPolicy(15), posts(100), backward)
    assert len(misses(restored, posts(100), backward)) < len(fresh)


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: None,
        lambda state: state | {"version": 2},
        lambda state: state | {"terms": {}},
        lambda state: state | {"terms": dict.fromkeys(state["terms"], (math.nan, 1))},
        lambda state: state | {"samples": "many"},
    ],
)
def test_a_damaged_state_changes_nothing(damage):
    cache = AdaptiveSocialPolicy(5)
    misses(cache, zipf(200))
    before = cache.learned()
    with pytest.raises(ValueError, match="adaptive policy's state"):
        cache.restore(damage(before))
    assert cache.learned() == before


@pytest.mark.parametrize(("maxsize", "batch"), [(20, 5), (100, 6), (1000, 16)])
def test_a_small_batch_outlasts_its_own_storing(maxsize, batch):
    cache = AdaptiveSocialPolicy(maxsize)
    cache.update(dict.fromkeys(range(maxsize), 1))
    for turn in range(1, 6):
        misses(cache, zipf(600, seed=turn))
        keys = [next(iter(cache)), *range(-turn * batch, -turn * batch + batch - 1)]
        cache.update(dict.fromkeys(keys, 2))
        assert [cache.peek(key) for key in keys] == [2] * batch


def test_protection_ends_among_selective_puts():
    cache = AdaptiveSocialPolicy(20)
    cache["unwanted"] = 1
    misses(cache, zipf(1000))
    assert "unwanted" not in cache


def test_each_aim_wins_on_its_own_measure():
    def size(key):
        return int(random.Random(key).lognormvariate(8, 1.5))

    costs = []
    for minimize in ("bytes", "both", "requests"):
        cache, missed = AdaptiveSocialPolicy(400_000, size, minimize=minimize), []
        for key in zipf(3000):
            if cache.get(key) is None:
                cache.put(key, key, selective=True)
                missed.append(size(key))
        costs.append((len(missed), sum(missed)))
    assert costs[0][0] > costs[1][0] > costs[2][0]
    assert costs[0][1] < costs[2][1] > costs[1][1]
    with pytest.raises(ValueError, match="choose from bytes, requests, both"):
        AdaptiveSocialPolicy(1, minimize="time")


@pytest.mark.parametrize(("minimize", "kept"), [("bytes", "large"), ("requests", "small")])
def test_a_host_s_aim_reaches_the_policy(minimize, kept):
    cache = lookup("adaptive", minimize=minimize).build(1001, len, evicted=lambda *item: None)
    for key, size in [("large", 1000), ("small", 1)]:
        cache.put(key, bytes(size), selective=True)
    assert cache["large"] and cache["large"]
    cache.popitem()
    assert list(cache) == [kept]


def test_a_large_newcomer_must_outweigh_all_that_it_would_displace():
    cache = AdaptiveSocialPolicy(100, abs)
    misses(cache, zipf(3000))
    for seed in (1, 2):  # It has been wanted a little.
        cache["new"] = 1
        cache.pop("new")
        misses(cache, zipf(100, seed=seed))
    assert not copy.copy(cache).put("new", 95, selective=True)
    assert cache.put("new", 1, selective=True)


def test_a_hint_takes_any_kind_of_number():
    cache = AdaptiveSocialPolicy(1)
    assert cache.put("a", 1, Hint(Decimal(1), age=Fraction(1, 2), size=Decimal(9)))
