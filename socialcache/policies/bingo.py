"""Bingo: keep the files that the most members of a community have yet to ask for.

Mustafa, Khan, Khan and Uzmi, "Social Groups Based Content Caching in Wireless Networks".
"""

from collections import OrderedDict

from ..hint import Hint
from .base import K, V
from .ranked import RankedEntry, RankedPolicy

_PATIENCE = 16
_SMOOTHING = 1 / 64


class BingoPolicy(RankedPolicy[K, V]):
    """Evict the lowest score. With no hints it is LRU.

    A boost is the score, from ``socialcache.graph.CommunityTracker``: the requests still expected.
    Each hit takes one off. Some members never ask, so a file leaves first, whatever its score,
    once it has been idle for 16 times the usual gap between hits, or the entries held if more.
    """

    _state = (*RankedPolicy._state, "_by_use")

    def priority(self, entry: RankedEntry) -> float:
        return max(entry.boost, 0.0)

    def _reset(self) -> None:
        super()._reset()
        self._by_use: OrderedDict[K, RankedEntry] = OrderedDict()
        self._usual_gap = 0.0

    def _insert(self, key: K, value: V, size: float, hint: Hint) -> RankedEntry:
        entry = self._by_use[key] = super()._insert(key, value, size, hint)
        return entry

    def _use(self, entry: RankedEntry) -> None:
        self._usual_gap += (self._tick - entry.tick - self._usual_gap) * _SMOOTHING
        entry.boost -= 1
        super()._use(entry)
        self._by_use.move_to_end(entry.key)

    def _renew(self, entry: RankedEntry, hint: Hint) -> None:
        self._use(entry)
        self._rehint(entry, hint)

    def __delitem__(self, key: K) -> None:
        super().__delitem__(key)
        del self._by_use[key]

    def _victim(self) -> RankedEntry:
        return self._abandoned() or super()._victim()

    def _admits(self, key: K, value: V, hint: Hint) -> bool:
        return self._abandoned() is not None or super()._admits(key, value, hint)

    def _abandoned(self) -> RankedEntry | None:
        oldest = next(iter(self._by_use.values()))
        patience = _PATIENCE * max(self._usual_gap, len(self._entries))
        return oldest if self._tick - oldest.tick > patience else None
