"""The interface that every policy adds to ``cachetools.Cache``."""

from abc import abstractmethod
from collections.abc import Callable, ItemsView, ValuesView
from functools import partial
from typing import Any, TypeVar, overload

from cachetools import Cache, LFUCache, LRUCache

from ..hint import NO_HINT, Hint
from .views import Items, Values

K = TypeVar("K")
V = TypeVar("V")
T = TypeVar("T")

GetSizeOf = Callable[[V], float]
GetHint = Callable[[K, V], Hint | None]
Timer = Callable[[], Any]
"""Returns seconds, or a ``datetime``."""


class Policy(Cache[K, V]):
    """A cachetools cache that takes hints.

    Each one builds from ``(maxsize, getsizeof=None, *, timer=time.monotonic, gethint=None)``.
    ``gethint(key, value)`` gives the hint for a value stored without one, as under ``@cached``.
    Like cachetools' own classes it is not thread-safe: guard every access, reads too, with a lock.
    """

    @abstractmethod
    def put(self, key: K, value: V, hint: Hint | None = None, *, selective: bool = False) -> bool:
        """Store a value with a hint, and say whether it was stored.

        A value larger than the cache is not stored. With ``selective``, neither is a new key
        whose priority is below that of what it would displace.
        """

    @overload
    def peek(self, key: K) -> V | None: ...
    @overload
    def peek(self, key: K, default: T) -> V | T: ...
    def peek(self, key: K, default: Any = None) -> Any:
        """Return a value, or ``default``, without counting as a use."""
        return Cache.__getitem__(self, key) if key in self else default

    def rehint(self, key: K, hint: Hint) -> None:
        """Replace a stored key's boost without counting as a use; KeyError if it is absent."""
        if key not in self:
            raise KeyError(key)

    def resize(self, maxsize: float) -> None:
        """Change ``maxsize``, and evict until the rest fits."""
        check_arguments(maxsize)
        while self.currsize > maxsize and len(self):
            self.popitem()
        self._Cache__maxsize = maxsize

    def learned(self) -> dict[str, Any] | None:
        """Return what the policy has learned, fit for JSON; None if it learns nothing.

        It holds no key or value. Give it to ``restore`` after a restart.
        """
        return None

    def restore(self, state: Any) -> None:
        """Take up what ``learned`` returned; ValueError, and no change, if it does not fit."""
        raise ValueError(f"{type(self).__name__} learns nothing")

    def values(self) -> ValuesView[V]:
        """Return a view of the values. Reading it does not count as a use."""
        return Values(self, partial(_look, self))

    def items(self) -> ItemsView[K, V]:
        """Return a view of the items. Reading it does not count as a use."""
        return Items(self, partial(_look, self))


def _look(cache: Cache[K, V], key: K) -> V:
    """Return a value without using it, unless a subclass has its own way to read one."""
    inherited = type(cache).__getitem__ in (LRUCache.__getitem__, LFUCache.__getitem__)
    return Cache.__getitem__(cache, key) if inherited else cache[key]


def check_arguments(maxsize: Any, **functions: object) -> None:
    """Refuse now what would otherwise fail at some later store."""
    if maxsize is None or isinstance(maxsize, str):
        raise TypeError(f"maxsize must be a number, not {maxsize!r}")
    if not maxsize >= 0:
        raise ValueError("maxsize must be non-negative")
    for name, function in functions.items():
        if function is not None and not callable(function):
            advice = ": give a lifetime as ttl=" if name == "getsizeof" else ""
            raise TypeError(f"{name} must be a function, not {function!r}{advice}")


def hint_for(key: K, value: V, hint: Hint | None, gethint: GetHint[K, V] | None) -> Hint:
    """Return the hint that was given, or else ``gethint``'s, or else one that says nothing."""
    if hint is None and gethint is not None:
        hint = gethint(key, value)
    if hint is None:
        return NO_HINT
    if not isinstance(hint, Hint):
        raise not_a_hint(hint)
    return hint


def not_a_hint(hint: object) -> TypeError:
    """Return the error for something passed in place of a ``Hint``."""
    return TypeError(f"a hint must be a Hint, as in Hint(boost=60), not {type(hint).__name__}")
