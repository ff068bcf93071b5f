"""The order of any policy that is a formula for a priority."""

from collections.abc import Callable
from typing import Any

from sortedcontainers import SortedList

from ..hint import Hint
from .order import Entry, Order, from_columns, to_columns


class RankedEntry(Entry):
    """What a priority is computed from: ``key``, ``value``, ``size``, ``boost``, and these."""

    uses: int
    """The requests for it since it was stored, the storing one included."""
    rank: tuple[Any, int]
    """Its priority, and the ``tick`` of its last use."""


class RankedOrder(Order[RankedEntry]):
    """Entries by priority, and then by last use."""

    priority: Callable[[RankedEntry], Any]  # The policy sets it.

    def clear(self) -> None:
        self._ranked: SortedList[tuple[tuple[Any, int], RankedEntry]] = SortedList()

    def new_entry(self) -> RankedEntry:
        entry = RankedEntry()
        entry.uses, entry.rank = 1, (0, 0)
        return entry

    def add(self, entry: RankedEntry, hint: Hint) -> None:
        self._place(entry)

    def use(self, entry: RankedEntry) -> None:
        self._ranked.remove((entry.rank, entry))
        entry.uses += 1
        self._place(entry)

    def rehint(self, entry: RankedEntry, hint: Hint) -> None:
        if hint.boost != entry.boost:
            self._ranked.remove((entry.rank, entry))
            entry.boost = hint.boost
            self._place(entry)

    def remove(self, entry: RankedEntry) -> None:
        self._ranked.remove((entry.rank, entry))

    def victim(self) -> RankedEntry:
        return self._ranked[0][1]

    def admits(self, entry: RankedEntry, hint: Hint) -> bool:
        return bool(self.priority(entry) >= self.victim().rank[0])

    def save(self, entries: list[RankedEntry]) -> Any:
        return {"entries": to_columns(entries, "uses", "rank"), "priority": self.priority}

    def load(self, state: Any) -> list[RankedEntry]:
        entries, self.priority = from_columns(state["entries"], self), state["priority"]
        self._ranked.update([(entry.rank, entry) for entry in entries])
        return entries

    def _place(self, entry: RankedEntry) -> None:
        entry.rank = (self.priority(entry), entry.tick)
        self._ranked.add((entry.rank, entry))
