"""A cache's entries and their total size, kept in step with a policy's order.

The dict of entries is the truth, and the order can be made again from it. Every change is counted
in and out. An exception, a race or a finalizer that cuts into one leaves that count off zero, and
the next change rebuilds the order.
"""

import sys
from collections.abc import Callable
from operator import attrgetter
from typing import Any, Final

from ..hint import Hint
from .order import BareEntry, Order, Size

_MOST_ENTRIES: Final = 2.0**62
_LONG_AGO: Final = -(2**60)
_REBUILDS: Final = 8  # In quick succession.


class Store:
    """Entries by key."""

    def __init__(self, maxsize: Size, order: Order[Any], settings: Any) -> None:
        self.resize(maxsize)
        self.order, self.settings = order, settings
        self.entries: dict[Any, BareEntry] = {}
        self.currsize: Size = 0
        self.looking = False  # While it is set, a hit is no use.
        self._tick = 0
        self._changing = 0
        self._ordered = True
        self._next_rebuild = _LONG_AGO

    def resize(self, maxsize: Size) -> None:
        """Set the limit for later stores."""
        self.maxsize: Size = maxsize
        self._room: float = float(min(maxsize, sys.float_info.max))

    def find(self, key: Any) -> BareEntry | None:
        """Return a key's entry, without counting as a use."""
        return self.entries.get(key)

    def expired(self, entry: BareEntry) -> bool:
        """Say whether an entry has outlived its ``ttl``."""
        return False

    def expire(self, time: Any) -> list[tuple[Any, Any]]:
        """Remove and return the items that expire at this time or before it; None means now."""
        return []

    def get(self, key: Any, default: Any) -> Any:
        """Return a key's value and count a use, or else return the default."""
        entry = self.find(key)
        if entry is None:
            return default
        if self.looking:
            return entry.value
        self._stamp(entry)
        if self._ordered and not self._changing:
            self._changing += 1
            try:
                self.order.use(entry)
            except BaseException:
                self._ordered = False  # As in put.
                raise
            self._changing -= 1
        return entry.value

    def put(
        self,
        key: Any,
        value: Any,
        size: Size,
        hint: Hint,
        selective: object,
        popitem: Callable[[], Any] | None,
    ) -> bool:
        """Store a value that is not too large, evicting through ``popitem`` if one is given."""
        new: BareEntry = self.order.new_entry()
        new.key, new.value, new.size, new.boost = key, value, size, hint.boost
        old = self.entries.get(key)
        try:
            # Making room may evict the old value, and a refusal would then lose both.
            if selective and old is None and self._overflows(size) and not self._admits(new, hint):
                return False
            while self._overflows(size if old is None else size - old.size):
                self._evict(popitem)
                old = self.entries.get(key)
            self.order.selective = bool(selective)
            if old is None:
                self._add(new, hint)
            else:
                self._replace(old, new, hint)
        except BaseException:
            self._ordered = False  # A change that cut in may have put the count back to zero.
            raise
        return True

    def rehint(self, entry: BareEntry, hint: Hint) -> None:
        """Give an entry a new boost."""
        if self._begin():
            self.order.rehint(entry, hint)
        self._end(entry, self.entries.get(entry.key))

    def remove(self, key: Any) -> BareEntry:
        """Remove and return a key's entry; KeyError if there is none."""
        if (entry := self.entries.get(key)) is None:
            raise KeyError(key)  # A compiled look-up would spread a tuple over the error's args.
        if self._begin():
            self.order.remove(entry)
        self._drop(entry)
        return entry

    def victim(self) -> BareEntry:
        """Return the entry to evict next. There must be one."""
        entry: BareEntry = self.order.victim() if self._begin() else self._first()
        self._end(entry, self.entries.get(entry.key))
        return entry if self._ordered else self._first()

    def clear(self) -> None:
        """Remove every entry."""
        gone = list(self.entries.values())  # Their finalizers must find the cache empty.
        self._changing += 1
        self.entries.clear()
        self.order.clear()
        self.currsize, self._next_rebuild = 0, _LONG_AGO
        self._changing -= 1
        gone.clear()

    def save(self) -> dict[str, Any]:
        """Return the entries and their order, for a pickle or a copy."""
        if self._changing or not self._ordered:
            self._rebuild()
        order = self.order.save(list(self.entries.values()))
        return {"tick": self._tick, "currsize": self.currsize, "order": order}

    def load(self, state: dict[str, Any]) -> None:
        """Fill this empty store from what ``save`` returned."""
        for entry in self.order.load(state["order"]):
            self.entries[entry.key] = entry
        self._tick, self.currsize = state["tick"], state["currsize"]

    def _evict(self, popitem: Callable[[], Any] | None) -> None:
        if popitem is None:
            self._drop(self.order.evict() if self._begin() else self._first())
        else:
            popitem()

    def _first(self) -> BareEntry:
        return next(iter(self.entries.values()))

    def _drop(self, entry: BareEntry) -> None:
        """End a change that took an entry out of the order."""
        stored = self.entries.pop(entry.key)
        self.currsize -= stored.size
        self._end(entry, stored)

    def _overflows(self, growth: Size) -> bool:
        self._check()
        return bool(self.currsize + growth > self.maxsize) and len(self.entries) > 0

    def _admits(self, entry: BareEntry, hint: Hint) -> bool:
        entry.tick = self._tick + 1
        self._set_capacity(entry)
        self.order.shortfall = 1 - (self._room - float(entry.size)) / float(self.currsize or 1)
        admitted = not self._begin() or self.order.admits(entry, hint)
        self._changing -= 1
        return admitted

    def _add(self, entry: BareEntry, hint: Hint) -> None:
        self._stamp(entry)
        self._set_capacity(entry)
        if self._begin():
            self.order.add(entry, hint)
        self.currsize += entry.size
        self._end(entry, self.entries.setdefault(entry.key, entry))

    def _replace(self, entry: BareEntry, new: BareEntry, hint: Hint) -> None:
        self._stamp(entry)
        ordered = self._begin()
        self.currsize += new.size - entry.size
        # Swapped, so that the old value's finalizer runs once the change is over.
        entry.value, entry.size, new.value = new.value, new.size, entry.value
        if ordered:
            self.order.renew(entry, hint)
        self._end(entry, self.entries.get(entry.key))

    def _stamp(self, entry: BareEntry) -> None:
        entry.tick = self._tick = self._tick + 1

    def _set_capacity(self, newcomer: BareEntry) -> None:
        count = len(self.entries) + 1
        total = float(self.currsize + newcomer.size)
        fit = self._room * count / total if total else float(count)
        self.order.capacity = int(fit) if fit < _MOST_ENTRIES else count

    def _begin(self) -> bool:
        """Count a change in, and say whether the order can be used."""
        self._check()
        self._changing += 1
        return self._ordered

    def _end(self, entry: BareEntry, stored: BareEntry | None) -> None:
        """Count a change out. If its entry is not the stored one, another change cut in."""
        if stored is not entry:
            self._ordered = False
        self._changing -= 1

    def _check(self) -> None:
        if self._changing or not self._ordered:
            self._recover()

    def _recover(self) -> None:
        """Rebuild the order, but only a few times a turnover. In between, first in is first out.

        Threads with no lock would otherwise spend their time cutting into each other's rebuilds.
        """
        self._changing, self._ordered, count = 0, False, len(self.entries)
        self._tick += 1
        if self._tick < self._next_rebuild:
            return
        self._next_rebuild = max(self._next_rebuild, self._tick - _REBUILDS * count) + count
        self._rebuild()

    def _rebuild(self) -> None:
        self._changing, self._ordered, tick = 1, False, self._tick
        entries = sorted(self.entries.values(), key=attrgetter("tick"))
        self.currsize = sum([entry.size for entry in entries])
        self.order.clear()
        for entry in entries:
            self.order.add(entry, Hint(entry.boost))
        self._ordered = self._tick == tick  # Or else another call cut in.
        self._changing -= 1
