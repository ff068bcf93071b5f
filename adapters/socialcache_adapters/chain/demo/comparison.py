"""One trace through a live chain for each policy, measured as the simulator measures."""

import hashlib
import math
import signal
import statistics
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, as_completed
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

from socialcache import Weights, header
from socialcache.errors import InputError
from socialcache.policies import table
from socialcache.sim import Request, Result, Setup
from socialcache.sim.hierarchy import Outcome
from socialcache.sim.hints import FROM_GRAPH
from socialcache.sim.metrics import measure
from socialcache.sim.parallel import bar
from socialcache.sim.routing import RoutedTrace
from socialcache.sim.simulator import notes

from ..launcher import Chain, ChainError
from ..origin import MediaStore, serving
from .counts import tallies
from .viewers import Media, Viewers, Visit

# The signals that are known at the time of posting, which is when the header is made.
_FIXED = ("none", "equation", "rank", "spreading-power")
# The origin and an unlimited top hold every object in memory, once for each chain.
_MOST_BYTES = 2 * 10**9


class Run(NamedTuple):
    """One policy's counts, and its views' measured latency in milliseconds."""

    counts: Result
    mean_ms: float
    p95_ms: float


class Comparison(NamedTuple):
    """What ``compare`` returns."""

    runs: list[Run]
    posts: int
    views: int
    weights: Weights
    notes: list[str]
    whole: Run | None = None
    """LRU on whole objects, if it was asked for."""


class _Replay(NamedTuple):
    policy: str
    chain: Chain
    viewers: Viewers


def compare(
    requests: Iterable[Request],
    policies: Sequence[str],
    setup: Setup,
    *,
    whole: bool = False,
    progress: bool = False,
) -> Comparison:
    """Send the requests through a chain for each policy, all at once; ChainError if one fails.

    With ``whole``, one more chain runs LRU without the setup's slices.
    """
    contenders = [(policy, setup.slice) for policy in policies] + [("lru", None)] * whole
    trace = RoutedTrace(requests, setup)
    visits = {policy: _visits(trace, policy) for policy, _ in contenders}
    if not trace.census.views:
        raise InputError("these requests hold no view, so there is nothing to measure")
    media = _media(visits[policies[0]], copies=len(contenders))
    clamp = header.MAX_BOOST if setup.max_boost is None else setup.max_boost
    with ExitStack() as stack:
        replays = []
        for policy, slice_size in bar("starting chains", progress, contenders):
            origin = MediaStore()
            url = stack.enter_context(serving(origin.app))
            options = ["--policy", policy, "--max-boost", str(clamp), "--trace-time"]
            options += ["--minimize", setup.minimize] if setup.minimize else []
            options += ["--slice", f"{slice_size}B" if slice_size else "off"]
            chain = stack.enter_context(
                Chain(trace.tree, url, options, free_ports=True, admin=True)
            )
            viewers = stack.enter_context(closing(Viewers(chain.topology, origin, media)))
            replays.append(_Replay(policy, chain, viewers))
        stops = stack.enter_context(_noting_stops())
        if progress:
            notice = f"Sending {trace.length:,} requests through each of {len(replays)} chains."
            print(notice, file=sys.stderr)
        futures = [future for each in replays for future in each.viewers.send(visits[each.policy])]
        _finish(futures, [each.chain for each in replays], stops, progress)
        runs = [_measure(each, trace) for each in replays]
    return Comparison(
        runs[: len(policies)],
        trace.census.posts,
        trace.census.views,
        trace.origin.weights,
        notes(trace, [name for name in policies if table.lookup(name).signal in FROM_GRAPH]),
        runs[-1] if whole else None,
    )


def _visits(trace: RoutedTrace, policy: str) -> list[Visit]:
    expected = table.lookup(policy, live=True).signal
    if expected not in _FIXED:
        raise InputError(
            f"policy {policy!r} needs a new hint at each view: use socialcache simulate"
        )
    visits = [
        Visit(request, edge, boost)
        for request, edge, boost in trace.requests(trace.origin.tracker(expected))
        if trace.setup.write_through or not request.post
    ]
    if visits and not 0 <= visits[0].request.time <= visits[-1].request.time <= time.time():
        # The header needs a time in the past. A shift of whole seconds changes no decision.
        start = math.floor(visits[0].request.time)
        visits = [
            Visit(request._replace(time=request.time - start), edge, boost)
            for request, edge, boost in visits
        ]
    return visits


def _media(visits: list[Visit], copies: int) -> dict[str, Media]:
    """Make each object, at the size with which it first appears."""
    sizes: dict[str, int] = {}
    for request, _, _ in visits:
        sizes.setdefault(request.key, request.size)
    if copies * sum(sizes.values()) > _MOST_BYTES:
        raise InputError(
            "the objects would not fit in memory: use --limit, or socialcache simulate"
        )
    return {
        key: Media(f"/media/{number:08}", hashlib.shake_128(b"%d" % number).digest(size))
        for number, (key, size) in enumerate(sizes.items())
    }


@contextmanager
def _noting_stops() -> Iterator[list[int]]:
    """Collect stop signals. Raised just anywhere, one could leave a thread pool's lock held."""
    stops: list[int] = []
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is signal.default_int_handler:
                signal.signal(number, lambda number, _: stops.append(number))
                stack.callback(signal.signal, number, signal.default_int_handler)
        yield stops


def _finish(
    futures: list[Future[None]], chains: list[Chain], stops: list[int], progress: bool
) -> None:
    done = as_completed(futures)
    try:
        with bar("posting and viewing", progress, done, total=len(futures)) as ticking:
            for future in ticking:
                if stops:
                    raise KeyboardInterrupt
                future.result()
    except ChainError:
        for chain in chains:
            if death := chain.next_death(timeout=0.2):
                raise ChainError(death.message) from None
        raise


def _measure(replay: _Replay, trace: RoutedTrace) -> Run:
    policy, chain, viewers = replay
    outcome = Outcome(tallies(chain, viewers.posted_bytes), [0.0] * len(trace.tree.tiers))
    counts = measure(policy, 1, trace.tree, outcome, trace.setup.price)
    seconds = sorted(viewers.latencies)
    return Run(counts, 1000 * statistics.fmean(seconds), 1000 * seconds[len(seconds) * 95 // 100])
