"""A heap of priorities that only rise, re-sorted when an eviction needs it and not before.

A record holds the priority that its entry had when it was filed, so it is a lower bound. Finding
the lowest entry corrects records until the first one is up to date, which could take all of them.
To keep that pause short, most entries are filed in groups, each of which always knows its own
lowest entry and has one record: lanes, which the policy keeps, and piles, which this file does.
"""

from heapq import heapify, heappop, heappush, heapreplace
from typing import Any

from .entries import Entry
from .ring import Link, Ring

_PILE = 1024  # The fewest records added between one pile and the next.
_GONE = -1.0

Record = tuple[float, float, Any]


class Timed(Entry, Link):
    """An entry in a lane, or else a single, whose ``prev`` is None.

    Two classes would be smaller, but Python slows down at a line that meets both.
    """

    __slots__ = ("boost", "group", "next", "prev", "priority", "tick")
    boost: float
    priority: float
    tick: float
    """The count of uses at its last one, which breaks ties and dates its record."""
    group: Any
    """Its lane, its pile, or None."""

    def __lt__(self, other: object) -> bool:
        return False  # Reached when an entry is filed beside an old record of its own.

    def __getstate__(self) -> Any:
        return object.__getstate__(self) if self.prev is None else super().__getstate__()


class Lane(Ring):
    """Entries with one boost, least recently used first."""

    __slots__ = ()
    tick = _GONE  # An empty lane is its own head.
    __lt__ = Timed.__lt__


class _Heap:
    __slots__ = ("records",)
    records: list[Record]

    def lowest(self) -> Timed:
        """Return the entry with the lowest priority. There must be one."""
        records = self.records
        while True:
            _, tick, filed = records[0]
            entry: Timed = filed if type(filed) is Timed else filed.next
            if entry.tick == tick:
                return entry
            if entry.tick == _GONE:
                heappop(records)
                if type(filed) is Lane:
                    del filed.prev, filed.next  # Or each one would wake the cycle collector.
            else:
                heapreplace(records, (entry.priority, entry.tick, filed))


class _Pile(_Heap):
    """Singles in a heap of their own. Whoever uses or removes ``next`` must find it again."""

    __slots__ = ("next", "spare")
    __lt__ = Timed.__lt__

    def __init__(self, records: list[Record]) -> None:
        heapify(records)
        self.records = records
        self.next: Timed = records[0][2]
        self.spare = len(records) * 3 // 4
        """How many more may leave before it is broken up."""
        for _, _, entry in records:
            entry.group = self


class LazyHeap(_Heap):
    """Singles and lanes. Piles grow with their number, so each heap has O(sqrt n) records."""

    __slots__ = ("_limit",)

    def __init__(self) -> None:
        self.records = []
        self._limit = _PILE

    def add(self, filed: Timed | Lane, head: Timed) -> None:
        """File a single, which is its own head, or a new lane."""
        heappush(self.records, (head.priority, head.tick, filed))
        if len(self.records) > self._limit:
            self._gather()

    def remove(self, entry: Timed) -> None:
        """Take a single out. Its record stays until it is in the way."""
        entry.tick, entry.key, entry.value = _GONE, None, None
        pile = entry.group
        if pile is None:
            return
        entry.group = None
        pile.spare -= 1
        if pile.spare <= 0:
            records, pile.records, pile.next = pile.records, [], entry
            for _, _, other in records:
                if other.tick != _GONE:
                    other.group = None
                    self.add(other, other)
        elif pile.next is entry:
            pile.next = pile.lowest()

    def _gather(self) -> None:
        """Correct every record, and move the singles to a pile if they are many."""
        singles: list[Record] = []
        groups: list[Record] = []
        for _, _, filed in self.records:
            entry, kind = (filed, singles) if type(filed) is Timed else (filed.next, groups)
            if entry.tick != _GONE:
                kind.append((entry.priority, entry.tick, filed))
        if len(singles) > _PILE // 2:
            pile = _Pile(singles)
            singles = [(pile.next.priority, pile.next.tick, pile)]
        self.records = groups + singles
        heapify(self.records)
        self._limit = 2 * len(self.records) + _PILE
