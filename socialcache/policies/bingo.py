"""Bingo: keep the files that the most members of a community have yet to ask for.

Mustafa, Khan, Khan and Uzmi, "Social Groups Based Content Caching in Wireless Networks".
"""

from collections import OrderedDict
from operator import attrgetter
from typing import Any

from ..core.policy import K, V
from ..core.ranked import RankedEntry, RankedOrder
from ..hint import Hint
from .ranked import RankedPolicy

_PATIENCE = 16
_SMOOTHING = 1 / 64


class _Order(RankedOrder):
    def clear(self) -> None:
        super().clear()
        self._by_use: OrderedDict[RankedEntry, None] = OrderedDict()
        self._usual_gap = 0.0
        self._tick = 0

    def add(self, entry: RankedEntry, hint: Hint) -> None:
        super().add(entry, hint)
        self._by_use[entry], self._tick = None, entry.tick

    def use(self, entry: RankedEntry) -> None:
        self._usual_gap += (self._tick - entry.rank[1] - self._usual_gap) * _SMOOTHING
        self._tick = entry.tick
        entry.boost -= 1
        super().use(entry)
        self._by_use.move_to_end(entry)

    def renew(self, entry: RankedEntry, hint: Hint) -> None:
        self.use(entry)
        self.rehint(entry, hint)

    def remove(self, entry: RankedEntry) -> None:
        super().remove(entry)
        del self._by_use[entry]

    def victim(self) -> RankedEntry:
        return self._abandoned() or super().victim()

    def admits(self, entry: RankedEntry, hint: Hint) -> bool:
        return self._abandoned() is not None or super().admits(entry, hint)

    def save(self, entries: list[RankedEntry]) -> Any:
        return super().save(entries) | {"usual_gap": self._usual_gap, "tick": self._tick}

    def load(self, state: Any) -> list[RankedEntry]:
        entries = super().load(state)
        self._by_use = OrderedDict.fromkeys(sorted(entries, key=attrgetter("tick")))
        self._usual_gap, self._tick = state["usual_gap"], state["tick"]
        return entries

    def _abandoned(self) -> RankedEntry | None:
        oldest = next(iter(self._by_use))
        patience = _PATIENCE * max(self._usual_gap, len(self._by_use))
        return oldest if self._tick - oldest.tick > patience else None


class BingoPolicy(RankedPolicy[K, V]):
    """Evict the lowest score. With no hints it is LRU.

    A boost is the score, from ``socialcache.graph.CommunityTracker``: the requests still expected.
    Each hit takes one off. Some members never ask, so a file leaves first, whatever its score,
    once it has been idle for 16 times the usual gap between hits, or the entries held if more.
    """

    _order = _Order

    def priority(self, entry: RankedEntry) -> float:
        return max(entry.boost, 0.0)
