"""The interface of a policy that trains a model: a seed, and a way to save what it has learned."""

import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from cachetools import Cache

from ..cache import OrderedPolicy
from ..order import Order
from ..policy import GetHint, GetSizeOf, K, Timer, V
from .model import Model

MINIMIZE = {"bytes": 1.0, "requests": 0.0, "both": 0.75}
"""A miss costs its bytes to this power."""


class LearningPolicy(OrderedPolicy[K, V]):
    """A cache whose order scores entries with a ``Model``."""

    def __init__(
        self,
        maxsize: float,
        getsizeof: GetSizeOf[V] | None = None,
        *,
        timer: Timer = time.monotonic,
        gethint: GetHint[K, V] | None = None,
        ttl: float | timedelta | None = None,
        seed: int = 0,
        minimize: str = "bytes",
    ) -> None:
        if minimize not in MINIMIZE:
            raise ValueError(f"cannot minimize {minimize!r}: choose from {', '.join(MINIMIZE)}")
        self.__seed, self.__minimize = seed, minimize
        super().__init__(maxsize, getsizeof, timer=timer, gethint=gethint, ttl=ttl)

    def learned(self) -> dict[str, Any]:
        return self.__model.state()

    def restore(self, state: Any) -> None:
        self.__model.restore(state)

    @property
    def __model(self) -> Model:
        model: Model = self._own_order().model
        return model

    def _new_order(self, timer: Callable[[], float]) -> Order[Any]:
        sized = self.getsizeof is not Cache.getsizeof
        return type(self)._order(timer, self.__seed, sized, MINIMIZE[self.__minimize])
