"""What the adaptive policy learns: how often an object like this one is requested.

Four numbers describe an object: its idle time, its age, its recent requests and its hint's rank.
The logarithm of its request rate is taken to be a quadratic in them. Time is counted in requests,
and divided by the entries that the cache holds, so that no constant here has a unit.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from math import exp, log, log1p, sqrt

from .base import Timer
from .entries import Entry

_HEAT_SPAN = 32  # A request's weight falls by e in this many turnovers of the cache.
_MAX_AGE = 1000  # In turnovers. A forged age must not carry the quadratic far from its data.
_RANK_SAMPLE = 256
_PACE_SPAN = 1000  # In requests.

# In the order of _terms. Before any lesson: recent is good, and so are heat and a high hint.
_PRIOR = [-1.0, 0.0, 0.5, 0.25] + [0.0] * 10
_STEPS = [0.12] * 4 + [0.04] * 10
_MEMORY = 0.999  # Of past gradients: the steps shrink at first, and then stay able to adapt.

Scored = tuple[float, int, "History"]


class History(Entry):
    """An object's past at this cache. It outlives the entry's key and value."""

    __slots__ = ("born", "heat", "held", "index", "last", "rank", "requests", "worth")
    last: int
    born: float
    requests: float
    """Its requests, each decayed by the time since."""
    heat: float
    rank: float
    worth: float
    """The logarithm of the bytes that a hit saves for each unit of room."""
    held: bool
    index: int


class Demand:
    """The model, with the count of requests that serves as its clock."""

    def __init__(self) -> None:
        self.now = 0
        self.turnover = 1.0
        """The unit of time: as many requests as the cache holds entries."""
        self._weights = list(_PRIOR)
        self._squares = [1.0] * len(_PRIOR)

    def note(self, history: History, request: bool) -> None:
        """Record that an object was requested, or else uploaded."""
        self.now += 1
        decay = exp((history.last - self.now) / (_HEAT_SPAN * self.turnover))
        history.requests = history.requests * decay + request
        history.heat = log1p(history.requests) - 1
        history.last = self.now

    def begin(self, age: float) -> History:
        """Return the history of an object that was posted ``age`` requests ago."""
        history = History()
        history.last, history.requests = self.now, 0.0
        history.born = self.now - min(age, _MAX_AGE * self.turnover)
        return history

    def score(self, histories: Iterable[History]) -> list[Scored]:
        """Return the logarithm of the bytes that each would save, up to a constant."""
        wi, wa, wh, wr, ii, ia, ih, ir, aa, ah, ar, hh, hr, rr = self._weights
        now, unit = self.now, self.turnover
        scored = []
        for each in histories:
            i, a = log1p((now - each.last) / unit) - 1, log1p((now - each.born) / unit) - 2
            h, r = each.heat, each.rank
            rate = (
                i * (wi + ii * i + ia * a + ih * h + ir * r)
                + a * (wa + aa * a + ah * h + ar * r)
                + h * (wh + hh * h + hr * r)
                + r * (wr + rr * r)
            )
            scored.append((rate + each.worth, each.last, each))
        return scored

    def learn(self, three: Sequence[History], crowds: Sequence[int]) -> None:
        """Take one gradient step: the first of three objects was requested, and the others not.

        Each was drawn from a crowd of the given size, and stands for all of it.
        """
        logs = [score - each.worth for score, _, each in self.score(three)]
        top = max(logs)
        p, q, r = [exp(rate - top) * crowd for rate, crowd in zip(logs, crowds, strict=True)]
        total = p + q + r
        p, q, r = 1 - p / total, q / total, r / total
        weights, squares = self._weights, self._squares
        for k, x, y, z in zip(range(len(weights)), *map(self._terms, three), strict=True):
            slope = p * x - q * y - r * z
            squares[k] = square = _MEMORY * squares[k] + slope * slope + (1 - _MEMORY)
            weights[k] += _STEPS[k] * slope / sqrt(square)

    def _terms(self, each: History) -> tuple[float, ...]:
        i = log1p((self.now - each.last) / self.turnover) - 1
        a = log1p((self.now - each.born) / self.turnover) - 2
        h, r = each.heat, each.rank
        return i, a, h, r, i * i, i * a, i * h, i * r, a * a, a * h, a * r, h * h, h * r, r * r


class Ranks:
    """Boosts on any scale as ranks among recent ones, so that only their order matters."""

    def __init__(self) -> None:
        self._sample: list[float] = []
        self._next_sample: list[float] = []

    def add(self, boost: float) -> None:
        """Count the boost of an object not seen before."""
        self._next_sample.append(boost)
        if len(self._next_sample) >= min(_RANK_SAMPLE, 2 * len(self._sample)):
            self._sample, self._next_sample = sorted(self._next_sample), []

    def of(self, boost: float) -> float:
        """Return half the log-odds that a boost beats another: 0 when all are the same."""
        wins = bisect_left(self._sample, boost) + bisect_right(self._sample, boost) + 1
        return log(wins / (2 * len(self._sample) + 2 - wins)) / 2


class Pace:
    """Ages in seconds as ages in requests, at the recent rate of requests."""

    def __init__(self) -> None:
        self._time: float | None = None
        self._count = 0
        self._seconds = self._requests = 0.0

    def requests_in(self, seconds: float, timer: Timer, count: int) -> float:
        """Return how many requests came in the last ``seconds``; ``count`` have come in all."""
        time = timer()
        if self._time is not None:
            decay = exp((self._count - count) / _PACE_SPAN)
            self._seconds = self._seconds * decay + time - self._time
            self._requests = self._requests * decay + count - self._count
        self._time, self._count = time, count
        return seconds * self._requests / self._seconds if self._seconds > 0 else 0.0
