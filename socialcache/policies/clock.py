"""A clock that policies can rely on never to go back."""

import math
import time

from .base import Timer


class _Steady:
    def __init__(self, timer: Timer) -> None:
        self._timer = timer
        self._latest = -math.inf
        self._lost = 0.0

    def __call__(self) -> float:
        now = self._timer() + self._lost
        if now < self._latest:
            self._lost += self._latest - now
            return self._latest
        self._latest = now
        return now


def steady(timer: Timer) -> Timer:
    """Return a timer in which a step back counts as no time passed, and time then runs on."""
    return timer if timer in (time.monotonic, time.perf_counter) else _Steady(timer)
