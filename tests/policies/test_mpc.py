from socialcache import Hint
from socialcache.policies.mpc import MPCPolicy
from tests.policies.contract import Contract


class TestMPC(Contract):
    policy = MPCPolicy


def test_it_holds_the_most_popular():
    cache = MPCPolicy(2)
    stored = [cache.put(count, 0, Hint(count), selective=True) for count in (5, 9, 3, 7, 6)]
    assert stored == [True, True, False, True, False]
    assert sorted(cache) == [7, 9]


def test_with_no_hints_it_counts_for_itself():
    cache = MPCPolicy(2)
    cache.update(a=1, b=2)
    for key in "aab":
        cache.get(key)
    cache["c"] = 3
    assert sorted(cache) == ["a", "c"]
