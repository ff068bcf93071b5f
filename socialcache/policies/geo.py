"""Geo-social weights: a standard priority, times how local an object's sharers are.

Scellato, Mascolo, Musolesi and Crowcroft, "Track Globally, Deliver Locally", section 5.3. A boost
is the weight, Geosocial or Geocascade, from ``socialcache.graph.CascadeTracker``. Entries with no
weight all get the same tiny one, so they leave first, and with no hints each policy is its
unweighted self. Ties go to the least recently used, where the paper draws lots.
"""

from typing import cast

from ..core.policy import K, V
from ..core.ranked import RankedOrder
from .ranked import RankedEntry, RankedPolicy

# Powers of two, so that dividing by the least weight exactly undoes multiplying by it.
_LEAST_WEIGHT = 2.0**-40
_MOST_WEIGHT = 2.0**40


def _weight(entry: RankedEntry) -> float:
    return min(max(entry.boost, _LEAST_WEIGHT), _MOST_WEIGHT)


class GeoLRUPolicy(RankedPolicy[K, V]):
    """Evict the lowest weight times the cache's count of requests at the entry's last use."""

    _order = RankedOrder

    def priority(self, entry: RankedEntry) -> float:
        return entry.tick * _weight(entry)


class GeoLFUPolicy(RankedPolicy[K, V]):
    """Evict the lowest weight times the requests since the entry was stored."""

    _order = RankedOrder

    def priority(self, entry: RankedEntry) -> float:
        return entry.uses * _weight(entry)


class GeoMixedPolicy(RankedPolicy[K, V]):
    """Evict the lowest weight times (clock + requests); the clock rises to each victim's priority.

    The clock takes that priority without its weight, which would otherwise compound.
    """

    _order = RankedOrder
    __clock = 0.0

    def priority(self, entry: RankedEntry) -> float:
        return (self.__clock + entry.uses) * _weight(entry)

    def popitem(self) -> tuple[K, V]:
        """Remove and return the pair with the lowest priority, and advance the clock."""
        if self:
            victim = cast(RankedEntry, self.__store__.victim())
            self.__clock = max(self.__clock, victim.rank[0] / _weight(victim))
        return super().popitem()

    def clear(self) -> None:
        super().clear()
        self.__clock = 0.0
