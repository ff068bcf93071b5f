"""cachetools' own policies behind the common interface. They accept hints and ignore them."""

import copy
import random
import time
from typing import Self

from cachetools import FIFOCache, LFUCache, LRUCache, RRCache

from ..hint import Hint
from .base import GetHint, GetSizeOf, K, Policy, Timer, V, not_a_hint


class _Baseline(Policy[K, V]):
    def __init__(
        self,
        maxsize: float,
        getsizeof: GetSizeOf[V] | None = None,
        *,
        timer: Timer = time.monotonic,
        gethint: GetHint[K, V] | None = None,
    ) -> None:
        super().__init__(maxsize, getsizeof=getsizeof)

    def put(self, key: K, value: V, hint: Hint | None = None, *, selective: bool = False) -> bool:
        if hint is not None and not isinstance(hint, Hint):
            raise not_a_hint(hint)
        if self.getsizeof(value) > self.maxsize:
            return False
        self[key] = value
        return True


class LRUPolicy(_Baseline[K, V], LRUCache[K, V]):
    """Evict the least recently used entry."""


class FIFOPolicy(_Baseline[K, V], FIFOCache[K, V]):
    """Evict the entry that was stored first."""


class LFUPolicy(_Baseline[K, V], LFUCache[K, V]):
    """Evict the least frequently used entry."""


class RandomPolicy(_Baseline[K, V], RRCache[K, V]):
    """Evict an entry at random, in the same order for the same ``seed``."""

    def __init__(
        self,
        maxsize: float,
        getsizeof: GetSizeOf[V] | None = None,
        *,
        timer: Timer = time.monotonic,
        gethint: GetHint[K, V] | None = None,
        seed: int = 0,
    ) -> None:
        RRCache.__init__(self, maxsize, random.Random(seed).choice, getsizeof)

    def __copy__(self) -> Self:
        clone: Self = super().__copy__()  # type: ignore[misc]
        # A shared generator would let one cache change what the other evicts.
        vars(clone)["_RRCache__choice"] = copy.deepcopy(self.choice)
        return clone
