import pytest

from socialcache import AdaptiveSocialPolicy, FIFOPolicy, LRUPolicy, SocialCachePolicy
from socialcache.core import restart
from tests.policies.contract import churn, drain
from tests.support import Clock


def restarted(source, cache):
    for key in restart.keys_by_use(source):
        assert restart.put_back(cache, key, source.peek(key), restart.history(source, key))
    return cache


@pytest.mark.parametrize("policy", [LRUPolicy, FIFOPolicy, SocialCachePolicy, AdaptiveSocialPolicy])
def test_the_order_outlasts_a_restart(policy):
    clock = Clock()
    source = policy(20, timer=clock)
    for clock.now in range(30):
        churn(source, seed=clock.now, steps=10)
    cache = restarted(source, policy(20, timer=Clock(1000)))
    assert all(restart.history(cache, key) == restart.history(source, key) for key in source)
    assert restart.keys_by_use(cache) == restart.keys_by_use(source)
    if policy is not AdaptiveSocialPolicy:
        assert drain(cache) == drain(source)


def test_another_policy_takes_only_the_boosts():
    source = AdaptiveSocialPolicy(20)
    churn(source, seed=1)
    cache = restarted(source, SocialCachePolicy(20, timer=Clock()))
    assert all(restart.history(cache, key) == (key % 4, 0) for key in source)
