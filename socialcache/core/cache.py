"""The ``cachetools.Cache`` around a store.

A subclass sees what it would see of ``LRUCache``. So no method here calls one that ``LRUCache``
would not call, and a short cut to the store is taken only past methods that nobody has replaced.
"""

import time
from collections.abc import Callable, ItemsView, Iterator, ValuesView
from contextlib import AbstractContextManager, nullcontext
from datetime import timedelta
from functools import partial
from reprlib import recursive_repr
from typing import Any, cast, overload

from cachetools import Cache

from ..hint import NO_HINT, Hint
from .base import StoreBacked
from .policy import GetHint, GetSizeOf, K, T, Timer, V, check_arguments, hint_for, not_a_hint
from .settings import Settings
from .views import Items, Values

_ABSENT: Any = object()
_NO_PAUSE = nullcontext()


class OrderedPolicy(StoreBacked[K, V]):
    """A cache that evicts by the ``Order`` that its subclass names as ``_order``.

    With ``ttl``, a value also expires that long after it was stored, as in ``TTLCache``.
    """

    def __init__(
        self,
        maxsize: float,
        getsizeof: GetSizeOf[V] | None = None,
        *,
        timer: Timer = time.monotonic,
        gethint: GetHint[K, V] | None = None,
        ttl: float | timedelta | None = None,
    ) -> None:
        check_arguments(maxsize, getsizeof=getsizeof, timer=timer, gethint=gethint)
        if getsizeof is not None:
            self.getsizeof = getsizeof  # type: ignore[method-assign, assignment]
        self.__store__ = Settings(type(self), timer, gethint, ttl).new_store(maxsize)

    @recursive_repr()
    def __repr__(self) -> str:
        with self.__paused():
            OrderedPolicy.__len__(self)  # Removes what has expired.
            return Cache.__repr__(self)

    def __getitem__(self, key: K) -> V:
        value: V = self.__store__.get(key, _ABSENT)
        return self.__missing__(key) if value is _ABSENT else value

    def __setitem__(self, key: K, value: V) -> None:
        if not _PUT(self, key, value):
            raise ValueError("value too large")

    def __delitem__(self, key: K) -> None:
        store = self.__store__
        if store.expired(store.remove(key)):
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return self.__store__.find(key) is not None

    def __iter__(self) -> Iterator[K]:
        store = self.__store__
        return iter(store.entries) if store.settings.ttl is None else self.__unexpired()

    def __len__(self) -> int:
        store = self.__store__
        if store.settings.ttl is not None:
            self.expire()
        return len(store.entries)

    @property
    def currsize(self) -> float:
        """The current size of the cache."""
        store = self.__store__
        if store.settings.ttl is not None:
            self.expire()
        size: float = store.currsize
        return size

    @overload
    def get(self, key: K, default: None = None) -> V | None: ...
    @overload
    def get(self, key: K, default: V) -> V: ...
    @overload
    def get(self, key: K, default: T) -> V | T: ...
    def get(self, key: K, default: Any = None) -> Any:
        if self.__ours__ is type(self) or (
            type(self).__getitem__ is _GETITEM and type(self).__contains__ is _CONTAINS
        ):
            return self.__store__.get(key, default)
        with self.__paused():
            return super().get(key, default)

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
        store, size = self.__store__, self.getsizeof(value)
        if size > store.maxsize:
            return False
        if not size >= 0:
            raise ValueError("value size must be non-negative")
        settings = store.settings
        if hint is None and settings.gethint is None:
            hint = NO_HINT
        elif not isinstance(hint, Hint):
            hint = hint_for(key, value, hint, settings.gethint)
        popitem: Callable[[], Any] | None = self.popitem
        if getattr(popitem, "__func__", None) is _POPITEM and type(self).__delitem__ is _DELITEM:
            popitem = None  # Nobody is watching, so the store evicts by itself.
        if settings.ttl is None:
            return store.put(key, value, size, hint, selective, popitem)
        with settings.timer.paused() as now:
            self.expire(now)
            return store.put(key, value, size, hint, selective, popitem)

    @overload
    def peek(self, key: K) -> V | None: ...
    @overload
    def peek(self, key: K, default: T) -> V | T: ...
    def peek(self, key: K, default: Any = None) -> Any:
        return self.__store__.entries[key].value if key in self else default

    def rehint(self, key: K, hint: Hint) -> None:
        if not isinstance(hint, Hint):
            raise not_a_hint(hint)
        entry = self.__store__.find(key)
        if entry is None:
            raise KeyError(key)
        self.__store__.rehint(entry, hint)

    def popitem(self) -> tuple[K, V]:
        """Remove and return the ``(key, value)`` pair that the policy values least."""
        with self.__paused():
            if not OrderedPolicy.__len__(self):
                raise KeyError(f"{type(self).__name__} is empty") from None
            entry = self.__store__.victim()
            del self[entry.key]
            return entry.key, entry.value

    def expire(self, time: Any = None) -> list[tuple[K, V]]:
        """Remove and return the ``(key, value)`` pairs that have expired, now or by ``time``."""
        return self.__store__.expire(time)

    def clear(self) -> None:
        self.__store__.clear()

    def values(self) -> ValuesView[V]:
        return Values(self, partial(_look, self))

    def items(self) -> ItemsView[K, V]:
        return Items(self, partial(_look, self))

    def __paused(self) -> AbstractContextManager[Any]:
        """Return a context in which nothing expires."""
        settings = self.__store__.settings
        return _NO_PAUSE if settings.ttl is None else settings.timer.paused()

    def __unexpired(self) -> Iterator[K]:
        for key in list(self.__store__.entries):
            with self.__paused():  # So that the caller still finds the key.
                if self.__store__.find(key) is not None:
                    yield key


def _look(cache: OrderedPolicy[K, V], key: K) -> V:
    """Return what indexing would, without counting as a use."""
    store = cache.__store__
    if type(cache).__getitem__ is _GETITEM and (entry := store.entries.get(key)):
        return cast(V, entry.value)
    try:
        store.looking = True
        return cache[key]
    finally:
        store.looking = False


# Our own methods, as they were before anyone could replace them.
_GETITEM, _CONTAINS = OrderedPolicy.__getitem__, OrderedPolicy.__contains__
_DELITEM, _POPITEM, _PUT = OrderedPolicy.__delitem__, OrderedPolicy.popitem, OrderedPolicy.put
