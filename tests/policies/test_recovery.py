"""A call that is cut short, or cut into, leaves a cache that works and tells no lies."""

import gc
import random
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pytest

from socialcache import AdaptiveSocialPolicy, Hint, LRUSocialPolicy, SocialCachePolicy
from socialcache.policies.geo import GeoMixedPolicy
from tests.policies.contract import drain
from tests.support import Clock

SOCIAL = [SocialCachePolicy, LRUSocialPolicy, AdaptiveSocialPolicy]
BUILDS = [*SOCIAL, GeoMixedPolicy, *(partial(policy, ttl=1e6) for policy in SOCIAL)]


@pytest.fixture(autouse=True)
def no_collections():
    """These tests count calls, and a collection would add those of other tests' finalizers."""
    gc.disable()
    yield
    gc.enable()


def request(cache, key):
    value = cache.get(key)
    if value is None or key % 7 == 0:
        cache.put(key, (key,) * (1 + key % 3), Hint(key % 4, age=1), selective=key % 5 == 0)
    assert value is None or value[0] == key


def serve(cache, seed, count):
    for key in random.Random(seed).choices(range(30), k=count):
        request(cache, key)


def assert_works(cache):
    serve(cache, 0, 100)
    assert 0 < cache.currsize == sum(map(len, cache.values())) <= cache.maxsize


def assert_sound(cache):
    assert_works(cache)
    assert sorted(cache) == sorted(drain(cache))


def cut_in(action, calls, work):
    """Run an action in the midst of some work, as that makes its nth call or return."""

    def profile(frame, event, argument):
        nonlocal calls
        calls -= 1
        if calls == 0:
            action()

    sys.setprofile(profile)
    try:
        work()
    finally:
        sys.setprofile(None)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("build", BUILDS)
def test_an_interrupt_at_any_moment(build):
    for calls in range(100, 400, 7):
        cache = build(16, len, timer=Clock())
        serve(cache, 1, 30)
        with pytest.raises(KeyboardInterrupt):
            cut_in(interrupt, calls, partial(serve, cache, 2, 500))
        assert_sound(cache)


@pytest.mark.parametrize("build", BUILDS)
def test_a_call_in_the_midst_of_another(build):
    for calls in range(100, 400, 7):
        cache = build(16, len, timer=Clock())
        serve(cache, 1, 30)
        with suppress(LookupError, RuntimeError, ValueError, StopIteration):
            cut_in(partial(serve, cache, calls, 12), calls, partial(serve, cache, 2, 40))
        assert_sound(cache)


def interleave(works, seed):
    """Run each work on a thread of its own. The seed decides at which calls they take turns."""
    rng, turns = random.Random(seed), [threading.Semaphore(0) for _ in works]
    running = turns.copy()

    def run(work, turn):
        def switch(frame, event, argument):
            if event in ("call", "c_return") and rng.random() < 0.1:
                rng.choice(running).release()
                turn.acquire()

        turn.acquire()
        sys.setprofile(switch)
        try:
            work()
        finally:
            sys.setprofile(None)
            running.remove(turn)
            rng.choice(running or turns).release()

    turns[0].release()
    with ThreadPoolExecutor(len(works)) as pool:
        list(pool.map(run, works, turns))


@pytest.mark.parametrize("policy", SOCIAL)
def test_threads_with_no_lock(policy):
    def race(seed, count):
        for key in random.Random(seed).choices(range(30), k=count):
            try:
                request(cache, key)
            except AssertionError:
                raise
            except Exception:
                continue

    for seed in range(0, 80, 4):
        cache = policy(16, len, timer=Clock())
        serve(cache, 1, 30)
        interleave([partial(race, seed + thread, 6) for thread in range(4)], seed)
        race(seed, 100)  # What the races left behind may cost one more error.
        assert_sound(cache)


@pytest.mark.parametrize("policy", SOCIAL)
@pytest.mark.parametrize(
    "end",
    [lambda cache: cache.popitem(), lambda cache: cache.clear(), partial(serve, seed=1, count=99)],
)
def test_a_finalizer_that_uses_the_cache(policy, end):
    class Value(tuple):
        def __del__(self):
            request(cache, 29 - self[0])

    cache = policy(16, len, timer=Clock())
    cache.update((key, Value([key])) for key in range(16))
    end(cache)
    cache.update((key, (key,)) for key in range(16))
    assert_sound(cache)


def test_boosts_outlast_several_exceptions():
    class Failing(Clock):
        def __call__(self):
            return 1 / self.now

    clock = Failing(1)
    cache = SocialCachePolicy(50, timer=clock)
    cache.put("famous", 0, Hint(1e6))
    cache.update((key, key) for key in range(49))
    for key in range(100, 104):
        clock.now = 0
        with pytest.raises(ZeroDivisionError):
            cache[48]
        clock.now = 1
        cache[key] = key
    assert "famous" in cache


@pytest.mark.parametrize("policy", SOCIAL)
def test_a_key_whose_hash_changes_is_an_error_and_no_hang(policy):
    class Key:
        code = 1

        def __hash__(self):
            return self.code

    cache, key = policy(1), Key()
    cache[key] = 1
    key.code = 2
    with pytest.raises(KeyError):
        cache["next"] = 2
