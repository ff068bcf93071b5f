"""What a cache was built with, and the store that follows from it."""

import time
from numbers import Real
from typing import Any, Generic, TypeVar

from .clock import PausableTimer, steady
from .compiled import twin
from .expiry import ExpiringStore
from .order import Order
from .policy import GetHint, Timer
from .store import Store

T = TypeVar("T")


class Settings:
    """A cache's class and arguments, with the timers that it reads."""

    def __init__(
        self, policy: type, timer: Timer, gethint: GetHint[Any, Any] | None, ttl: Any
    ) -> None:
        in_seconds = timer in (time.monotonic, time.perf_counter, time.time)
        if ttl is not None and in_seconds and not isinstance(ttl, Real):
            raise TypeError(f"with this timer, ttl must be a number of seconds, not {ttl!r}")
        self.policy, self.given_timer, self.gethint, self.ttl = policy, timer, gethint, ttl
        self.timer: Any = timer if ttl is None else PausableTimer(timer)
        self.steady = steady(self.timer)

    def new_store(self, maxsize: float) -> Store:
        """Return an empty store. A compiled one can hold only a compiled order."""
        plain = self._order_class()
        order = twin(plain)(self.steady)
        store = Store if self.ttl is None else ExpiringStore
        return (store if type(order) is plain else twin(store))(maxsize, order, self)

    def _order_class(self) -> type[Order[Any]]:
        for base in self.policy.__mro__:
            order = vars(base).get("_order")  # A subclass may mean something else by the name.
            if isinstance(order, type) and issubclass(order, Order):
                return order
        raise TypeError(f"{self.policy.__name__} must set _order to a subclass of Order")


class Setting(Generic[T]):
    """A setting that a cache shows but cannot change. A subclass may take the name for its own."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner, self._name = owner, name

    def __get__(self, cache: Any, cls: type) -> T:
        own = {} if cache is None else vars(cache)
        mixins = super(self._owner, cls if cache is None else cache)
        value: T
        if self._name in own:
            value = own[self._name]
        elif cache is None or hasattr(mixins, self._name):
            value = getattr(mixins, self._name)
        else:
            value = getattr(cache.__store__.settings, self._name)
        return value

    def __set__(self, cache: Any, value: T) -> None:
        store = vars(cache).get("__store__")
        ttl = None if store is None else store.settings.ttl
        misleading = self._name == "ttl" and ttl is not None and value != ttl
        if misleading or cache.__ours__ is type(cache):
            raise AttributeError(f"{self._name} cannot be changed once a cache is built")
        vars(cache)[self._name] = value

    def __delete__(self, cache: Any) -> None:
        if vars(cache).pop(self._name, self) is self:
            raise AttributeError(self._name)
