"""``simulate``: replay one trace for several policies and sizes."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial

from ..policies import table
from ..slices import DEFAULT_SLICE
from ..topology import Topology
from .config import Setup, counts_objects, minimize_at
from .doubts import doubts
from .hierarchy import Batch, Outcome, Recipe, replay
from .hints import FROM_GRAPH, in_header
from .matching import matching_scale
from .metrics import Result, Simulation, measure
from .parallel import Advance, bar, run_all, ticking
from .request import Request
from .routing import RoutedTrace
from .spool import Spool

# With fewer batches than this to replay, starting the workers takes longer than they save.
_WORTH_A_POOL = 100
# Slices are chosen if they save this share of LRU's fill.
_WORTH_SLICING = 0.01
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
    new processes, which import the main module again. With ``explain``, a few more replays find how
    much larger LRU would have to be to match the best policy, and what ``minimize`` would change.
    """
    trace = RoutedTrace(requests, setup or Setup(), progress=progress)
    return Simulator(trace, policies, jobs, progress).run(scales, explain)


class Simulator:
    """The replays of one trace, each of which is made once."""

    def __init__(
        self,
        trace: RoutedTrace,
        policies: Iterable[str] | Mapping[str, Recipe],
        jobs: int = 1,
        progress: bool = False,
    ) -> None:
        self._trace, self._setup, self._jobs, self._progress = trace, trace.setup, jobs, progress
        self._recipes = _recipes(policies)
        self._minimize = minimize_at(trace.tree.edges[0])
        self._steps: dict[table.Signal, Spool[Batch]] = {}
        self._results: dict[tuple[float, str], Result] = {}
        self._whole_fill: int | None = None
        # A response that is no view crosses every link.
        links = sum(node.counted for node in trace.tree.path(trace.tree.edges[0].name))
        counted = links * (1 - trace.census.warmup / max(trace.length, 1))
        self._other_bytes = round(counted * trace.reading.other_bytes)
        self._other_requests = round(counted * trace.reading.other_requests)

    def with_slices_if_better(self) -> "Simulator":
        """Return a simulator whose caches fetch slices, if that serves LRU better, or else this."""
        trace = self._trace
        if not trace.census.ranged or counts_objects(trace.tree):
            return self
        whole = self._lru(1).fill_bytes
        if self._minimize == "requests" and whole <= trace.fill_with_no_cache():
            return self  # Each slice would be a request.
        sliced = Simulator(
            trace.under(slice=DEFAULT_SLICE), self._recipes, self._jobs, self._progress
        )
        sliced._whole_fill = whole
        return sliced if sliced._lru(1).fill_bytes < (1 - _WORTH_SLICING) * whole else self

    def run(self, scales: Iterable[float] = (), explain: bool = False) -> Simulation:
        """Return each policy's results, at the capacities given and at each multiple of them."""
        runs = [(scale, name) for scale in sorted({1, *scales}) for name in self._recipes]
        simulation = self._summarize(self._replay(runs))
        if not explain or simulation.fits:
            return simulation
        return self._explained(replace(simulation, alternative=self._alternative()))

    def _alternative(self) -> Result | None:
        """Replay the adaptive policy with the other aim, under the flag that would choose it."""
        if table.DEFAULT not in self._recipes or not self._trace.census.sized:
            return None
        other = "requests" if self._minimize == "bytes" else "bytes"
        simulator = Simulator(self._trace.under(minimize=other), [table.DEFAULT], 1, self._progress)
        simulator._steps, simulator._results = self._steps, {(1, "lru"): self._lru(1)}
        [result] = simulator._replay([(1, table.DEFAULT)])
        return replace(result, policy=f"{table.DEFAULT} --minimize {other}")

    def _explained(self, simulation: Simulation) -> Simulation:
        lru, minimize = simulation["lru"], simulation.minimize
        saving = simulation.best.saving(minimize)
        if not saving:
            return replace(simulation, unlimited_fill_bytes=self._lru(math.inf).fill_bytes)

        def lru_fill(scale: float) -> float:
            return 1 - self._compared(self._lru(scale), lru).saving(minimize)

        known = {scale: lru_fill(scale) for scale, name in list(self._results) if name == "lru"}
        return replace(simulation, lru_scale_to_match=matching_scale(lru_fill, known, 1 - saving))

    def _lru(self, scale: float) -> Result:
        return self._replay([(scale, "lru")])[0]

    def _replay(self, runs: list[tuple[float, str]]) -> list[Result]:
        """Return the result of each scale and policy. LRU must be, or have been, among them."""
        setup, sample, recipes = self._setup, self._trace.sample, self._recipes
        # With no hints socialcache is LRU.
        social = table.lookup("socialcache")
        hintless = [n for n in recipes if recipes[n] == social and not self._trace.has_hints]
        new = [run for run in runs if run not in self._results and run[1] not in hintless]
        names = dict.fromkeys(name for _, name in new)
        steps = {
            name: self._steps_for(recipes[name].signal)
            for name in bar("working out hints", self._progress, names)
        }
        tasks = [
            partial(_run, steps[n], setup.tree(scale * sample.keys), recipes[n], setup.overhead)
            for scale, n in new
        ]
        units = sum(len(steps[name]) for _, name in new)
        jobs = self._jobs if units > _WORTH_A_POOL else 1
        outcomes = run_all(tasks, jobs, units, "replaying", self._progress)
        for (scale, name), outcome in zip(new, outcomes, strict=True):
            tree = setup.tree(scale)
            self._results[scale, name] = measure(name, scale, tree, outcome, setup.price, sample)
        return [
            self._compared(replace(self._results.get((scale, name), lru), policy=name), lru)
            for scale, name in runs
            for lru in [self._results[scale, "lru"]]
        ]

    def _steps_for(self, signal: table.Signal) -> Spool[Batch]:
        """Return the steps of the plainest signal with the same boosts, which policies share."""
        trace, census = self._trace, self._trace.census
        unhinted = signal in FROM_GRAPH and not census.posts and not census.recorded_boosts
        signal = "none" if unhinted else _SAME.get(signal, signal)
        if signal not in self._steps:
            track, most = trace.origin.tracker(signal), trace.setup.max_boost
            boost = None if signal == "none" else lambda request: in_header(track(request), most)
            self._steps[signal] = trace.batches(boost, census.warmup)
        return self._steps[signal]

    def _compared(self, result: Result, lru: Result) -> Result:
        sent = lru.fill_bytes + self._other_bytes
        asked = lru.fill_requests + self._other_requests
        return replace(
            result,
            byte_saving=(lru.fill_bytes - result.fill_bytes) / (sent or 1),
            request_saving=(lru.fill_requests - result.fill_requests) / (asked or 1),
        )

    def _summarize(self, results: list[Result]) -> Simulation:
        trace, census, setup = self._trace, self._trace.census, self._setup
        signals = {name: _SAME.get(r.signal, r.signal) for name, r in self._recipes.items()}
        weighed = census.posts and census.recorded_boosts < trace.length
        limits = [node.capacity for node in setup.tree(trace.sample.keys).nodes.values()]
        size = census.object_bytes + setup.overhead * census.objects
        smallest = min((n for n, in_bytes in limits if in_bytes and n), default=math.inf)
        simulation = Simulation(
            results=[result for result in results if result.scale == 1],
            curves=results if len(results) > len(signals) else [],
            census=census,
            weights=trace.origin.weights if weighed and "equation" in signals.values() else None,
            notes=notes(trace, [name for name in signals if signals[name] in FROM_GRAPH]),
            slice=setup.slice,
            sample=trace.sample.keys,
            fits=all(n >= (size if in_bytes else census.objects) for n, in_bytes in limits),
            largest_share=min(census.largest, setup.slice or math.inf) / smallest,
            minimize=self._minimize,
            other_bytes=self._other_bytes,
            no_cache_fill_bytes=trace.fill_with_no_cache(),
            whole_fill_bytes=self._whole_fill,
        )
        return replace(simulation, doubts=list(doubts(simulation, trace.reading)))


def _recipes(policies: Iterable[str] | Mapping[str, Recipe]) -> dict[str, Recipe]:
    if isinstance(policies, Mapping):
        return {"lru": table.lookup("lru"), **policies}
    names = policies.split(",") if isinstance(policies, str) else policies
    return {name.strip().lower(): table.lookup(name) for name in ["lru", *names]}


def _run(
    batches: Spool[Batch], tree: Topology, recipe: Recipe, overhead: int, advance: Advance
) -> Outcome:
    return replay(ticking(batches, advance), tree, recipe, overhead)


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
        lacking = "graph" if census.posts else "posts"
        lines.append(f"with no {lacking}, there is no social signal for {', '.join(social)}")
    return lines
