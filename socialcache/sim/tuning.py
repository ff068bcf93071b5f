"""``tune``: hill climbing with restarts over the weights of Equation 1."""

import math
import random
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from ..errors import InputError
from ..header import MAX_BOOST
from ..policies import table
from ..priority import Weights
from ..topology import Topology
from .config import Setup
from .hierarchy import replay
from .hints import in_header
from .parallel import Advance, run_all
from .request import Request
from .routing import RoutedTrace
from .sampling import sample_of
from .simulator import notes
from .spool import Spool

# A point gives each weight a level. At level n its term's mean is 2^n times the mean gap between
# requests, whatever the trace's pace and the metric's unit. At level 0 the weight is 0.
Point = tuple[int, ...]
_LEVELS = 24
_STRIDES = (4, 2, 1)
_MOST_REPLAYS = 40
_NONE = Weights(0, 0, 0)


@dataclass(frozen=True)
class Score:
    """Some weights, and their fill bytes on each part of the trace."""

    weights: Weights
    early_fill_bytes: int
    rest_fill_bytes: int


@dataclass(frozen=True)
class Tuning:
    """What ``tune`` returns."""

    tuned: Score
    start: Score
    """The setup's weights, or the defaults."""
    lru: Score
    early_requests: int
    rest_requests: int
    notes: list[str]


def tune(
    requests: Iterable[Request],
    setup: Setup | None = None,
    *,
    early: float = 0.5,
    restarts: int = 3,
    seed: int = 0,
    jobs: int = 1,
    progress: bool = False,
) -> Tuning:
    """Find the weights that move the fewest bytes on the ``early`` share of a trace.

    One climb starts from the setup's weights, and each restart from random ones. The rest of the
    trace has no say in the choice, so its score is a fair one.
    """
    if sample_of(requests).keys < 1:
        raise InputError("tune needs the whole trace, and not a sample of its keys")
    setup = setup or Setup()
    trace = RoutedTrace(map(_without_boost, requests), setup, progress=progress)
    split = int(trace.length * early)
    if not trace.census.warmup < split < trace.length:
        raise InputError("the early part must end after the warm-up and before the trace does")
    first = trace.batches(trace.origin.term_tracker(), trace.census.warmup, split)
    whole = trace.batches(trace.origin.term_tracker(), split)
    units, start = _units(first), trace.origin.weights
    fill = partial(_fill, trace.tree, setup.overhead, setup.max_boost)
    rng = random.Random(seed)
    points = [_nearest_point(start, units)]
    points += [tuple(rng.randrange(_LEVELS // 2) for _ in units) for _ in range(restarts)]
    tasks = [partial(_climb, partial(fill, first), units, point) for point in points]
    peaks = run_all(tasks, jobs, len(tasks) * _MOST_REPLAYS, "climbing", progress)
    score = cache(lambda w: Score(w, fill(first, w), fill(whole, w)))
    found = min(peaks, key=lambda peak: peak[0])[1]
    best = min(map(score, (_NONE, start, found)), key=lambda s: s.early_fill_bytes)
    rest = trace.length - split
    remarks = notes(trace, ["socialcache"])
    longest = _longest_boost(whole, best.weights)
    if setup.max_boost is None and longest > MAX_BOOST:
        remarks.append(
            f"the tuned boosts reach {longest:,.0f} s, and by default a proxy clamps them to"
            f" {MAX_BOOST:,.0f} s: raise its --max-boost, or tune with the same one"
        )
    return Tuning(best, score(start), score(_NONE), split, rest, remarks)


def _without_boost(request: Request) -> Request:
    return request if request.boost is None else request._replace(boost=None)


def _units(batches: Spool[Any]) -> list[float]:
    """Return each weight's value at which its term's mean is the mean gap between requests."""
    probes = Weights(1, 0, 0), Weights(0, 1, 0), Weights(0, 0, 1)
    sums, first, last = [0.0] * len(probes), math.inf, -math.inf
    for _, steps in batches:
        for time, *_, terms, _ in steps:
            first, last = min(first, time), time
            if terms:
                sums = [total + w.boost(*terms) for total, w in zip(sums, probes, strict=True)]
    if not any(sums):
        raise InputError("there is nothing to tune: the early part of the trace has no posts")
    return [(last - first) / total if total else 0.0 for total in sums]


def _longest_boost(batches: Spool[Any], weights: Weights) -> float:
    return max(weights.boost(*step[5]) for _, steps in batches for step in steps if step[5])


def _weights(point: Point, units: list[float]) -> Weights:
    values = (unit * 2**level if level else 0 for level, unit in zip(point, units, strict=True))
    return Weights(*(float(f"{min(value, 1e12):.2g}") for value in values))


def _nearest_point(weights: Weights, units: list[float]) -> Point:
    return tuple(
        min(round(math.log2(weight / unit)), _LEVELS) if weight > unit > 0 else 0
        for weight, unit in zip(vars(weights).values(), units, strict=True)
    )


def _climb(
    fill: Callable[[Weights], int], units: list[float], point: Point, advance: Advance
) -> tuple[int, Weights]:
    """Move to any better neighbour, with ever shorter strides, within a budget of replays."""
    scores: dict[Weights, float] = {}

    def score(point: Point) -> float:
        weights = _weights(point, units)
        if weights not in scores and len(scores) < _MOST_REPLAYS:
            scores[weights] = fill(weights)
            advance()
        return scores.get(weights, math.inf)

    best = score(point)
    for stride in _STRIDES:
        while better := next((p for p in _around(point, stride) if score(p) < best), None):
            point, best = better, score(better)
    for _ in range(_MOST_REPLAYS - len(scores)):
        advance()
    return int(best), _weights(point, units)


def _around(point: Point, stride: int) -> Iterator[Point]:
    for axis, level in enumerate(point):
        for other in (0, max(level - stride, 0), min(level + stride, _LEVELS)):
            yield (*point[:axis], other, *point[axis + 1 :])


def _fill(
    tree: Topology, overhead: int, max_boost: float | None, batches: Spool[Any], weights: Weights
) -> int:
    def boosted(steps: Iterable[Any]) -> list[Any]:
        return [
            (*step[:5], in_header(weights.boost(*step[5]), max_boost) if step[5] else 0.0, step[6])
            for step in steps
        ]

    ready = ((counted, boosted(steps)) for counted, steps in batches)
    tallies = replay(ready, tree, table.lookup("socialcache"), overhead).tallies
    return sum(tallies[name].fill_bytes for name, node in tree.nodes.items() if node.counted)
