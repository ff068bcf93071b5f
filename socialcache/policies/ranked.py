"""Any policy that is a formula for a priority. Subclass it to write your own."""

import time
from abc import abstractmethod
from datetime import timedelta
from typing import cast

from ..core.cache import OrderedPolicy
from ..core.policy import GetHint, GetSizeOf, K, Timer, V
from ..core.ranked import RankedEntry, RankedOrder

__all__ = ["RankedEntry", "RankedPolicy"]


class _PlainOrder(RankedOrder):
    """It has no compiled twin, so a ``priority`` from elsewhere gets a true ``RankedEntry``."""


class RankedPolicy(OrderedPolicy[K, V]):
    """Evict the lowest ``priority``, and the least recently used among equals. O(log n) a step."""

    _order: type[RankedOrder] = _PlainOrder

    def __init__(
        self,
        maxsize: float,
        getsizeof: GetSizeOf[V] | None = None,
        *,
        timer: Timer = time.monotonic,
        gethint: GetHint[K, V] | None = None,
        ttl: float | timedelta | None = None,
    ) -> None:
        super().__init__(maxsize, getsizeof, timer=timer, gethint=gethint, ttl=ttl)
        cast(RankedOrder, self.__store__.order).priority = self.priority

    @abstractmethod
    def priority(self, entry: RankedEntry) -> float:
        """Return an entry's priority. It is asked again on each use and each new hint."""
