"""Belady's rule, the offline reference: evict what is next requested furthest in the future.

Belady, "A study of replacement algorithms for a virtual-storage computer". It gives one cache the
most hits when objects are of one size. With unequal sizes it is a good mark and not a bound.
"""

import math

from ..core.policy import K, V
from ..core.ranked import RankedOrder
from .ranked import RankedEntry, RankedPolicy


class BeladyPolicy(RankedPolicy[K, V]):
    """Evict the entry whose next request is furthest off.

    A boost is when that request comes, on any scale above 0; 0 means never. Give the new one with
    ``rehint`` after each hit, and use ``put(..., selective=True)``.
    """

    _order = RankedOrder

    def priority(self, entry: RankedEntry) -> float:
        return -entry.boost if entry.boost > 0 else -math.inf
