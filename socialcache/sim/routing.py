"""Routing: each request is counted, sent to an edge, and kept on disk for the replays."""

import copy
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain, compress, islice
from operator import not_
from typing import Any

from ..errors import InputError
from ..places import Place
from ..slices import DEFAULT_SLICE, covering, extent
from ..topology import Topology
from .config import Setup
from .formats.reading import Reading
from .formats.trace import Trace
from .hierarchy import Batch, Step
from .hints import Origin
from .parallel import bar
from .request import Columns, Request
from .sampling import sample_of
from .spool import Spool, batched

# Some requests, each one's edge, and the seconds since its object was posted.
_Routed = tuple[Columns, list[int], list[float | None]]


@dataclass
class TraceStats:
    """What a trace holds, or the sample that was taken of it."""

    posts: int = 0
    views: int = 0
    objects: int = 0
    object_bytes: int = 0
    """The sizes of the distinct objects, added up."""
    largest: int = 0
    """The size of the largest object."""
    start: float = 0.0
    seconds: float = 0.0
    """From the first request to the last."""
    warmup: int = 0
    """The first requests, which fill the caches and are not counted."""
    unposted_views: int = 0
    """Views of an object not yet posted. Each is an ordinary miss the first time."""
    partial_views: int = 0
    """Views that leave a slice of their object unread, at the usual size of a slice."""
    posts_outside_graph: int = 0
    """Posts by a user whom the graph lacks, which have no social boost."""
    unplaced: int = 0
    """Requests with no known place, which are routed by a hash of the user."""
    recorded_boosts: int = 0
    viewed_bytes: int = 0
    """What the views read."""
    unread_bytes: int = 0
    """The slices that partial views leave unread, added up."""
    uncacheable_views: int = 0
    """Views that no cache would store. They are not among the objects."""
    uncacheable_bytes: int = 0

    @property
    def ranged(self) -> bool:
        """Whether views leave enough unread that slices could save a share of the fill."""
        return self.unread_bytes > self.object_bytes / 100

    @property
    def sized(self) -> bool:
        """False for a trace without sizes, in which each object counts as 1."""
        return not (self.largest == 1 and self.object_bytes == self.objects)


class RoutedTrace:
    """Reads the requests once, onto the disk, and then gives their steps for any tracker."""

    def __init__(self, requests: Iterable[Request], setup: Setup, progress: bool = False) -> None:
        self.setup, self.tree, self.census = setup, setup.tree(), TraceStats()
        self._places = dict(setup.places or {})
        self._posted: dict[str, float] = {}
        self._nearest = lru_cache(maxsize=65_536)(partial(_nearest_edge, self.tree))
        self._routed = Spool(self._route(requests, progress))
        self.sample = sample_of(requests)
        self.reading = requests.reading if isinstance(requests, Trace) else Reading("")
        self.origin = Origin(setup, self.tree, self._places)
        self.length = self.census.posts + self.census.views
        warmup = int(setup.warmup * (self.length if setup.warmup < 1 else self.sample.views))
        if warmup and warmup >= self.length:
            raise InputError(f"a warm-up of {warmup:,} leaves none of the {self.length:,} requests")
        self.census.warmup = warmup

    @property
    def has_hints(self) -> bool:
        """Whether Equation 1 may give any request a boost."""
        if self.census.recorded_boosts or not self.census.posts:
            return bool(self.census.recorded_boosts)
        weights = self.origin.weights
        return self.setup.graph is not None or bool(weights.size or weights.distance)

    def under(self, **changes: Any) -> "RoutedTrace":
        """Return the same requests with another setup, which must route them alike."""
        other = copy.copy(self)
        other.setup = replace(self.setup, **changes)
        other.tree = other.setup.tree()
        return other

    def fill_with_no_cache(self) -> int:
        """Return the bytes that the counted views read, on each counted link above them."""
        links = [sum(n.counted for n in self.tree.path(edge.name)) for edge in self.tree.edges]
        pulled = (
            read * links[edge]
            for batch, edges, _ in self._routed
            for read, edge in zip(_bytes_read(batch), edges, strict=True)
        )
        return round(sum(islice(pulled, self.census.warmup, None)) / self.sample.bytes)

    def requests(self, tracker: Callable[[Request], Any]) -> Iterator[tuple[Request, int, Any]]:
        """Yield each whole request, its edge's index, and what the tracker returns for it."""
        for batch, edges, _ in self._routed:
            for request, edge in zip(batch.requests(), edges, strict=True):
                yield request, edge, tracker(request)

    def batches(
        self, tracker: Callable[[Request], Any] | None, start: int, stop: int | None = None
    ) -> Spool[Batch]:
        """Return the steps up to request ``stop``, of which those from ``start`` are counted.

        Each step's boost is what the tracker returns for its request, or 0 with no tracker.
        """
        return Spool(self._batches(tracker, start, stop))

    def _batches(
        self, tracker: Callable[[Request], Any] | None, start: int, stop: int | None
    ) -> Iterator[Batch]:
        done = 0
        for batch, edges, ages in self._routed:
            split, end = max(start - done, 0), len(edges) if stop is None else stop - done
            if end <= 0:
                return
            done += len(edges)
            boosts = [0.0] * len(edges) if tracker is None else list(map(tracker, batch.requests()))
            keys: Sequence[str | None] = batch.keys
            if any(batch.uncacheable):
                keys = [None if u else key for key, u in zip(keys, batch.uncacheable, strict=True)]
            columns = batch.times, edges, keys, batch.sizes, batch.posts, boosts, ages
            for counted, part in (False, slice(split)), (True, slice(split, end)):
                if edges[part]:
                    # A zip pickles as its columns, several times faster than a list of its rows.
                    steps = zip(*(column[part] for column in columns), strict=True)
                    for some in self._for_caches(steps, batch.offsets[part], batch.lengths[part]):
                        yield counted, some

    def _for_caches(
        self, steps: Iterable[Any], offsets: Sequence[int], lengths: Sequence[int | None]
    ) -> Iterable[Iterable[Step]]:
        """Return batches of the steps, cut into slices and without posts if the setup says so."""
        if self.setup.slice is None and self.setup.write_through:
            return [steps]
        if self.setup.slice is not None:
            cut = partial(_slices, self.setup.slice)
            steps = chain.from_iterable(map(cut, steps, offsets, lengths))
        if not self.setup.write_through:
            steps = (step for step in steps if not step[4])
        # Each batch is a zip of its columns again, so that it pickles as fast.
        return (zip(*zip(*batch, strict=True), strict=True) for batch in batched(steps))

    def _route(self, requests: Iterable[Request], progress: bool) -> Iterator[_Routed]:
        census = self.census
        size_of: dict[str, int] = {}
        with bar("routing", progress, unit=" requests", unit_scale=True) as routing:
            for batch in requests.batches() if isinstance(requests, Trace) else _checked(requests):
                count, posts = len(batch.keys), sum(batch.posts)
                if not census.posts + census.views:
                    census.start = batch.times[0]
                sized = zip(batch.keys, batch.sizes, strict=True)
                size_of.update(compress(sized, map(not_, batch.uncacheable)))
                census.seconds = batch.times[-1] - census.start
                census.posts += posts
                census.views += count - posts
                census.recorded_boosts += count - batch.boosts.count(None)
                _count_bytes(batch, census)
                ages = self._ages(batch)
                census.unposted_views += ages.count(None)
                yield batch, self._edges(batch.users, batch.places), ages
                routing.update(count)
        census.objects, census.object_bytes = len(size_of), sum(size_of.values())
        census.largest = max(size_of.values(), default=0)

    def _ages(self, batch: Columns) -> list[float | None]:
        if not self.census.posts:
            return [None] * len(batch.keys)
        ages, graph = [], self.setup.graph
        for time, post, user, key in zip(
            batch.times, batch.posts, batch.users, batch.keys, strict=True
        ):
            if post:
                self._posted[key] = time
                self.census.posts_outside_graph += graph is not None and user not in graph
            since = self._posted.get(key)
            ages.append(None if since is None else time - since)
        return ages

    def _edges(self, users: Sequence[str | None], places: Sequence[Place | None]) -> list[int]:
        if len(self.tree.edges) == 1 and not any(places):
            return [0] * len(users)
        return list(map(self._edge, users, places))

    def _edge(self, user: str | None, place: Place | None) -> int:
        if user is not None:
            if place is None:
                place = self._places.get(user)
            else:
                self._places.setdefault(user, place)
        if place is not None and (nearest := self._nearest(place)) is not None:
            return nearest
        edges = len(self.tree.edges)
        self.census.unplaced += edges > 1
        return 0 if user is None else zlib.crc32(ascii(user).encode()) % edges


