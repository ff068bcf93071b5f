import pytest

from socialcache import FIFOPolicy, Hint, LFUPolicy, LRUPolicy, RandomPolicy
from tests.policies.contract import Contract, churn, drain


class TestLRU(Contract):
    policy = LRUPolicy


class TestFIFO(Contract):
    policy = FIFOPolicy


class TestLFU(Contract):
    policy = LFUPolicy


class TestRandom(Contract):
    policy = RandomPolicy

    def test_the_seed_decides(self):
        runs = [churn(RandomPolicy(5, seed=seed), seed=1) for seed in (1, 1, 2)]
        assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize(
    ("policy", "order"), [(LRUPolicy, "cba"), (FIFOPolicy, "abc"), (LFUPolicy, "cab")]
)
def test_hints_do_not_change_the_order(policy, order):
    cache = policy(3)
    for key in "abc":
        cache.put(key, key, Hint(boost=1e6 * (key == order[0])))
    for key in "bba":
        cache.get(key)
    assert "".join(drain(cache)) == order
