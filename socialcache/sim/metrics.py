"""The measures of a replay, for each tier and in total."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..priority import Weights
from ..topology import Node, Topology
from .hierarchy import Outcome, Tally
from .routing import TraceStats
from .sampling import WHOLE, Sample

_PAPER_GB = 1024 * 10**6


@dataclass(frozen=True)
class Measures:
    """What some nodes did. Look-ups, hits and fill are of views only."""

    lookups: int
    hits: int
    hit_ratio: float
    byte_hit_ratio: float
    fill_bytes: int
    """The bytes that misses pulled from above."""
    fill_requests: int
    """The misses, each of which is a request to the tier above."""
    paper_traffic_gb: float
    """The SocialCache paper's measure: posts and fill at both ends of each link, in 10^6 KiB."""
    latency_ms: float
    """The mean time that a view spent on the links above: round trips and transfer."""
    cost: float
    """The price of the fill."""
    seconds: float
    """The processor time of the caches' operations."""


@dataclass(frozen=True)
class TierResult(Measures):
    """One tier's measures."""

    name: str
    capacity: str
    counted: bool
    """If false, the tier stands beside the origin: the totals leave out its look-ups and fill."""


@dataclass(frozen=True)
class Result(Measures):
    """One policy's totals at one size of the caches."""

    policy: str
    scale: float
    tiers: list[TierResult]
    nodes: dict[str, Tally]
    turnovers: float | None = None
    """How many times over the busiest limited cache was filled."""
    margin: float | None = None
    """Always None: a small cache behaves unlike a large one, so a sample's error has no bound."""
    byte_saving: float = 0.0
    """LRU's fill less this one, as a share of all that the origin sends under LRU."""
    request_saving: float = 0.0
    """The same for requests."""

    @property
    def counts_objects(self) -> bool:
        """Whether any tier's limit counts objects."""
        return any(tier.capacity.endswith("objects") for tier in self.tiers)

    def saving(self, minimize: str) -> float:
        """Return the saving in "bytes" or "requests", or for "both" their mean."""
        savings = {"bytes": self.byte_saving, "requests": self.request_saving}
        return savings.get(minimize, (self.byte_saving + self.request_saving) / 2)


@dataclass(frozen=True)
class Simulation:
    """What ``simulate`` returns."""

    results: list[Result]
    """One for each policy, at the capacities given."""
    curves: list[Result]
    """One for each scale and policy, if other scales were asked for."""
    census: TraceStats
    weights: Weights | None
    """Those of Equation 1, if a policy used it."""
    notes: list[str]
    """What the reader of the results should know about the input."""
    slice: int | None = None
    sample: float = 1.0
    """The share of the keys that were replayed. The results are scaled up to the whole trace."""
    fits: bool = False
    """Whether every cache has room for every object."""
    largest_share: float = 0.0
    """The largest object's size over that of the smallest cache, as replayed."""
    lru_scale_to_match: float | None = None
    """With ``explain``, the multiple of the capacities at which LRU matches the best policy."""
    unlimited_fill_bytes: int | None = None
    """With ``explain``, if no policy beats LRU, the fill of caches that never evict."""
    minimize: str = "bytes"
    alternative: Result | None = None
    """With ``explain``, the adaptive policy's result if it minimizes the other of the two."""
    other_bytes: int = 0
    """What the origin sent beside the views, such as errors and answers to POST."""
    no_cache_fill_bytes: int = 0
    """What the views would pull with no cache, which is only the bytes that they read."""
    whole_fill_bytes: int | None = None
    """If the simulator chose slices, LRU's fill without them."""
    doubts: list[str] = field(default_factory=list)
    """Each reason, as a sentence or two, why a real cache might give another answer."""

    @property
    def contenders(self) -> list[Result]:
        """The results and the alternative."""
        return [*self.results, *filter(None, [self.alternative])]

    @property
    def best(self) -> Result:
        """The result of the live policy that saves the most; LRU's if there is a tie."""
        live = (result for result in self.contenders if result.policy != "belady")
        return max(live, key=lambda result: result.saving(self.minimize))

    def __getitem__(self, policy: str) -> Result:
        """Return a policy's result at the capacities given."""
        return {result.policy: result for result in self.results}[policy]


