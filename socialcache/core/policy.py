"""The interface that every policy adds to ``cachetools.Cache``."""

from abc import abstractmethod
from collections.abc import Callable, ItemsView, Iterator, ValuesView
from typing import Any, TypeVar, overload

from cachetools import Cache

from ..hint import NO_HINT, Hint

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
        whose priority is below that of the first entry that it would displace.
        """

    @overload
    def peek(self, key: K) -> V | None: ...
    @overload
    def peek(self, key: K, default: T) -> V | T: ...
    def peek(self, key: K, default: Any = None) -> Any:
        """Return a value, or ``default``, without counting as a use."""
        return self._peek(key) if key in self else default

    def rehint(self, key: K, hint: Hint) -> None:
        """Replace a stored key's boost without counting as a use; KeyError if it is absent."""
        if key not in self:
            raise KeyError(key)

    def resize(self, maxsize: float) -> None:
        """Change ``maxsize``, and evict until the rest fits."""
        if not maxsize >= 0:
            raise ValueError("maxsize must be non-negative")
        self._Cache__maxsize = maxsize
        while self.currsize > maxsize and len(self):
            self.popitem()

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
        return _Values(self)

    def items(self) -> ItemsView[K, V]:
        """Return a view of the items. Reading it does not count as a use."""
        return _Items(self)

    def _peek(self, key: K) -> V:
        return Cache.__getitem__(self, key)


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


class _Values(ValuesView[V]):
    _mapping: Policy[Any, V]

    def __iter__(self) -> Iterator[V]:
        return map(self._mapping._peek, self._mapping)

    def __contains__(self, value: object) -> bool:
        return any(held is value or held == value for held in self)


class _Items(ItemsView[K, V]):
    _mapping: Policy[K, V]

    def __iter__(self) -> Iterator[tuple[K, V]]:
        return ((key, self._mapping._peek(key)) for key in self._mapping)

    def __contains__(self, item: Any) -> bool:
        key, value = item
        return key in self._mapping and value in (self._mapping._peek(key),)
