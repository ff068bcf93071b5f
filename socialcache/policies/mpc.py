"""MPC, the baseline of the Bingo paper: hold the most popular content."""

from ..core.policy import K, V
from ..core.ranked import RankedOrder
from .ranked import RankedEntry, RankedPolicy


class MPCPolicy(RankedPolicy[K, V]):
    """Evict the least popular entry; with ``put(..., selective=True)``, admit none less popular.

    A boost is how many requests the object has had anywhere. An entry's popularity is that, or
    the requests that it has had here if more, so with no hints this is LFU.
    """

    _order = RankedOrder

    def priority(self, entry: RankedEntry) -> float:
        return max(entry.boost, entry.uses)
