"""What the adaptive policy learns: how often an object with this history is requested.

The logarithm of an object's request rate is taken to be a quadratic in a few features. Time is
counted in turnovers, each as many requests as the cache holds entries, so no constant has a unit.
"""

from itertools import combinations_with_replacement
from math import exp, isfinite, log, sqrt
from typing import Any, Final

from .history import History

_SPAN: Final = 4.0  # A request's weight in the frequency falls by e in this many turnovers,
_LONG_SPAN: Final = 256.0  # and in the long frequency in this many.
_ONCE: Final = log(2)  # The frequency of one request.
_JUST_NOW: Final = 0.02  # Idle times shorter than this are alike.
_HORIZON: Final = 0.1  # An entry that is kept stays a while, so it is scored as of this much later.

_LINEAR_STEP: Final = 0.3
_PRODUCT_STEP: Final = 0.1
_MEMORY: Final = 0.9999  # Of past gradients: the steps shrink at first, and stay able to adapt.
_AVERAGED: Final = 500  # Scores use the mean weights of this many steps, which are less noisy.

_VERSION: Final = 1


class _Feature:
    """One input of the model, with its value for the object that is being looked at."""

    def __init__(self, name: str, prior: float) -> None:
        self.name, self.prior, self.value = name, prior, 1.0


class _Term:
    """The product of two features, and its weight."""

    def __init__(self, first: _Feature, second: _Feature, weight: float, step: float) -> None:
        self.name = f"{first.name} * {second.name}"
        self.first, self.second, self.step = first, second, step
        self.weight = self.mean_weight = weight
        self.slope, self.squares = 0.0, 1.0


class Model:
    """The weights, with the count of requests that serves as their clock."""

    def __init__(self) -> None:
        self.now = 0.0
        self.turnover = 1.0
        self.samples = 0
        # Before any training: what was used lately or often is wanted, and so is a high boost.
        self._idle = _Feature("idle", -1.0)
        self._recent = _Feature("recent", -0.25)
        self._age = _Feature("age", -0.25)
        self._frequency = _Feature("frequency", 0.75)
        self._long_frequency = _Feature("long_frequency", 0.5)
        self._rank = _Feature("rank", 0.25)
        self._offset = _Feature("offset", 0.0)
        past = [self._idle, self._recent, self._age, self._frequency, self._long_frequency]
        features, one = [*past, self._rank, self._offset], _Feature("1", 0.0)
        # The share of viewers who reach an offset only scales the rate, so it pairs with no other.
        pairs = [*combinations_with_replacement(features[:-1], 2), (self._offset, self._offset)]
        self._terms = [_Term(one, each, each.prior, _LINEAR_STEP) for each in features]
        self._terms += [_Term(first, second, 0.0, _PRODUCT_STEP) for first, second in pairs]

    def begin(self, h: History, age: float, upload: bool) -> None:
        """Begin an object's history, with one request unless it was uploaded."""
        h.last = self.now = self.now + 1
        h.age = age
        h.frequency = h.long_frequency = 0.0 if upload else _ONCE

    def record(self, h: History) -> None:
        """Record a request."""
        self.now += 1
        idle = (self.now - h.last) / self.turnover
        h.frequency = _added(h.frequency, idle / _SPAN, 1.0)
        # Requests in a burst say little of the long run, so together they count about once.
        h.long_frequency = _added(h.long_frequency, idle / _LONG_SPAN, 1 - exp(-idle))
        h.age += self.now - h.last
        h.last = self.now

    def score(self, history: History) -> float:
        """Return the logarithm of the bytes that an object would save, up to a constant."""
        self._look_at(history, _HORIZON)
        score = history.saving
        for term in self._terms:
            score += term.mean_weight * term.first.value * term.second.value
        return score

    def train(self, sample: list[History], counts: list[int]) -> None:
        """Take a gradient step of sampled softmax: the first was requested, and the others not.

        Each stands for a group of objects, of the given count, from which it was drawn.
        """
        logs = [self._log_rate(history) for history in sample]
        top = max(logs)
        rates = [exp(each - top) * counts[index] for index, each in enumerate(logs)]
        total = sum(rates)
        for index, history in enumerate(sample):
            error = (0.0 if index else 1.0) - rates[index] / total
            self._look_at(history, 0.0)
            for term in self._terms:
                term.slope += error * term.first.value * term.second.value
        self.samples += 1
        share = min(1.0, max(1 / _AVERAGED, 8 / self.samples))
        for term in self._terms:
            slope, term.slope = term.slope, 0.0
            term.squares = _MEMORY * term.squares + slope * slope + (1 - _MEMORY)
            term.weight += term.step * slope / sqrt(term.squares)
            term.mean_weight += (term.weight - term.mean_weight) * share

    def state(self) -> dict[str, Any]:
        """Return what has been learned, fit for JSON."""
        terms = {term.name: [term.mean_weight, term.squares] for term in self._terms}
        return {"version": _VERSION, "samples": self.samples, "terms": terms}

    def restore(self, state: Any) -> None:
        """Take up what ``state`` returned; ValueError, and no change, if it is something else."""
        if not isinstance(state, dict) or state.get("version") != _VERSION:
            raise ValueError(f"this is not version {_VERSION} of the adaptive policy's state")
        saved = []
        try:
            samples = max(0, int(state["samples"]))
            for term in self._terms:
                weight, squares = map(float, state["terms"][term.name])
                if not (abs(weight) < 1e6 and isfinite(squares) and squares > 0):
                    raise ValueError(f"{term.name} is out of range")
                saved.append((term, weight, squares))
        except (KeyError, OverflowError, TypeError, ValueError) as error:
            raise ValueError(f"the adaptive policy's state is damaged: {error}") from None
        for term, weight, squares in saved:
            term.weight, term.mean_weight, term.squares = weight, weight, squares
        self.samples = samples

    def save(self) -> Any:
        return self.state(), self.now, self.turnover, {t.name: t.weight for t in self._terms}

    def load(self, state: Any) -> None:
        learned, self.now, self.turnover, weights = state
        self.restore(learned)
        for term in self._terms:
            term.weight = weights[term.name]

    def _log_rate(self, history: History) -> float:
        self._look_at(history, 0.0)
        total = 0.0
        for term in self._terms:
            total += term.weight * term.first.value * term.second.value
        return total

    def _look_at(self, h: History, later: float) -> None:
        """Give the features an object's values, each shifted and scaled to lie around 0."""
        idle = (self.now - h.last) / self.turnover
        self._idle.value = log(1 + idle + later) - 1
        self._recent.value = log(_JUST_NOW + idle + later) / 2
        self._age.value = log(1 + idle + h.age / self.turnover) - 2
        self._frequency.value = h.frequency - 1
        self._long_frequency.value = h.long_frequency - 1
        self._rank.value = h.rank
        self._offset.value = h.offset


def _added(frequency: float, spans: float, requests: float) -> float:
    """Return a frequency, which is log(1 + count), once it has decayed and gained requests."""
    return log(1 + requests + (exp(frequency) - 1) * exp(-spans))
