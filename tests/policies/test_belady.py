from socialcache import Hint
from socialcache.policies.belady import BeladyPolicy
from tests.policies.contract import Contract, drain


class TestBelady(Contract):
    policy = BeladyPolicy


def test_never_leaves_first_and_then_the_furthest():
    cache = BeladyPolicy(3)
    for key, when in (("soon", 2), ("late", 9), ("never", 0)):
        cache.put(key, key, Hint(when))
    assert drain(cache) == ["never", "late", "soon"]
