import copy
import itertools
import pickle
from datetime import datetime, timedelta

import pytest
from cachetools import TTLCache
from hypothesis import given
from hypothesis import strategies as st

from socialcache import AdaptiveSocialPolicy, Hint, LRUSocialPolicy, SocialCachePolicy
from tests.support import Clock

pytestmark = pytest.mark.parametrize(
    "policy", [SocialCachePolicy, LRUSocialPolicy, AdaptiveSocialPolicy]
)

VERBS = {
    "store": lambda cache, key: cache.__setitem__(key, -key),
    "index": lambda cache, key: cache[key],
    "get": lambda cache, key: cache.get(key),
    "pop": lambda cache, key: cache.pop(key, None),
    "setdefault": lambda cache, key: cache.setdefault(key, key),
    "delete": lambda cache, key: cache.__delitem__(key),
    "contains": lambda cache, key: key in cache,
    "keys": lambda cache, key: sorted(cache),
    "sizes": lambda cache, key: (len(cache), cache.currsize),
}


def outcome(verb, cache, key):
    try:
        return VERBS[verb](cache, key)
    except KeyError:
        return KeyError


@given(
    st.lists(st.tuples(st.sampled_from([*VERBS, "store", "wait"]), st.integers(0, 4)), min_size=30)
)
def test_it_expires_as_ttlcache_does(policy, steps):
    clock = Clock()
    ours, theirs = policy(9, timer=clock, ttl=4), TTLCache(9, 4, clock)
    for verb, key in steps:
        if verb == "wait":
            clock.now += key
        else:
            assert outcome(verb, ours, key) == outcome(verb, theirs, key)


def test_neither_a_boost_nor_a_hit_extends_a_life(policy):
    clock = Clock()
    cache = policy(2, timer=clock, ttl=10)
    cache.put("famous", 1, Hint(1e6))
    clock.now = 9
    cache["later"] = cache["famous"]
    clock.now = 10
    assert cache.peek("famous") is None
    cache["last"] = 3
    assert dict(cache.items()) == {"later": 1, "last": 3}
    assert cache.expire(19) == [("later", 1)]


def test_a_subclass_sees_what_expires(policy):
    class Observed(policy):
        def expire(self, time=None):
            expired.extend(items := super().expire(time))
            return items

    clock, expired = Clock(), []
    cache = Observed(2, timer=clock, ttl=1)
    cache["a"] = 1
    clock.now = 1
    cache["b"] = 2
    assert expired == [("a", 1)]


def test_nothing_expires_within_a_call_or_a_step_of_a_loop(policy):
    cache = policy(9, timer=itertools.count().__next__, ttl=2)
    for verb in ("get", "pop", "setdefault"):
        cache[1] = 7
        assert outcome(verb, cache, 1) == 7
    cache[1] = 7
    assert [(cache[key], cache[key]) for key in cache] == [(7, 7)]
    with cache.timer as now:
        assert cache.timer() == now
    assert cache.timer() > now


def test_a_loop_skips_what_left_since_it_began(policy):
    cache = policy(9, ttl=1e6)
    cache.update(a=1, b=2)
    assert [(key, cache.clear()) for key in cache] == [("a", None)]


def test_dates_serve_as_times(policy):
    cache = policy(1, timer=datetime.now, ttl=timedelta(days=1))
    cache.update(a=1, b=2)
    assert cache.expire() == []
    assert cache.expire(datetime.now() + cache.ttl) == [("b", 2)]


@pytest.mark.parametrize("clone", [copy.copy, lambda cache: pickle.loads(pickle.dumps(cache))])
def test_a_clone_keeps_the_times_of_expiry(policy, clone):
    source = policy(2, timer=Clock(), ttl=5)
    source["a"] = 1
    twin = clone(source)
    assert (twin.timer is source.timer, twin.expire(4), twin.expire(5)) == (False, [], [("a", 1)])
    assert source["a"] == 1


def test_a_subclass_may_have_a_ttl_and_a_store_of_its_own(policy):
    class Own(policy):
        def __init__(self):
            self.ttl = self._ttl = 0
            super().__init__(2)
            self.timer = self._store = None

    cache = Own()
    cache["a"] = 1
    assert (cache["a"], cache.ttl) == (1, 0)


def test_a_ttl_that_would_be_ignored_is_refused(policy):
    class Own(policy):
        pass

    for cache in (policy(2), policy(2, ttl=60), Own(2, ttl=60)):
        with pytest.raises(AttributeError, match="ttl cannot be changed"):
            cache.ttl = 5
    cache.ttl = 60
    with pytest.raises(AttributeError, match="timer cannot be changed"):
        policy(2).timer = Clock()
    with pytest.raises(TypeError, match="number of seconds"):
        policy(2, ttl=timedelta(minutes=1))


def test_a_mixin_keeps_its_ttl_from_either_side(policy):
    class Mixin:
        ttl = 5

    for bases in (Mixin, policy), (policy, Mixin):
        assert type("Own", bases, {})(2).ttl == 5
