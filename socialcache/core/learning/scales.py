"""A hint's boost and age, put on scales that mean the same at every cache."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from math import exp, log
from typing import Any, Final

_RANK_SAMPLE: Final = 256
_RATE_SPAN: Final = 1000  # In requests.


class Ranks:
    """Boosts on any scale as ranks among recent ones, so that only their order matters."""

    def __init__(self) -> None:
        self._sample: list[float] = []
        self._next_sample: list[float] = []
        self._known: dict[float, float] = {}  # Boosts are rounded, so most have been ranked before.

    def add(self, boost: float) -> None:
        """Count the boost of an object not seen before."""
        self._next_sample.append(boost)
        if len(self._next_sample) >= min(_RANK_SAMPLE, 2 * len(self._sample)):
            self._sample, self._next_sample = sorted(self._next_sample), []
            self._known.clear()

    def of(self, boost: float) -> float:
        """Return half the log-odds that a boost beats another: 0 when all are the same."""
        rank = self._known.get(boost)
        if rank is None:
            wins = bisect_left(self._sample, boost) + bisect_right(self._sample, boost) + 1
            rank = log(wins / (2 * len(self._sample) + 2 - wins)) / 2
            if len(self._known) < _RANK_SAMPLE:
                self._known[boost] = rank
        return rank

    def save(self) -> Any:
        return self._sample, self._next_sample

    def load(self, state: Any) -> None:
        self._sample, self._next_sample = state
        self._known.clear()


class RequestRate:
    """Ages in seconds as ages in requests, at the recent rate of requests."""

    def __init__(self) -> None:
        self._time: float | None = None
        self._count = 0.0
        self._seconds = self._requests = 0.0

    def requests_in(self, seconds: float, timer: Callable[[], float], count: float) -> float:
        """Return how many requests came in the last ``seconds``; ``count`` have come in all."""
        time = timer()
        if self._time is not None:
            decay = exp((self._count - count) / _RATE_SPAN)
            self._seconds = self._seconds * decay + time - self._time
            self._requests = self._requests * decay + count - self._count
        self._time, self._count = time, count
        return seconds * self._requests / self._seconds if self._seconds > 0 else 0.0

    def save(self) -> Any:
        return self._time, self._count, self._seconds, self._requests

    def load(self, state: Any) -> None:
        self._time, self._count, self._seconds, self._requests = state
