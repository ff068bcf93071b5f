"""The cache hierarchy: each tier serves a batch of steps, and hands its misses and posts upward.

A node's contents depend only on what reaches it, so this gives what walking each request up the
tree would, and it lets each tier be timed and be shown its own future.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from time import process_time
from typing import Any, NamedTuple, Protocol

from ..core.policy import GetSizeOf, Timer
from ..hint import Hint
from ..policies.table import Signal, Spec
from ..topology import Node, Topology
from .config import minimize_at
from .spool import Spool

Key = str | tuple[str, int]
"""An object's key, which is also its first slice's; for a later slice, that key and its offset."""

Step = tuple[float, int, Any, int, bool, float, float | None]
"""A request for an entry: its time, edge's index, ``Key``, size, whether a post, boost and age.

An uncacheable view has None for its key.
"""

Batch = tuple[bool, Iterable[Step]]
"""Whether these steps are counted (those of the warm-up are not), and the steps, to read once."""

# The signals whose boost for an object changes from one request to the next.
_CHANGING = ("geosocial", "geocascade", "community", "popularity", "future")

# Making a hint costs a third as much as a miss, and most policies read only its boost.
_plain_hint = lru_cache(maxsize=4096)(Hint)


class Recipe(Protocol):
    """How to build and feed a cache, as in the table of policies."""

    @property
    def signal(self) -> Signal:
        """What a hint's boost must be."""

    @property
    def selective(self) -> bool:
        """What is passed to ``put``."""

    def build(self, maxsize: float, getsizeof: GetSizeOf[Any] | None, timer: Timer) -> Any:
        """Return a cache with a ``Policy``'s ``get`` and ``put``. Each value is its own size."""


@dataclass(slots=True)
class Tally:
    """What one node saw. Look-ups and hits are of views only."""

    lookups: int = 0
    hits: int = 0
    hit_bytes: int = 0
    fill_bytes: int = 0
    posted_bytes: int = 0
    uncacheable: int = 0
    """The misses that no cache would store, whose bytes are a part of the fill."""
    uncacheable_bytes: int = 0

    def count_uncacheable(self, size: int) -> None:
        """Count a view that passes through."""
        self.lookups += 1
        self.fill_bytes += size
        self.uncacheable += 1
        self.uncacheable_bytes += size


class Outcome(NamedTuple):
    """Each node's tally by name, and each tier's processor seconds."""

    tallies: dict[str, Tally]
    seconds: list[float]


def replay(batches: Iterable[Batch], tree: Topology, recipe: Recipe, overhead: int = 0) -> Outcome:
    """Run the steps through a tree of empty caches."""
    tiers = [_Tier(nodes, tree, recipe, overhead) for nodes in tree.tiers]
    for tier in tiers:
        if recipe.signal == "future" and tier.limited:
            batches = _foresee(batches, tier.node_of)
        batches = map(tier.serve, batches)
    for _ in batches:
        pass
    tallies = {name: tally for tier in tiers for name, tally in tier.tallies.items()}
    return Outcome(tallies, [tier.seconds for tier in tiers])


class _Tier:
    def __init__(
        self, nodes: tuple[Node, ...], tree: Topology, recipe: Recipe, overhead: int
    ) -> None:
        self.limited = any(node.capacity.limit < math.inf for node in nodes)
        self.tallies = {node.name: Tally() for node in nodes}
        self.seconds = 0.0
        # For each edge, the node of this tier above it; None where its path skips the tier.
        self.node_of = [
            next((node.name for node in tree.path(edge.name) if node.name in self.tallies), None)
            for edge in tree.edges
        ]
        self._recipe, self._overhead = recipe, overhead
        self._now = [0.0]
        timer = partial(self._now.__getitem__, 0)
        self._caches = {node.name: _build(node, recipe, timer) for node in nodes}
        self._room = {n.name: n.capacity.limit if n.capacity.in_bytes else math.inf for n in nodes}

    def serve(self, batch: Batch) -> Batch:
        """Return the steps that go on up."""
        counted, steps = batch
        stations = [
            None
            if name is None
            else (self._caches[name], self.tallies[name] if counted else Tally(), self._room[name])
            for name in self.node_of
        ]
        now, overhead, selective = self._now, self._overhead, self._recipe.selective
        signal = self._recipe.signal if self.limited else "none"
        hinted, detailed, changing = signal != "none", signal == "rank", signal in _CHANGING
        upward, hint = [], None
        started = process_time()
        for step in steps:
            now[0], edge, key, size, post, boost, age = step
            if station := stations[edge]:
                cache, tally, room = station
                if post:
                    tally.posted_bytes += size
                    # Of an upload larger than itself, a proxy keeps the start.
                    if isinstance(key, tuple) and key[1] + size > room:
                        upward.append(step)
                        continue
                elif key is None:
                    tally.count_uncacheable(size)
                    upward.append(step)
                    continue
                else:
                    tally.lookups += 1
                    if cache.get(key) is not None:
                        tally.hits += 1
                        tally.hit_bytes += size
                        if changing:
                            cache.rehint(key, Hint(boost))
                        continue
                    tally.fill_bytes += size
                if detailed:
                    offset = key[1] if isinstance(key, tuple) else 0
                    hint = Hint(boost, age=age, size=size, upload=post, offset=offset)
                elif hinted:
                    hint = Hint(boost) if changing else _plain_hint(boost)
                cache.put(key, size + overhead, hint, selective=selective)
            upward.append(step)
        if counted:
            self.seconds += process_time() - started
        return counted, upward


class _Unlimited(dict[Key, int]):
    """A node that never evicts, and so needs no policy."""

    def put(self, key: Key, value: int, hint: Hint | None, *, selective: bool) -> None:
        self[key] = value

    def rehint(self, key: Key, hint: Hint) -> None:
        pass


def _build(node: Node, recipe: Recipe, timer: Timer) -> Any:
    limit, in_bytes = node.capacity
    if limit == math.inf:
        return _Unlimited()
    if isinstance(recipe, Spec) and "minimize" in dict(node.options):
        recipe = recipe._replace(minimize=minimize_at(node))
    return recipe.build(limit, int if in_bytes else None, timer)


def _foresee(batches: Iterable[Batch], node_of: list[str | None]) -> Iterator[Batch]:
    """Make each boost the position of the object's next view at its node, or 0 if there is none."""

    def backward(ahead: Spool[Batch]) -> Iterator[Batch]:
        next_view: dict[tuple[str | None, Key], int] = {}
        position = sum(len(list(steps)) for _, steps in ahead)
        for counted, batch in reversed(ahead):
            steps = list(batch)
            for index in reversed(range(len(steps))):
                time, edge, key, size, post, _, age = steps[index]
                boost = next_view.pop((node_of[edge], key), 0)
                steps[index] = time, edge, key, size, post, boost, age
                # A post brings its own copy, so nothing need be kept for the views after it.
                if not post:
                    next_view[node_of[edge], key] = position
                position -= 1
            yield counted, steps

    yield from reversed(Spool(backward(Spool(batches))))
