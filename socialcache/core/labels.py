"""LRU-Social's labels up to C, which can be decremented without visiting their entries.

Each label is a slot in a queue, and the last slot is C. Appending a slot decrements every label.
Removing one as well undoes that for the labels below it. An ordinary request, one that is not
social, gets the slot that has S slots above it:

    lowest  [a] [ ] [b c] [d] [ ] [e] [ ]  C
                           ^ C - S, for S = 3
"""

from collections import OrderedDict
from typing import Any, Final

from sortedcontainers import SortedList

from .order import Entry

_SLOTS_PER_ENTRY: Final = 4  # A cache that evicts needs about 2. Deletions can leave more.


class LabelledEntry(Entry):
    """An entry of LRU-Social."""

    stored: int  # The request that stored it.
    due: int  # The request at which its label falls to C; 0 once it has.
    slot: int = 0


class Labels:
    """Entries by label. Slots are numbered in the order in which they were appended."""

    def __init__(self) -> None:
        self._slots: OrderedDict[int, list[LabelledEntry]] = OrderedDict({0: []})
        self._last = 0
        self._ordinary = 0  # The slot that an ordinary request last got,
        self._depth = 0  # and how many are above that one.
        self._occupied_above: SortedList[int] = SortedList()  # Those of them that are not empty.

    def add_at_c(self, entry: LabelledEntry) -> None:
        self._add(entry, self._last)

    def add_ordinary(self, entry: LabelledEntry, s: int) -> None:
        """Label an entry C - S. S grows only as all labels fall, so that slot only rises."""
        while self._depth > s:
            self._rise()
        self._add(entry, self._ordinary)

    def remove(self, entry: LabelledEntry) -> None:
        entries = self._slots[entry.slot]
        entries.remove(entry)
        if entry.slot > self._ordinary and not entries:
            self._occupied_above.remove(entry.slot)

    def decrement_all(self) -> None:
        self._last += 1
        self._depth += 1
        self._slots[self._last] = []

    def decrement_above(self, slot: int) -> None:
        """Decrement the labels above a slot's, the next of which then equals it."""
        self.decrement_all()
        if slot == self._ordinary:
            self._rise()
        elif slot > self._ordinary:
            self._depth -= 1
            self._occupied_above.discard(slot)
        if entries := self._slots.pop(slot):
            above = self._above(slot)
            for entry in entries:
                self._add(entry, above)

    def lowest(self) -> list[LabelledEntry]:
        """Return the entries with the lowest label; none if there are no entries."""
        while not self._slots[slot := next(iter(self._slots))]:
            if slot == self._ordinary:
                return self._slots[self._occupied_above[0]] if self._occupied_above else []
            del self._slots[slot]
        return self._slots[slot]

    def trim(self, c: int, s: int) -> None:
        """Drop the empty slots below C - S, if there are far too many."""
        if len(self._slots) > _SLOTS_PER_ENTRY * max(c, s) + 64:
            while self._depth > s:
                self._rise()
            for slot, entries in list(self._slots.items()):
                if slot < self._ordinary and not entries:
                    del self._slots[slot]

    def save(self) -> Any:
        return list(self._slots), self._last, self._ordinary, self._depth

    def load(self, state: Any, entries: list[LabelledEntry]) -> None:
        slots, self._last, self._ordinary, self._depth = state
        self._slots = OrderedDict([(slot, []) for slot in slots])
        for entry in entries:
            self._add(entry, entry.slot)

    def _add(self, entry: LabelledEntry, slot: int) -> None:
        entries = self._slots[slot]
        if slot > self._ordinary and not entries:
            self._occupied_above.add(slot)
        entry.due, entry.slot = 0, slot
        entries.append(entry)

    def _rise(self) -> None:
        """Move the ordinary requests' slot one up."""
        self._ordinary = self._above(self._ordinary)
        self._depth -= 1
        if self._slots[self._ordinary]:
            self._occupied_above.pop(0)

    def _above(self, slot: int) -> int:
        """Return the next slot up. It is seldom more than a few numbers on."""
        for above in range(slot + 1, slot + 1 + len(self._slots)):
            if above in self._slots:
                return above
        return min([above for above in self._slots if above > slot])