def measure(
    policy: str,
    scale: float,
    tree: Topology,
    outcome: Outcome,
    price: float,
    sample: Sample = WHOLE,
) -> Result:
    """Return the result of a replay, scaled up from a ``sample`` of the keys."""
    tallies = {
        name: _scaled_up(tally, sample, tree.nodes[name] in tree.edges)
        for name, tally in outcome.tallies.items()
    }
    views = sum(tallies[edge.name].lookups for edge in tree.edges)
    traffic = {name: tally.posted_bytes for name, tally in tallies.items()}
    waiting = {}
    for name, node in tree.nodes.items():
        tally = tallies[name]
        round_trips = 2 * node.delay * (tally.lookups - tally.hits)
        waiting[name] = round_trips + tally.fill_bytes / node.rate
        traffic[name] += tally.fill_bytes * node.counted
        if node.parent is not None:
            traffic[name] += tally.posted_bytes
            traffic[node.parent] += tally.fill_bytes * node.counted

    def over(nodes: Sequence[Node], seconds: float) -> Measures:
        counted = [tallies[node.name] for node in nodes if node.counted]
        shown = counted or [tallies[node.name] for node in nodes]
        lookups, hits = sum(t.lookups for t in shown), sum(t.hits for t in shown)
        fill, hit_bytes = sum(t.fill_bytes for t in shown), sum(t.hit_bytes for t in shown)
        return Measures(
            lookups=lookups,
            hits=hits,
            hit_ratio=_ratio(hits, lookups),
            byte_hit_ratio=_ratio(hit_bytes, hit_bytes + fill),
            fill_bytes=fill,
            fill_requests=lookups - hits,
            paper_traffic_gb=sum(traffic[node.name] for node in nodes) / _PAPER_GB,
            latency_ms=1000 * _ratio(sum(waiting[node.name] for node in nodes), views),
            cost=fill / 10**9 * price if counted else 0.0,
            seconds=seconds,
        )

    tiers = [
        TierResult(
            **vars(over(nodes, seconds)),
            name=_tier_name(level, len(tree.tiers)),
            capacity=_capacity(nodes),
            counted=any(node.counted for node in nodes),
        )
        for level, (nodes, seconds) in enumerate(zip(tree.tiers, outcome.seconds, strict=True))
    ]
    total = over(list(tree.nodes.values()), sum(outcome.seconds))
    limited = [node for node in tree.nodes.values() if 0 < node.capacity.limit < math.inf]
    turnovers = max((_turnovers(node, tallies[node.name]) for node in limited), default=None)
    return Result(
        **vars(total), policy=policy, scale=scale, tiers=tiers, nodes=tallies, turnovers=turnovers
    )


def _scaled_up(tally: Tally, sample: Sample, edge: bool) -> Tally:
    """Return the counts that all the keys would give.

    Misses grow with the keys. The trace says how many views reached the edges, and those that the
    sample has too many or too few of are a popular key's, so they are taken to be hits.
    Uncacheable views are mostly of a few such keys, and so they grow with the views.
    """
    if sample == WHOLE:
        return tally
    views, sent = (sample.views, sample.bytes) if edge else (sample.keys, sample.keys)
    passed, passed_bytes = round(tally.uncacheable / views), round(tally.uncacheable_bytes / sent)
    misses = round((tally.lookups - tally.hits - tally.uncacheable) / sample.keys) + passed
    fill = round((tally.fill_bytes - tally.uncacheable_bytes) / sample.keys) + passed_bytes
    hits = max(round(tally.lookups / views) - misses, 0)
    hit_bytes = max(round((tally.hit_bytes + tally.fill_bytes) / sent) - fill, 0)
    posted = round(tally.posted_bytes / sample.keys)
    return Tally(hits + misses, hits, hit_bytes, fill, posted, passed, passed_bytes)


def _turnovers(node: Node, tally: Tally) -> float:
    limit, in_bytes = node.capacity
    if in_bytes:
        return (tally.fill_bytes - tally.uncacheable_bytes + tally.posted_bytes) / limit
    return (tally.lookups - tally.hits - tally.uncacheable) / limit


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def _tier_name(level: int, tiers: int) -> str:
    if level == 0:
        return "edge"
    if level == tiers - 1:
        return "top"
    return "middle" if tiers == 3 else f"middle {level}"


def _capacity(nodes: Sequence[Node]) -> str:
    limits = sorted({node.capacity for node in nodes})
    least, most = limits[0], limits[-1]
    text = str(most) if least == most else f"{least} to {most}"
    return text if most.in_bytes else f"{text} objects"
