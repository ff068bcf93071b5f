"""``simulate``: replay one trace for several policies and sizes."""

import math
import tempfile
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial

from ..policies import table
from ..topology import Topology
from .config import Setup
from .hierarchy import Batch, Outcome, Recipe, replay
from .hints import FROM_GRAPH, in_header
from .matching import matching_scale
from .metrics import Result, Simulation, measure
from .parallel import Advance, bar, run_all, ticking
from .request import Request
from .routing import RoutedTrace
from .sampling import margin
from .spool import Spool

# With fewer batches than this to replay, starting the workers takes longer than they save.
_WORTH_A_POOL = 60
# A spreadsheet's numbers for the days from 2000 to 2050.
_SPREADSHEET_DAYS = range(36_526, 54_789)
# Signals that get the same boosts.
_SAME: dict[table.Signal, table.Signal] = {"rank": "equation", "future": "none"}


def simulate(
    requests: Iterable[Request],
    policies: Iterable[str] | Mapping[str, Recipe],
    setup: Setup | None = None,
    *,
    scales: Iterable[float] = (),
    jobs: int = 1,
    progress: bool = False,
    explain: bool = False,
) -> Simulation:
    """Replay requests, which are in order of time, under LRU and each of the policies.

    ``policies`` are names, or a mapping from a label to a recipe for a cache of your own. Each of
    ``scales`` multiplies every capacity, for a curve. With ``jobs`` above 1 the replays run in
    new processes, which import the main module again. With ``explain``, a few more replays of LRU
    find how much larger it would have to be to match the best policy.
    """
    setup = setup or Setup()
    recipes = _recipes(policies, setup.minimize)
    trees = {scale: setup.tree(scale) for scale in sorted({1, *scales})}
    with tempfile.TemporaryDirectory(prefix="socialcache-") as folder:
        trace = RoutedTrace(requests, setup, folder, progress)
        signals = {name: _boosts(trace, recipe.signal) for name, recipe in recipes.items()}
        spools = {
            signal: _prepare(trace, signal)
            for signal in bar("working out hints", progress, sorted(set(signals.values())))
        }

        def run(runs: list[tuple[float, str]], label: str) -> list[Result]:
            batches = {name: spools[signal] for name, signal in signals.items()}
            return _replay_all(trace, recipes, batches, runs, jobs, label, progress)

        results = run([(scale, name) for scale in trees for name in recipes], "replaying")
        simulation = _summarize(trace, recipes, results)
        if not explain or simulation.fits:
            return simulation

        def lru_fill(scale: float) -> int:
            return run([(scale, "lru")], "trying a larger LRU")[0].fill_bytes

        target = simulation.best.fill_bytes
        if target == simulation["lru"].fill_bytes:
            return replace(simulation, unlimited_fill_bytes=lru_fill(math.inf))
        known = {result.scale: result.fill_bytes for result in results if result.policy == "lru"}
        return replace(simulation, lru_scale_to_match=matching_scale(lru_fill, known, target))


def _replay_all(
    trace: RoutedTrace,
    recipes: Mapping[str, Recipe],
    batches: Mapping[str, Spool[Batch]],
    runs: list[tuple[float, str]],
    jobs: int,
    label: str,
    progress: bool,
) -> list[Result]:
    """Return the result of each scale and policy. LRU must be among those of each scale."""
    setup, sample = trace.setup, trace.sample.keys
    tasks = [
        partial(
            _run, batches[name], setup.tree(scale * sample), recipes[name], setup.overhead, sample
        )
        for scale, name in runs
    ]
    units = sum(len(batches[name]) for _, name in runs)
    done = run_all(tasks, jobs if units > _WORTH_A_POOL else 1, units, label, progress)
    outcomes = dict(zip(runs, done, strict=True))
    results = []
    for (scale, name), outcome in outcomes.items():
        result = measure(name, scale, setup.tree(scale), outcome, setup.price, trace.sample)
        if sample < 1:
            lru = outcomes[scale, "lru"].fill_by_group
            result = replace(result, margin=margin(outcome.fill_by_group, lru, sample))
        results.append(result)
    return results


def _summarize(
    trace: RoutedTrace, recipes: Mapping[str, Recipe], results: list[Result]
) -> Simulation:
    census, setup = trace.census, trace.setup
    signals = {name: _SAME.get(recipe.signal, recipe.signal) for name, recipe in recipes.items()}
    weighed = "equation" in signals.values() and census.posts
    limits = [node.capacity for node in setup.tree(trace.sample.keys).nodes.values()]
    needed = {True: census.object_bytes + setup.overhead * census.objects, False: census.objects}
    smallest = min((limit for limit, in_bytes in limits if in_bytes and limit), default=math.inf)
    return Simulation(
        results=[result for result in results if result.scale == 1],
        curves=results if len(results) > len(recipes) else [],
        census=census,
        weights=trace.origin.weights if weighed and census.recorded_boosts < trace.length else None,
        notes=notes(trace, [name for name in recipes if signals[name] in FROM_GRAPH]),
        slice=setup.slice,
        sample=trace.sample.keys,
        fits=all(needed[in_bytes] <= limit for limit, in_bytes in limits),
        largest_share=min(census.largest, setup.slice or math.inf) / smallest,
    )


def _recipes(policies: Iterable[str] | Mapping[str, Recipe], minimize: str) -> dict[str, Recipe]:
    if isinstance(policies, Mapping):
        return {"lru": table.lookup("lru"), **policies}
    names = policies.split(",") if isinstance(policies, str) else policies
    return {name.strip().lower(): table.lookup(name, minimize=minimize) for name in ["lru", *names]}


def _boosts(trace: RoutedTrace, signal: table.Signal) -> table.Signal:
    """Return the plainest signal that gives the same boosts, so that policies can share steps."""
    if signal in FROM_GRAPH and not trace.census.posts and not trace.census.recorded_boosts:
        return "none"
    return _SAME.get(signal, signal)


def _prepare(trace: RoutedTrace, signal: table.Signal) -> Spool[Batch]:
    if signal == "none":
        return trace.batches(None, trace.census.warmup)
    track, most = trace.origin.tracker(signal), trace.setup.max_boost
    return trace.batches(lambda r: in_header(track(r), most), trace.census.warmup)


def _run(
    batches: Spool[Batch],
    tree: Topology,
    recipe: Recipe,
    overhead: int,
    sample: float,
    advance: Advance,
) -> Outcome:
    return replay(ticking(batches, advance), tree, recipe, overhead, grouped=sample < 1)


def notes(trace: RoutedTrace, social: Collection[str]) -> list[str]:
    """Return what a reader should know about the input, given the policies that want a graph."""
    census, graph = trace.census, trace.setup.graph
    counts = {
        "requests warm the caches, and are not counted": census.warmup,
        "views are of objects not yet posted, and start as ordinary misses": (
            census.unposted_views if census.posts else 0
        ),
        "posts are by users absent from the graph, and have no social boost": (
            census.posts_outside_graph
        ),
        "requests have no place, so their user's hash, if any, picks the edge": census.unplaced,
        "requests carry their own boost, which is used in place of the graph and the weights": (
            census.recorded_boosts if social else 0
        ),
    }
    lines = [f"{count:,} {note}" for note, count in counts.items() if count]
    if int(census.start) in _SPREADSHEET_DAYS and 0 < census.seconds < 366:
        lines.append("the times are read as seconds: if they are a spreadsheet's days, save dates")
    if social and not census.recorded_boosts and (graph is None or not census.posts):
        lacking = "graph" if graph is None else "posts"
        lines.append(f"with no {lacking}, there is no social signal for {', '.join(social)}")
    return lines
