import pytest

from socialcache import Hint, LRUPolicy
from socialcache.policies.geo import GeoLFUPolicy, GeoLRUPolicy, GeoMixedPolicy
from tests.policies.contract import Contract, drain


class TestGeoLRU(Contract):
    policy = GeoLRUPolicy


class TestGeoLFU(Contract):
    policy = GeoLFUPolicy


class TestGeoMixed(Contract):
    policy = GeoMixedPolicy


def ask(cache, keys, boost=0):
    for key in keys:
        if cache.get(key) is None:
            cache.put(key, key, Hint(boost))
    return cache


@pytest.mark.parametrize(
    ("policy", "order"),
    [
        (GeoLRUPolicy, "dcab"),  # d has no weight; c is 5 x 0.5, a 1 x 3.5, and b 4 x 1.
        (GeoLFUPolicy, "dcba"),  # c is 1 x 0.5, b 3 x 1, and a 1 x 3.5.
    ],
)
def test_the_weight_multiplies_the_priority(policy, order):
    cache = policy(4)
    for keys, weight in (("a", 3.5), ("bbb", 1), ("c", 0.5), ("dddd", 0)):
        ask(cache, keys, weight)
    assert "".join(drain(cache)) == order


def test_with_no_hints_geo_lru_is_lru():
    keys = "abcadbeafcab"
    assert drain(ask(GeoLRUPolicy(3), keys)) == drain(ask(LRUPolicy(3), keys))


@pytest.mark.parametrize("weight", [0, 0.5, 8])
def test_mixed_lets_go_of_what_was_once_popular(weight):
    cache = ask(GeoMixedPolicy(2), "aaaabcde", weight)
    assert "a" in cache  # The clock is at 3, and a is at 4.
    assert "a" not in ask(cache, "f", weight)
    assert "a" in ask(GeoLFUPolicy(2), "aaaabcdefgh", weight)
