"""Where a cache's state lives: in its store, which stands in for the fields of ``Cache``."""

from datetime import timedelta
from typing import Any, ClassVar, Self

from ..legacy.pickles import upgrade, upgrade_on_first_use
from . import pickles
from .policy import K, Policy, Timer, V
from .settings import Setting
from .store import Store
from .views import Field


class StoreBacked(Policy[K, V]):
    """A cache whose only attribute is ``__store__``, so that every other name is a subclass's."""

    __store__: Store
    __ours__: ClassVar[type | None]  # The class itself, unless it is a user's.

    timer = Setting[Timer]()
    """The timer that the cache reads."""
    ttl = Setting[float | timedelta | None]()
    """How long a value lives after it is stored; None if values do not expire."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.__ours__ = cls if cls.__module__.startswith("socialcache.") else None
        if _unpickles_itself(cls):
            upgrade_on_first_use(cls)

    def __copy__(self) -> Self:
        clone = type(self).__new__(type(self))
        vars(clone).update(vars(self))
        clone.__store__ = pickles.copied(self.__store__, self, clone)
        return clone

    def __getstate__(self) -> Any:
        store = self.__store__
        state: Any = super().__getstate__()
        if _unpickles_itself(type(self)):
            return state  # A subclass's own might not load plain data, so the store pickles itself.
        attributes, slots = state if isinstance(state, tuple) else (state, None)
        attributes = attributes | {"__store__": pickles.save(store)}
        return (attributes, slots) if slots else attributes

    def __setstate__(self, state: Any) -> None:
        if mixins := getattr(super(), "__setstate__", None):
            mixins(state)
            return
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        vars(self).update(attributes)
        for name, value in slots.items():
            setattr(self, name, value)
        if "__store__" not in attributes:
            self.__store__ = upgrade(self)
        elif isinstance(saved := attributes["__store__"], dict):
            self.__store__ = pickles.load(type(self), saved)

    # Cache's own methods read these, and subclasses call them, as in Cache.__getitem__(self, key).

    @property
    def _Cache__data(self) -> Field:
        return Field(self.__store__.entries, "value")

    @property
    def _Cache__size(self) -> Field:
        return Field(self.__store__.entries, "size")

    @property
    def _Cache__currsize(self) -> Any:
        return self.__store__.currsize

    @_Cache__currsize.setter
    def _Cache__currsize(self, size: Any) -> None:
        self.__store__.currsize = size

    @property
    def _Cache__maxsize(self) -> Any:
        return self.__store__.maxsize

    @_Cache__maxsize.setter
    def _Cache__maxsize(self, size: Any) -> None:
        self.__store__.resize(size)


def _unpickles_itself(cls: type) -> bool:
    return any("__setstate__" in vars(base) for base in cls.__mro__ if base is not StoreBacked)
