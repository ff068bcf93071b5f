"""The ``cachetools.Cache`` around a store. It is never compiled, so it subclasses as any class."""

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from datetime import timedelta
from reprlib import recursive_repr
from typing import Any, ClassVar, Self, overload

from cachetools import Cache

from ..hint import Hint
from .clock import PausableTimer, steady
from .expiry import ExpiringStore
from .order import Entry, Order
from .policy import GetHint, GetSizeOf, K, Policy, T, Timer, V, hint_for, not_a_hint
from .store import Store

_ABSENT: Any = object()
_NO_PAUSE = nullcontext()
_LOOK_UPS = ("__contains__", "__getitem__")


class OrderedPolicy(Policy[K, V]):
    """A cache that evicts in the order that its subclass supplies.

    With ``ttl``, a value also expires that long after it was stored, as in ``TTLCache``.
    """

    # A subclass in a compiled module sets this and defines no method. A compiled method would have
    # no signature, and would reject the instances of a user's subclass.
    _order: ClassVar[Callable[..., Order[Any]]]

    timer: Timer
    """The timer that the cache reads."""
    ttl: float | timedelta | None
    """How long a value lives after it is stored; None if values do not expire. It is only read."""

    def __init__(
        self,
        maxsize: float,
        getsizeof: GetSizeOf[V] | None = None,
        *,
        timer: Timer = time.monotonic,
        gethint: GetHint[K, V] | None = None,
        ttl: float | timedelta | None = None,
    ) -> None:
        if not maxsize >= 0:
            raise ValueError("maxsize must be non-negative")
        Cache.__init__(self, maxsize, getsizeof)
        self.__maxsize, self.__timer, self.__gethint = maxsize, timer, gethint
        self.__pausable = None if ttl is None else PausableTimer(timer)
        timer = self.__pausable or timer
        order = self._new_order(steady(timer))
        self.__store = (
            Store(maxsize, order) if ttl is None else ExpiringStore(maxsize, order, ttl, timer)
        )
        self.__through_delitem = type(self).__delitem__ is not OrderedPolicy.__delitem__
        for name, value in (("timer", timer), ("ttl", ttl)):
            if not hasattr(self, name):  # A subclass may have its own.
                setattr(self, name, value)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Our get goes straight to the store, where a subclass's look-ups would miss it.
        ours = [getattr(cls, name) is getattr(OrderedPolicy, name) for name in _LOOK_UPS]
        if cls.get is OrderedPolicy.get and not all(ours):
            cls.get = OrderedPolicy.__get_by_index  # type: ignore[method-assign]

    @recursive_repr()
    def __repr__(self) -> str:
        with self.__paused():
            sizes = f"maxsize={self.__maxsize!r}, currsize={self.currsize!r}"
            return f"{type(self).__name__}({dict(self.items())!r}, {sizes})"

    def __getitem__(self, key: K) -> V:
        value: V = self.__store.get(key, _ABSENT)
        return self.__missing__(key) if value is _ABSENT else value

    def __setitem__(self, key: K, value: V) -> None:
        if not self.put(key, value):
            raise ValueError("value too large")

    def __delitem__(self, key: K) -> None:
        store = self.__store
        entry = store.remove(key)
        if isinstance(store, ExpiringStore) and store.expired(entry):
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return self.__store.find(key) is not None

    def __iter__(self) -> Iterator[K]:
        return iter(self.__store.entries) if self.__pausable is None else self.__unexpired()

    def __len__(self) -> int:
        if self.__pausable is not None:
            self.expire()
        return len(self.__store.entries)

    def __copy__(self) -> Self:
        clone = type(self).__new__(type(self))
        vars(clone).update(vars(self))
        shared = {id(self): clone, id(self.__timer): self.__timer}
        for entry in self.__store.entries.values():
            shared[id(entry.key)], shared[id(entry.value)] = entry.key, entry.value
        clone.__store, clone.__pausable = copy.deepcopy((self.__store, self.__pausable), shared)
        if clone.__pausable is not None and self.timer is self.__pausable:
            clone.timer = clone.__pausable
        return clone

    @property
    def currsize(self) -> float:
        """The current size of the cache."""
        if self.__pausable is not None:
            self.expire()
        size: float = self.__store.currsize
        return size

    @overload
    def get(self, key: K, default: None = None) -> V | None: ...
    @overload
    def get(self, key: K, default: V) -> V: ...
    @overload
    def get(self, key: K, default: T) -> V | T: ...
    def get(self, key: K, default: Any = None) -> Any:
        return self.__store.get(key, default)

    @overload
    def pop(self, key: K) -> V: ...
    @overload
    def pop(self, key: K, default: V | T) -> V | T: ...
    def pop(self, key: K, default: Any = _ABSENT) -> Any:
        with self.__paused():
            return super().pop(key) if default is _ABSENT else super().pop(key, default)

    def setdefault(self, key: K, default: Any = None) -> V:
        with self.__paused():
            return super().setdefault(key, default)

    def put(self, key: K, value: V, hint: Hint | None = None, *, selective: bool = False) -> bool:
        size = self.getsizeof(value)
        if size > self.__maxsize:
            return False
        if not size >= 0:
            raise ValueError("value size must be non-negative")
        if not isinstance(hint, Hint):
            hint = hint_for(key, value, hint, self.__gethint)
        # The store evicts by itself, unless someone has replaced a method to see evictions.
        popitem: Callable[[], Any] | None = self.popitem
        if getattr(popitem, "__func__", None) is _POPITEM and not self.__through_delitem:
            popitem = None
        if self.__pausable is None:
            return self.__store.put(key, value, size, hint, selective, popitem)
        with self.__pausable.paused() as now:
            self.expire(now)
            return self.__store.put(key, value, size, hint, selective, popitem)

    def rehint(self, key: K, hint: Hint) -> None:
        if not isinstance(hint, Hint):
            raise not_a_hint(hint)
        entry = self.__store.find(key)
        if entry is None:
            raise KeyError(key)
        self.__store.rehint(entry, hint)

    def resize(self, maxsize: float) -> None:
        super().resize(maxsize)
        self.__maxsize = maxsize
        self.__store.resize(maxsize)

    def popitem(self) -> tuple[K, V]:
        """Remove and return the ``(key, value)`` pair that the policy values least."""
        with self.__paused():
            if not OrderedPolicy.__len__(self):
                raise KeyError(f"{type(self).__name__} is empty") from None
            entry = self._victim()
            del self[entry.key]
            return entry.key, entry.value

    def expire(self, time: Any = None) -> list[tuple[K, V]]:
        """Remove and return the ``(key, value)`` pairs that have expired, now or by ``time``."""
        return self.__store.expire(time) if isinstance(self.__store, ExpiringStore) else []

    def clear(self) -> None:
        self.__store.clear()

    def _new_order(self, timer: Callable[[], float]) -> Order[Any]:
        return type(self)._order(timer)

    def _own_order(self) -> Any:
        return self.__store.order

    def _victim(self) -> Entry:
        return self.__store.victim()

    def _peek(self, key: K) -> V:
        value: V = self.__store.entries[key].value
        return value

    def __get_by_index(self, key: K, default: Any = None) -> Any:
        with self.__paused():
            return Cache.get(self, key, default)

    def __paused(self) -> AbstractContextManager[Any]:
        """Return a context in which nothing expires."""
        return _NO_PAUSE if self.__pausable is None else self.__pausable.paused()

    def __unexpired(self) -> Iterator[K]:
        for key in list(self.__store.entries):
            with self.__paused():  # So that the caller still finds the key.
                if self.__store.find(key) is not None:
                    yield key


_POPITEM = OrderedPolicy.popitem
