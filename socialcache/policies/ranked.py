"""The shared ordering, for any policy that is a formula for a priority."""

from abc import abstractmethod
from typing import ClassVar

from sortedcontainers import SortedList

from ..hint import Hint
from .base import K, V
from .entries import Entry, EntryPolicy


class RankedEntry(Entry):
    """What a priority is computed from."""

    __slots__ = ("boost", "rank", "tick", "uses")
    boost: float
    uses: int
    """The requests for it since it was stored, the storing one included."""
    tick: int
    """How many requests the cache had counted at its last use."""
    rank: tuple[float, int]


class RankedPolicy(EntryPolicy[K, V, RankedEntry]):
    """Evict the lowest ``priority``, and the least recently used among equals. O(log n) a step."""

    _state: ClassVar[tuple[str, ...]] = ("_order",)

    @abstractmethod
    def priority(self, entry: RankedEntry) -> float:
        """Return an entry's priority. It is asked again on each use and each new hint."""

    def _reset(self) -> None:
        self._order: SortedList[tuple[tuple[float, int], RankedEntry]] = SortedList()
        self._tick = 0

    def _insert(self, key: K, value: V, size: float, hint: Hint) -> RankedEntry:
        entry = self._newcomer(key, value, size, hint)
        self._tick += 1
        self._file(entry)
        return entry

    def _use(self, entry: RankedEntry) -> None:
        self._remove(entry)
        entry.uses += 1
        entry.tick = self._tick = self._tick + 1
        self._file(entry)

    def _rehint(self, entry: RankedEntry, hint: Hint) -> None:
        if hint.boost != entry.boost:
            self._remove(entry)
            entry.boost = hint.boost
            self._file(entry)

    def _remove(self, entry: RankedEntry) -> None:
        self._order.remove((entry.rank, entry))

    def _victim(self) -> RankedEntry:
        return self._order[0][1]

    def _admits(self, key: K, value: V, hint: Hint) -> bool:
        newcomer = self._newcomer(key, value, self.getsizeof(value), hint)
        return self.priority(newcomer) >= self._victim().rank[0]

    def _newcomer(self, key: K, value: V, size: float, hint: Hint) -> RankedEntry:
        entry = RankedEntry()
        entry.key, entry.value, entry.size = key, value, size
        entry.boost, entry.uses, entry.tick = hint.boost, 1, self._tick + 1
        return entry

    def _file(self, entry: RankedEntry) -> None:
        entry.rank = (self.priority(entry), entry.tick)
        self._order.add((entry.rank, entry))
