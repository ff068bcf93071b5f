from socialcache import Hint
from socialcache.policies.bingo import BingoPolicy
from tests.policies.contract import Contract, drain


class TestBingo(Contract):
    policy = BingoPolicy


def test_the_lowest_score_leaves_and_each_hit_lowers_it():
    cache = BingoPolicy(3)
    for key, score in (("a", 10), ("b", 8), ("c", 1)):
        cache.put(key, key, Hint(score))
    for _ in range(3):
        cache.get("a")
    assert drain(cache) == ["c", "a", "b"]


def test_a_file_that_is_no_longer_requested_leaves():
    cache = BingoPolicy(2)
    cache.put("abandoned", 0, Hint(1000))
    held = []
    for key in range(40):
        cache.put(key, key, Hint(1))
        held.append("abandoned" in cache)
    assert held == [True] * 33 + [False] * 7


def test_a_file_that_is_requested_slowly_stays():
    cache = BingoPolicy(2)
    cache.put("slow", 0, Hint(1000))
    for key in range(500):
        cache.put(key, key, Hint(1))
        if key % 20 == 0:
            assert cache.get("slow") == 0
