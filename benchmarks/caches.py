"""The classes whose speed and memory are measured, and the loops that drive them."""

import random
from collections.abc import Callable, Iterable
from functools import cache
from importlib.metadata import version
from itertools import accumulate
from typing import Any, NamedTuple

import cachebox
import cachetools
import theine

from socialcache import AdaptiveSocialPolicy, Hint, LRUSocialPolicy, SocialCachePolicy
from socialcache.header import round_boost

PEER = "cachetools.LRUCache"
SIZES = (1000, 100_000)
HINTS = 4096


class Contender(NamedTuple):
    build: Callable[..., Any]
    boost: Callable[[float, int], float] | None = None
    """A boost from a log-normal draw and the cache's size; None for a class that takes no hints."""

    def hints(self, size: int) -> list[Hint]:
        rng = random.Random(0)
        draws = (rng.lognormvariate(0, 1) for _ in range(HINTS))
        return [Hint(self.boost(draw, size)) for draw in draws] if self.boost else []


def _tlru(size: int) -> Any:
    return cachetools.TLRUCache(size, lambda key, value, now: now + 3600 + hash(key) % 16)


class _Theine1(theine.Cache):
    """Before version 2, which cannot be installed beside mitmproxy 11."""

    __getitem__ = theine.Cache.get
    __setitem__ = theine.Cache.set

    def __init__(self, size: int) -> None:
        super().__init__("tlfu", size)


class _Theine2(theine.Cache):
    __getitem__ = theine.Cache.get
    __setitem__ = theine.Cache.set

    def __init__(self, size: int) -> None:
        super().__init__(size, nolock=True)  # No other contender in Python takes a lock.

    def get(self, key: int) -> Any:
        return self[key][0]


# An entry lives for about a microsecond for each entry in the cache. Boosts on that scale keep the
# hit ratio near LRU's, so that the rows compare the cost of the same work.
_LIFE = 2e-7

CONTENDERS = {
    PEER: Contender(cachetools.LRUCache),
    "SocialCachePolicy, no hints": Contender(SocialCachePolicy),
    "SocialCachePolicy": Contender(SocialCachePolicy, lambda x, n: round_boost(x) * n * _LIFE),
    "SocialCachePolicy, 4,096 boosts": Contender(SocialCachePolicy, lambda x, n: x * n * _LIFE),
    "LRUSocialPolicy": Contender(LRUSocialPolicy, lambda x, n: x),
    "AdaptiveSocialPolicy, no hints": Contender(AdaptiveSocialPolicy),
    "AdaptiveSocialPolicy": Contender(AdaptiveSocialPolicy, lambda x, n: round_boost(x)),
    "cachetools.LFUCache": Contender(cachetools.LFUCache),
    "cachetools.TLRUCache": Contender(_tlru),
    "cachebox.LRUCache": Contender(cachebox.LRUCache),
    "theine": Contender(_Theine1 if version("theine").startswith(("0.", "1.")) else _Theine2),
}


@cache
def zipf(size: int, count: int) -> list[int]:
    """Return keys drawn with exponent 1 from ten times as many as the cache holds."""
    weights = list(accumulate(1 / rank for rank in range(1, 10 * size + 1)))
    return random.Random(0).choices(range(10 * size), cum_weights=weights, k=count)


def read(cache: Any, keys: Iterable[int]) -> None:
    for key in keys:
        cache[key]


def store(cache: Any, hints: list[Hint], keys: Iterable[int]) -> None:
    if hints:
        for key in keys:
            cache.put(key, 1, hints[key % HINTS])
    else:
        for key in keys:
            cache[key] = 1


def serve(cache: Any, hints: list[Hint], keys: Iterable[int]) -> int:
    """Store each key that misses, and return how many did."""
    misses = 0
    for key in keys:
        if cache.get(key) is None:
            misses += 1
            if hints:
                cache.put(key, 1, hints[key % HINTS])
            else:
                cache[key] = 1
    return misses
