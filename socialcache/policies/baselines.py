"""cachetools' own policies behind the common interface. They accept hints and ignore them."""

import copy
import random
import time
from typing import Self

from cachetools import Cache, FIFOCache, LFUCache, LRUCache, RRCache

from ..core.policy import GetHint, GetSizeOf, K, Policy, Timer, V, check_arguments, not_a_hint
from ..hint import Hint

_OWN_STATE = ("_Cache_", "_LRUCache_", "_FIFOCache_", "_LFUCache_", "_RRCache_")


class _Baseline(Policy[K, V]):
    def __init__(
        self,
        maxsize: float,
        getsizeof: GetSizeOf[V] | None = None,
        *,
        timer: Timer = time.monotonic,
        gethint: GetHint[K, V] | None = None,
    ) -> None:
        check_arguments(maxsize, getsizeof=getsizeof, timer=timer, gethint=gethint)
        super().__init__(maxsize, getsizeof=getsizeof)

    def put(self, key: K, value: V, hint: Hint | None = None, *, selective: bool = False) -> bool:
        if hint is not None and not isinstance(hint, Hint):
            raise not_a_hint(hint)
        if self.getsizeof(value) > self.maxsize:
            return False
        self[key] = value
        return True

    def __copy__(self) -> Self:
        # Before cachetools 8, a copy shares its contents with the source.
        shared = [part for name, part in vars(self).items() if not name.startswith(_OWN_STATE)]
        for key in Cache.__iter__(self):
            shared += key, Cache.__getitem__(self, key)
        return copy.deepcopy(self, {id(part): part for part in shared})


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
        check_arguments(maxsize, getsizeof=getsizeof, timer=timer, gethint=gethint)
        RRCache.__init__(self, maxsize, random.Random(seed).choice, getsizeof)