def _nearest_edge(tree: Topology, place: Place) -> int | None:
    edges = tree.edges
    return edges.index(tree.nearest(place)) if all(edge.place for edge in edges) else None


def _checked(requests: Iterable[Request]) -> Iterator[Columns]:
    """Yield requests in bulk, and refuse one that no reader would give."""
    latest = -math.inf
    for batch in batched(requests):
        for request in batch:
            if not latest <= request.time < math.inf or not request.size >= 0:
                raise InputError(f"requests need times in order and sizes from 0 up: {request}")
            latest = request.time
        yield Columns.of(batch)


def _count_bytes(batch: Columns, census: TraceStats) -> None:
    census.viewed_bytes += sum(_bytes_read(batch))
    uncacheable = list(compress(batch.sizes, batch.uncacheable))
    census.uncacheable_views += len(uncacheable)
    census.uncacheable_bytes += sum(uncacheable)
    if any(batch.offsets) or batch.lengths.count(None) < len(batch.keys):
        unread = list(map(_unread, batch.posts, batch.sizes, batch.offsets, batch.lengths))
        census.partial_views += len(unread) - unread.count(0)
        census.unread_bytes += sum(unread)


def _bytes_read(batch: Columns) -> Iterator[int]:
    rows = zip(batch.posts, batch.sizes, batch.offsets, batch.lengths, strict=True)
    for post, size, offset, length in rows:
        yield 0 if post else size - offset if length is None else min(length, size - offset)


def _unread(post: bool, size: int, offset: int, length: int | None) -> int:
    """Return how much less a view would pull if its object were cut into the usual slices."""
    if post or size <= DEFAULT_SLICE:
        return 0
    read = covering(offset, size if length is None else min(offset + length, size), DEFAULT_SLICE)
    return size - (min(read.stop * DEFAULT_SLICE, size) - read.start * DEFAULT_SLICE)


def _slices(slice_size: int, step: Step, first: int, length: int | None) -> Iterator[Step]:
    """Yield a step for each slice that a request touches, in order. A post touches them all."""
    time, edge, key, size, post, boost, age = step
    if key is None:
        yield step
        return
    if post:
        first, length = 0, None
    last = size if length is None else min(first + length, size)
    # A view that reads nothing still needs the object's header, which the first slice brings.
    for index in covering(first, last, slice_size) or [0]:
        start, stop = extent(index, size, slice_size)
        yield time, edge, (key, start) if start else key, stop - start, post, boost, age
