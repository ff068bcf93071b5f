"""Ways to look at a cache's entries without using them."""

from collections.abc import Callable, ItemsView, Iterator, Mapping, ValuesView
from typing import Any


class Values(ValuesView[Any]):
    """A cache's values, as ``look(key)`` gives them."""

    def __init__(self, cache: Mapping[Any, Any], look: Callable[[Any], Any]) -> None:
        self._mapping, self._look = cache, look

    def __iter__(self) -> Iterator[Any]:
        return map(self._look, self._mapping)

    def __contains__(self, value: object) -> bool:
        return any(held is value or held == value for held in self)


class Items(ItemsView[Any, Any]):
    """A cache's items, with the values that ``look(key)`` gives."""

    def __init__(self, cache: Mapping[Any, Any], look: Callable[[Any], Any]) -> None:
        self._mapping, self._look = cache, look

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        return ((key, self._look(key)) for key in self._mapping)

    def __contains__(self, item: Any) -> bool:
        key, value = item
        return key in self._mapping and value in (self._look(key),)


class Field(Mapping[Any, Any]):
    """One field of each entry, by key. It can be assigned for a key that is there."""

    def __init__(self, entries: Mapping[Any, object], name: str) -> None:
        self._entries, self._name = entries, name

    def __getitem__(self, key: Any) -> Any:
        return getattr(self._entries[key], self._name)

    def __setitem__(self, key: Any, value: Any) -> None:
        setattr(self._entries[key], self._name, value)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(dict(self))

    def copy(self) -> dict[Any, Any]:
        return dict(self)
