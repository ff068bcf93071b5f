"""Policies that users write as a manual has said, which must work compiled as well as plain."""

import pytest

from socialcache.core.cache import OrderedPolicy
from socialcache.policies.ranked import RankedEntry, RankedPolicy
from tests.policies.contract import Contract, drain
from tests.policies.pickles.by_entries import FewestUses
from tests.policies.pickles.by_order import LastIn


class Shortest(RankedPolicy):
    def priority(self, entry):
        assert isinstance(entry, RankedEntry)
        entry.length = len(entry.key)
        return entry.length


class TestOrder(Contract):
    policy = LastIn
    test_is_a_generic_cachetools_cache = None  # It has fixed its types.


class TestEntryPolicy(Contract):
    policy = FewestUses
    test_is_a_generic_cachetools_cache = None
    test_a_subclass_may_take_any_name_that_lrucache_leaves_free = None  # Its verbs are its own.


@pytest.mark.parametrize(
    ("policy", "order"),
    [
        (LastIn, ["b", "ccc", "aa"]),
        (FewestUses, ["ccc", "b", "aa"]),
        (Shortest, ["b", "aa", "ccc"]),
    ],
)
def test_it_evicts_in_its_own_order(policy, order):
    cache = policy(3)
    cache.update(aa=1, ccc=2, b=3)
    cache.get("aa")
    assert drain(cache) == order


def test_a_policy_must_name_its_order():
    with pytest.raises(TypeError, match="must set _order"):
        OrderedPolicy(1)
