"""``EntryPolicy``, the first way to give a policy an order of its own, on top of ``Order``."""

import time
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, TypeVar, cast

from ..core import order
from ..core.cache import OrderedPolicy
from ..core.policy import GetHint, GetSizeOf, K, Timer, V
from ..core.views import Field
from ..hint import Hint


class Entry:
    """A stored item. A policy's subclass adds what its order needs."""

    __slots__ = ("key", "size", "value")
    key: Any
    value: Any
    size: float


E = TypeVar("E", bound=Entry)


class _Holder(order.Entry):
    own: Any  # The entry that the policy made.


class _Order(order.Order[_Holder]):
    policy: Any = None

    def clear(self) -> None:
        if self.policy is not None:
            self.policy._reset()

    def new_entry(self) -> _Holder:
        return _Holder()

    def add(self, entry: _Holder, hint: Hint) -> None:
        entry.own = self.policy._insert(entry.key, entry.value, entry.size, hint)

    def use(self, entry: _Holder) -> None:
        self.policy._use(entry.own)

    def remove(self, entry: _Holder) -> None:
        self.policy._remove(entry.own)

    def victim(self) -> _Holder:
        return cast(_Holder, self.policy.__store__.entries[self.policy._victim().key])

    def admits(self, entry: _Holder, hint: Hint) -> bool:
        return bool(self.policy._admits(entry.key, entry.value, hint))

    def rehint(self, entry: _Holder, hint: Hint) -> None:
        entry.boost = hint.boost
        self.policy._rehint(entry.own, hint)

    def renew(self, entry: _Holder, hint: Hint) -> None:
        entry.boost, entry.own.value, entry.own.size = hint.boost, entry.value, entry.size
        self.policy._renew(entry.own, hint)

    def save(self, entries: list[_Holder]) -> Any:
        parts = {name: getattr(self.policy, name) for name in self.policy._state}
        return {"entries": order.to_columns(entries, "own"), "policy": self.policy, "parts": parts}

    def load(self, state: Any) -> list[_Holder]:
        self.policy = state["policy"]
        vars(self.policy).update(state["parts"])
        return order.from_columns(state["entries"], self)


class EntryPolicy(OrderedPolicy[K, V], Generic[K, V, E]):
    """A cache of entries, whose subclass supplies the verbs at the end of this class."""

    _order: Any = _Order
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
        super().__init__(maxsize, getsizeof, timer=timer, gethint=gethint)
        cast(_Order, self.__store__.order).policy = self
        self._reset()

    @property
    def _entries(self) -> Mapping[K, E]:
        return Field(self.__store__.entries, "own")

    @property
    def _timer(self) -> Callable[[], float]:
        return self.__store__.order.timer

    @property
    def _maxsize(self) -> float:
        return self.maxsize

    @property
    def _currsize(self) -> float:
        return self.currsize

    def _slots(self, size: float) -> int:
        """Return how many entries of the mean size would fit, counting the newcomer."""
        return self.__store__.order.capacity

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
