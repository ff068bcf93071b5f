"""LRU-Social: LRU in which a shared link stays for as many requests as its sharer may bring.

Ghasemi and Ahmadi, "Cache management in content delivery networks using the metadata of online
social networks", Algorithm 1. That keeps a label for each entry and decrements most of them on each
request. Here no label is stored. One above C falls by one on every request, so it is kept as the
request at which it reaches C. The others are rungs of a ladder that records only the gaps between
them, so that one changed gap moves every label above it.
"""

import math
from heapq import heapify, heappop, heappush
from typing import Any

from ..hint import Hint
from .base import K, V
from .entries import Entry, EntryPolicy
from .ring import Link, Ring, link_after, unlink

_MAX_SPREADING_POWER = 1e18


class _Labelled(Entry):
    __slots__ = ("rung", "serial")
    serial: int
    """The request that stored it; 0 once it is deleted."""
    rung: "_Rung | None"
    """None while its label is above C."""


class _Rung(Link):
    """The entries with one label, by serial. Only the cursor's rung may be empty."""

    __slots__ = ("below_cursor", "entries", "gap", "next", "prev")

    def __init__(self, gap: int) -> None:
        self.entries: dict[int, _Labelled] = {}
        self.gap = gap
        """How many labels are free between this rung and the next one up."""
        self.below_cursor = False


class _Ladder(Ring):
    """The rungs from the lowest up. The ring's own link stands for the label C + 1."""

    __slots__ = ("gap",)
    gap: int


class LRUSocialPolicy(EntryPolicy[K, V, _Labelled]):
    """Evict the lowest label, and the first stored among equals. With no hints it is LRU.

    A boost of 1 or more marks a social request, and is the sharer's spreading power. Under a byte
    limit, C is how many entries of the present mean size would fit. A request is O(1) amortized,
    and O(log n) when it stores or releases a social entry.
    """

    _state = ("_ladder", "_cursor", "_high")

    def _reset(self) -> None:
        self._requests = 0
        self._high: list[tuple[int, int, _Labelled]] = []  # A heap, with some deleted entries.
        self._count_high = 0  # The paper's S.
        self._next_due: float = math.inf
        self._ladder = _Ladder()
        self._ladder.gap = 0
        self._cursor = _Rung(0)  # The label C - S, which an ordinary request gets.
        self._depth = 0  # C less the cursor's label.
        link_after(self._ladder, self._cursor)

    def _insert(self, key: K, value: V, size: float, hint: Hint) -> _Labelled:
        self._ladder.prev.gap += 1
        self._depth += 1
        self._count_request()
        entry = _Labelled()
        entry.key, entry.value, entry.size, entry.serial = key, value, size, self._requests
        if hint.boost < 1:
            self._place_ordinary(entry)
            return entry
        slots = self._slots(size)  # The paper's C.
        lead = math.ceil(min(hint.boost, _MAX_SPREADING_POWER) * slots) - slots
        if lead:
            entry.rung = None
            heappush(self._high, (self._requests + lead, entry.serial, entry))
            self._count_high += 1
            self._next_due = self._high[0][0]
        else:
            self._place_at_c(entry)
        self._move_cursor()
        return entry

    def _use(self, entry: _Labelled) -> None:
        rung = entry.rung
        if rung is None:
            self._count_request()
            return
        self._ladder.prev.gap += 1
        cursor = self._cursor
        alone = rung.below_cursor and len(rung.entries) == 1
        settled = self._depth == self._count_high and self._requests + 1 < self._next_due
        if alone and settled and cursor.gap and cursor.entries:
            # The usual case, in which the steps below come to moving this rung above the cursor.
            self._requests += 1
            rung.prev.gap += rung.gap
            unlink(rung)
            link_after(cursor, rung)
            rung.gap, rung.below_cursor = cursor.gap - 1, False
            cursor.gap, cursor.below_cursor = 0, True
            self._cursor = rung
            return
        del rung.entries[entry.serial]
        self._depth += rung.below_cursor
        if rung.gap:
            rung.gap -= 1
            self._drop_if_empty(rung)
        else:
            self._merge(rung, rung.next)
        self._count_request()
        self._place_ordinary(entry)

    def _remove(self, entry: _Labelled) -> None:
        if entry.rung is None:
            entry.serial, entry.key, entry.value = 0, None, None
            self._count_high -= 1
            if len(self._high) > 2 * self._count_high:
                self._high = [record for record in self._high if record[2].serial]
                heapify(self._high)
        else:
            del entry.rung.entries[entry.serial]
            self._drop_if_empty(entry.rung)

    def _victim(self) -> _Labelled:
        rung: Any = self._ladder.next
        if not rung.entries:
            rung = rung.next
            if rung is self._ladder:
                while not self._high[0][2].serial:
                    heappop(self._high)
                return self._high[0][2]
        entries: dict[int, _Labelled] = rung.entries
        return entries[min(entries)]

    def _count_request(self) -> None:
        """Decrement the labels above C."""
        self._requests += 1
        if self._requests >= self._next_due:
            high = self._high
            while high and high[0][0] <= self._requests:
                entry = heappop(high)[2]
                if entry.serial:
                    self._place_at_c(entry)
                    self._count_high -= 1
            self._next_due = high[0][0] if high else math.inf

    def _place_at_c(self, entry: _Labelled) -> None:
        top = self._ladder.prev
        if top.gap:
            top.gap -= 1
            link_after(top, top := _Rung(0))
        entry.rung = top
        top.entries[entry.serial] = entry

    def _place_ordinary(self, entry: _Labelled) -> None:
        self._move_cursor()
        entry.rung = self._cursor
        self._cursor.entries[entry.serial] = entry

    def _move_cursor(self) -> None:
        """Climb to C - S. S grows only as every label falls, so that is never downward."""
        while self._depth > self._count_high:
            rung = self._cursor
            self._depth -= 1
            if rung.gap and not rung.entries:
                rung.gap -= 1
                rung.prev.gap += 1
                continue
            if rung.gap:
                link_after(rung, _Rung(rung.gap - 1))
                rung.gap = 0
            self._cursor = rung.next
            rung.below_cursor = True
            if not rung.entries:
                self._drop_if_empty(rung)

    def _merge(self, lower: _Rung, upper: _Rung) -> None:
        """Give two neighbouring rungs one label, moving the fewer entries."""
        kept, lost = upper, lower
        if len(lower.entries) > len(upper.entries):
            kept, lost = lower, upper
            kept.gap, kept.below_cursor = upper.gap, upper.below_cursor
        for entry in lost.entries.values():
            entry.rung = kept
            kept.entries[entry.serial] = entry
        if lost is self._cursor:
            self._cursor = kept
        unlink(lost)

    def _drop_if_empty(self, rung: _Rung) -> None:
        if not rung.entries and rung is not self._cursor:
            rung.prev.gap += rung.gap + 1
            unlink(rung)
