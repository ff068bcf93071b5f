"""Timers: one that never goes back, and one that stands still during a call."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from typing import Any

from .policy import Timer


class Steady:
    """A timer in seconds, in which a step back counts as no time passed."""

    def __init__(self, timer: Timer) -> None:
        self._timer = timer
        self.latest = -math.inf
        self.lost = 0.0

    def __call__(self) -> float:
        reading = self._timer()
        now: float = reading.timestamp() if isinstance(reading, datetime) else reading
        now += self.lost
        if now < self.latest:
            self.lost += self.latest - now
            return self.latest
        self.latest = now
        return now


def steady(timer: Timer) -> Callable[[], float]:
    """Return a timer that never goes back."""
    return timer if timer in (time.monotonic, time.perf_counter) else Steady(timer)


class PausableTimer:
    """A timer that stands still inside ``with``, as the ``timer`` of a ``TTLCache`` does."""

    def __init__(self, timer: Timer) -> None:
        self._timer = timer
        self._reading: Any = None
        self._pauses: list[AbstractContextManager[Any]] = []

    def __call__(self) -> Any:
        reading = self._reading
        return self._timer() if reading is None else reading

    def __enter__(self) -> Any:
        self._pauses.append(self.paused())
        return self._pauses[-1].__enter__()

    def __exit__(self, *error: Any) -> None:
        self._pauses.pop().__exit__(*error)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._timer, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return PausableTimer, (self._timer,)

    @contextmanager
    def paused(self) -> Iterator[Any]:
        """Stand still. Being a generator, it ends even if an exception cuts into its exit."""
        if (reading := self._reading) is not None:
            yield reading
            return
        try:
            self._reading = reading = self._timer()
            yield reading
        finally:
            self._reading = None
