import math
import random

import pytest
from cachetools import LRUCache
from hypothesis import given
from hypothesis import strategies as st

from socialcache import Hint, LRUSocialPolicy
from tests.policies.contract import Contract, churn, drain


class TestLRUSocial(Contract):
    policy = LRUSocialPolicy


def algorithm_1(labels, c, key, power):
    """One request, line by line as in the paper."""

    def decrement(above):
        labels.update({k: label - 1 for k, label in labels.items() if label > above})

    def ordinary():
        return c - sum(label > c for label in labels.values())

    if key not in labels:
        decrement(-math.inf)
        if len(labels) == c:
            del labels[min(labels, key=labels.get)]
        labels[key] = math.ceil(power * c) if power else ordinary()
    elif labels[key] > c:
        decrement(c)
    else:
        decrement(labels[key])
        labels[key] = ordinary()


def compare(c, requests):
    cache, labels = LRUSocialPolicy(c), {}
    for key, power in requests:
        if power is None:
            if labels.pop(key, None) is not None:
                del cache[key]
            continue
        algorithm_1(labels, c, key, power)
        if cache.get(key) is None:
            cache.put(key, key, Hint(boost=power))
        assert set(cache) == set(labels)
    assert drain(cache) == sorted(labels, key=labels.get)


POWERS = [0, 0, 0, 1, 1.3, 2, 3, 7, None]


@given(st.integers(1, 8), st.lists(st.tuples(st.integers(0, 12), st.sampled_from(POWERS))))
def test_it_evicts_as_algorithm_1(c, requests):
    compare(c, requests)


@pytest.mark.parametrize("seed", range(30))
def test_it_evicts_as_algorithm_1_over_long_runs(seed):
    rng = random.Random(seed)
    c, powers = rng.randint(2, 30), rng.choices(POWERS, k=4)
    keys = c + rng.randint(1, 2 * c)
    compare(c, [(rng.randrange(keys), rng.choice(powers)) for _ in range(1500)])


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 5))))
def test_with_no_hints_it_is_lru(steps):
    ours, lru = LRUSocialPolicy(9, len), LRUCache(9, len)
    for key, size in steps:
        for cache in (ours, lru):
            cache.setdefault(key, "x" * size)
    assert drain(ours) == drain(lru)


def test_under_a_byte_limit_c_is_how_many_entries_fit():
    by_bytes, by_count = LRUSocialPolicy(1200, lambda value: 100), LRUSocialPolicy(12)
    assert churn(by_bytes, seed=3) == churn(by_count, seed=3)
