"""LRU-Social: LRU in which a shared link stays for as many requests as its sharer may bring.

Ghasemi and Ahmadi, "Cache management in content delivery networks using the metadata of online
social networks", Algorithm 1. In a cache of C entries, S of which have a label above C:

- A miss decrements every label. The new entry gets C times its spreading power, or else C - S.
- A hit on a label up to C decrements the labels above it, and relabels the entry C - S.
- A hit on a label above C decrements the labels above C.

So a label above C falls on every request, and those entries are sorted by the request at which it
is due to reach C. From then on they are in ``Labels``.
"""

import math
from operator import attrgetter
from typing import Any, Final

from sortedcontainers import SortedList

from ..core.cache import OrderedPolicy
from ..core.labels import LabelledEntry, Labels
from ..core.order import Order, from_columns, to_columns
from ..core.policy import K, V
from ..hint import Hint

_MAX_SPREADING_POWER: Final = 1e18
_STORED: Final = attrgetter("stored")


class _Order(Order[LabelledEntry]):
    def clear(self) -> None:
        self.requests = 0
        self.labels = Labels()
        self.above_c: SortedList[tuple[int, int, LabelledEntry]] = SortedList()
        self.s = 0  # How many labels are above C,
        self.next_due = 0  # and a request before which none of them falls to it.

    def new_entry(self) -> LabelledEntry:
        return LabelledEntry()

    def add(self, entry: LabelledEntry, hint: Hint) -> None:
        self.labels.decrement_all()
        self._decrement_above_c()
        entry.stored, c = self.requests, self.capacity
        if entry.boost < 1:
            self.labels.add_ordinary(entry, self.s)
        elif (label := math.ceil(min(entry.boost, _MAX_SPREADING_POWER) * c)) <= c:
            self.labels.add_at_c(entry)
        else:
            entry.due = self.requests + label - c
            self.above_c.add((entry.due, entry.stored, entry))
            self.s, self.next_due = self.s + 1, min(self.next_due, entry.due)
        self.labels.trim(c, self.s)

    def use(self, entry: LabelledEntry) -> None:
        if entry.due:
            self._decrement_above_c()
        else:
            self.labels.remove(entry)
            self.labels.decrement_above(entry.slot)
            self._decrement_above_c()
            self.labels.add_ordinary(entry, self.s)

    def remove(self, entry: LabelledEntry) -> None:
        if entry.due:
            self.above_c.remove((entry.due, entry.stored, entry))
            self.s -= 1
        else:
            self.labels.remove(entry)

    def victim(self) -> LabelledEntry:
        lowest = self.labels.lowest()
        if len(lowest) == 1:
            return lowest[0]
        return min(lowest, key=_STORED) if lowest else self.above_c[0][2]

    def save(self, entries: list[LabelledEntry]) -> Any:
        columns = to_columns(entries, "stored", "due", "slot")
        return {"entries": columns, "requests": self.requests, "labels": self.labels.save()}

    def load(self, state: Any) -> list[LabelledEntry]:
        entries = from_columns(state["entries"], self)
        self.labels.load(state["labels"], [entry for entry in entries if not entry.due])
        self.above_c.update([(entry.due, entry.stored, entry) for entry in entries if entry.due])
        self.requests, self.s = state["requests"], len(self.above_c)
        return entries

    def _decrement_above_c(self) -> None:
        """Count a request, which brings each of those labels one nearer to being due."""
        self.requests += 1
        while self.s and self.next_due <= self.requests:
            self.next_due = self.above_c[0][0]
            if self.next_due <= self.requests:
                self.labels.add_at_c(self.above_c.pop(0)[2])
                self.s -= 1


class LRUSocialPolicy(OrderedPolicy[K, V]):
    """Evict the lowest label, and the first stored among equals. With no hints it is LRU.

    A boost of 1 or more marks a social request, and is the sharer's spreading power. Under a byte
    limit, C is how many entries of the present mean size would fit. A request is O(log n).
    """

    _order = _Order
