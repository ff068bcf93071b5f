import copy
import gc
import pickle
import random
import weakref

import pytest
from cachetools import LRUCache
from hypothesis import given
from hypothesis import strategies as st
from sortedcontainers import SortedList

from socialcache import Hint, SocialCachePolicy
from tests.policies.contract import Contract, drain
from tests.support import Clock


class TestSocialCache(Contract):
    policy = SocialCachePolicy


def test_a_boost_counts_as_a_later_use_and_a_hit_keeps_it():
    clock = Clock()
    cache = SocialCachePolicy(4, timer=clock)
    cache.put("boosted", 1, Hint(boost=10))
    clock.now = 5
    cache["at 5"] = cache["boosted"]
    clock.now = 14
    cache["at 14"] = 1
    clock.now = 16
    cache["at 16"] = 1
    assert drain(cache) == ["at 5", "at 14", "boosted", "at 16"]


def test_assignment_takes_its_hint_from_gethint_or_has_none():
    cache = SocialCachePolicy(3, timer=Clock(), gethint=lambda key, value: value)
    cache.update(a=Hint(boost=9), b=Hint(boost=5), c=None)
    cache["a"] = None
    assert drain(cache) == ["c", "a", "b"]


def test_a_selective_put_admits_from_the_lowest_priority_up():
    cache = SocialCachePolicy(1, timer=Clock())
    assert cache.put("a", 1, Hint(boost=10), selective=True)
    assert not cache.put("b", 2, Hint(boost=9), selective=True)
    assert list(cache) == ["a"]
    assert cache.put("c", 3, Hint(boost=11), selective=True)
    assert list(cache) == ["c"]


def test_time_runs_on_after_the_clock_steps_back():
    clock = Clock(1e6)
    cache = SocialCachePolicy(3, timer=clock)
    cache.put("boosted", 1, Hint(boost=10))
    clock.now = 0
    cache["early"] = 1
    clock.now = 11
    cache["late"] = 1
    assert drain(cache) == ["early", "boosted", "late"]


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 9), st.integers(0, 5), st.integers(-3, 3))))
def test_with_no_hints_it_is_lru_whatever_the_clock_does(steps):
    clock = Clock()
    ours, lru = SocialCachePolicy(9, len, timer=clock), LRUCache(9, len)
    for store, key, size, tick in steps:
        clock.now += tick / 10
        for cache in (ours, lru):
            cache.__setitem__(key, "x" * size) if store else cache.get(key)
        assert set(ours) == set(lru)
    assert drain(ours) == drain(lru)


@pytest.mark.parametrize("most_stale", [0, 4, 100])
@pytest.mark.parametrize("seed", range(12))
def test_it_evicts_as_a_scan_for_the_lowest_priority_does(seed, most_stale, monkeypatch):
    monkeypatch.setattr("socialcache.policies.social._MOST_STALE", most_stale)
    rng, clock = random.Random(seed), Clock()
    cache, model = SocialCachePolicy(20, timer=clock), {}
    for step in range(3000):
        clock.now += rng.choice([0, 0, 1])
        key, boost, draw = rng.randrange(40), rng.choice([0, 0, 1, 2, 5, 30, -2]), rng.random()
        if key not in model or draw < 0.1:
            if key not in model and len(model) == 20:
                del model[min(model, key=lambda k: (sum(model[k][:2]), model[k][2]))]
            cache.put(key, key, Hint(boost=boost))
            model[key] = [clock.now, boost, step]
        elif draw < 0.2:
            del cache[key], model[key]
        elif draw < 0.4:
            cache.rehint(key, Hint(boost=boost))
            model[key][1] = boost
        else:
            assert cache[key] == key
            model[key][::2] = clock.now, step
        assert set(cache) == set(model)
        if step % 100 == 0:
            cache = copy.copy(cache)
        elif step % 100 == 50:
            cache, clock = pickle.loads(pickle.dumps((cache, clock)))


@pytest.mark.parametrize(
    ("boosts", "by_hits", "by_eviction"), [(1, 0, 0), (50, 0, 51), (3000, 3000, 1)]
)
def test_stale_places_wait_for_an_eviction_unless_they_are_many(
    monkeypatch, boosts, by_hits, by_eviction
):
    clock, sorted_in, keys = Clock(), [], range(3000)
    cache = SocialCachePolicy(len(keys), timer=clock)
    for key in keys:
        cache.put(key, key, Hint(boost=key % boosts))
    clock.now = 1e6
    add = SortedList.add
    monkeypatch.setattr(SortedList, "add", lambda *args: sorted_in.append(add(*args)))
    for key in keys:
        assert cache[key] == key
    assert len(sorted_in) == by_hits
    assert cache.popitem()[0] == 0
    assert len(sorted_in) == by_hits + by_eviction


def test_a_look_through_a_subclass_is_not_a_use():
    class Doubling(SocialCachePolicy):
        def __getitem__(self, key):
            return 2 * super().__getitem__(key)

    cache = Doubling(2)
    cache.update(a=1, b=2)
    assert (cache["a"], list(cache.values()), drain(cache)) == (2, [2, 4], ["b", "a"])


def test_clear_frees_the_values_at_once():
    class Value:
        pass

    cache = SocialCachePolicy(9)
    for key in range(9):
        cache.put(key, Value(), Hint(key % 2))
    cache.rehint(0, Hint(5))
    values = weakref.WeakSet(cache.values())
    cache.clear()
    assert not values


def test_deleted_entries_leave_nothing_behind():
    cache = SocialCachePolicy(1000, timer=Clock())
    cache["staying"] = 1
    gc.collect()
    before = len(gc.get_objects())
    for boost in range(2000):
        cache.put("passing", [], Hint(boost))
        cache.rehint("passing", Hint(boost % 3))
        del cache["passing"]
    assert len(gc.get_objects()) < before + 100
