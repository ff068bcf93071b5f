"""The storage and accounting behind every policy that keeps an order of its own."""

import copy
import math
import sys
import time
from abc import abstractmethod
from collections.abc import Iterator
from reprlib import recursive_repr
from typing import Any, ClassVar, Generic, Self, TypeVar

from cachetools import Cache

from ..hint import Hint
from .base import GetHint, GetSizeOf, K, Policy, Timer, V, hint_for, not_a_hint
from .clock import steady


class Entry:
    """A stored item. A policy's subclass adds what its order needs."""

    __slots__ = ("key", "size", "value")
    key: Any
    value: Any
    size: float


E = TypeVar("E", bound=Entry)


class EntryPolicy(Policy[K, V], Generic[K, V, E]):
    """A cache of entries, whose subclass supplies the verbs at the end of this class.

    The value lives in the entry and not in ``Cache``'s own dict, so that a hit is one look-up.
    """

    _state: ClassVar[tuple[str, ...]] = ()
    """The attributes that ``_reset`` sets and that a copy must not share."""

    def __init__(
        self,
        maxsize: float,
        getsizeof: GetSizeOf[V] | None = None,
        *,
        timer: Timer = time.monotonic,
        gethint: GetHint[K, V] | None = None,
    ) -> None:
        if not maxsize >= 0:
            raise ValueError("maxsize must be non-negative")
        Cache.__init__(self, maxsize, getsizeof)
        self._maxsize = maxsize
        self._sized = self.getsizeof is not Cache.getsizeof
        self._timer = steady(timer)
        self._gethint = gethint
        self._entries: dict[K, E] = {}
        self._currsize: float = 0
        self._reset()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Our get saves a call by not asking __contains__, which a subclass may rely on.
        if cls.get is EntryPolicy.get and cls.__contains__ is not EntryPolicy.__contains__:
            cls.get = Cache.get  # type: ignore[assignment, method-assign]

    @recursive_repr()
    def __repr__(self) -> str:
        sizes = f"maxsize={self._maxsize!r}, currsize={self._currsize!r}"
        return f"{type(self).__name__}({dict(self.items())!r}, {sizes})"

    def __getitem__(self, key: K) -> V:
        entry = self._entries.get(key)
        if entry is None:
            return self.__missing__(key)
        self._use(entry)
        return entry.value  # type: ignore[no-any-return]

    def __setitem__(self, key: K, value: V) -> None:
        if not self.put(key, value):
            raise ValueError("value too large")

    def __delitem__(self, key: K) -> None:
        entry = self._entries.pop(key)
        self._currsize -= entry.size
        self._remove(entry)

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __iter__(self) -> Iterator[K]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __copy__(self) -> Self:
        clone: Self = super().__copy__()  # type: ignore[misc]
        shared = {id(part): part for e in self._entries.values() for part in (e.key, e.value)}
        for name in ("_entries", *self._state):
            setattr(clone, name, copy.deepcopy(getattr(self, name), shared))
        return clone

    @property
    def currsize(self) -> float:
        """The current size of the cache."""
        return self._currsize

    def get(self, key: K, default: Any = None) -> Any:
        return self[key] if key in self._entries else default

    def put(self, key: K, value: V, hint: Hint | None = None, *, selective: bool = False) -> bool:
        size = self.getsizeof(value) if self._sized else 1
        if size > self._maxsize:
            return False
        if not size >= 0:
            raise ValueError("value size must be non-negative")
        if type(hint) is not Hint:
            hint = hint_for(key, value, hint, self._gethint)
        entries = self._entries
        if key in entries:
            if self._replace(entries[key], value, size, hint):
                return True
            selective = False  # Its old value is gone, so a refusal would lose both.
        while self._currsize + size > self._maxsize and entries:
            if selective and not self._admits(key, value, hint):
                return False
            selective = False
            self.popitem()
        entries[key] = self._insert(key, value, size, hint)
        self._currsize += size
        return True

    def rehint(self, key: K, hint: Hint) -> None:
        if not isinstance(hint, Hint):
            raise not_a_hint(hint)
        self._rehint(self._entries[key], hint)

    def popitem(self) -> tuple[K, V]:
        """Remove and return the ``(key, value)`` pair that the policy values least."""
        if not self._entries:
            raise KeyError(f"{type(self).__name__} is empty") from None
        entry = self._victim()
        key, value = entry.key, entry.value
        del self[key]
        return key, value

    def clear(self) -> None:
        for entry in self._entries.values():
            entry.value = None  # Linked entries wait for the cycle collector; values should not.
        self._entries.clear()
        self._currsize = 0
        self._reset()

    def _peek(self, key: K) -> V:
        return self._entries[key].value  # type: ignore[no-any-return]

    def _slots(self, size: float) -> int:
        """Return how many entries of the mean size would fit, counting a newcomer of this size."""
        count, total = len(self._entries) + 1, self._currsize + size
        slots = self._maxsize * count / total if total else math.inf
        return int(slots) if slots < sys.maxsize else count

    def _replace(self, entry: E, value: V, size: float, hint: Hint) -> bool:
        """Give an entry a new value; false if, as in cachetools, making room evicted it."""
        key = entry.key
        while self._currsize - entry.size + size > self._maxsize:
            self.popitem()
            if key not in self._entries:
                return False
        self._currsize += size - entry.size
        entry.value, entry.size = value, size
        self._renew(entry, hint)
        return True

    @abstractmethod
    def _reset(self) -> None:
        """Start an empty order."""

    @abstractmethod
    def _insert(self, key: K, value: V, size: float, hint: Hint) -> E:
        """Return a new entry, placed in the order. There is room for it."""

    @abstractmethod
    def _remove(self, entry: E) -> None:
        """Take an entry out of the order."""

    @abstractmethod
    def _victim(self) -> E:
        """Return the entry to evict next. The cache is not empty."""

    def _use(self, entry: E) -> None:
        """Note a hit."""

    def _rehint(self, entry: E, hint: Hint) -> None:
        """Note an entry's new hint."""

    def _renew(self, entry: E, hint: Hint) -> None:
        """Note that an entry was stored again."""
        self._rehint(entry, hint)
        self._use(entry)

    def _admits(self, key: K, value: V, hint: Hint) -> bool:
        """Say whether a newcomer is worth an eviction."""
        return True
