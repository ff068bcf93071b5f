"""Routing: each request is counted, sent to an edge, and kept on disk for the replays."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain
from typing import Any

from ..errors import InputError
from ..places import Place
from ..slices import DEFAULT_SLICE, covering, extent
from .config import Setup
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

    @property
    def sized(self) -> bool:
        """False for a trace without sizes, in which each object counts as 1."""
        return not (self.largest == 1 and self.object_bytes == self.objects)


class RoutedTrace:
    """Reads the requests once, into a folder, and then gives their steps for any tracker."""

    def __init__(
        self, requests: Iterable[Request], setup: Setup, folder: str, progress: bool = False
    ) -> None:
        self.setup, self.tree, self.census = setup, setup.tree(), TraceStats()
        self._folder = folder
        self._places = dict(setup.places or {})
        self._posted: dict[str, float] = {}
        self._nearest = lru_cache(maxsize=65_536)(self._nearest_edge)
        self._routed = Spool(folder, self._route(requests, progress))
        self.sample = sample_of(requests)
        self.origin = Origin(setup, self.tree, self._places)
        self.length = self.census.posts + self.census.views
        warmup = int(setup.warmup * (self.length if setup.warmup < 1 else self.sample.views))
        if warmup and warmup >= self.length:
            raise InputError(f"a warm-up of {warmup:,} leaves none of the {self.length:,} requests")
        self.census.warmup = warmup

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
        return Spool(self._folder, self._batches(tracker, start, stop))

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
            columns = batch.times, edges, batch.keys, batch.sizes, batch.posts, boosts, ages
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
        return batched(step for step in steps if self.setup.write_through or not step[4])

    def _route(self, requests: Iterable[Request], progress: bool) -> Iterator[_Routed]:
        census = self.census
        size_of: dict[str, int] = {}
        with bar("routing", progress, unit=" requests", unit_scale=True) as routing:
            for batch in requests.batches() if isinstance(requests, Trace) else _checked(requests):
                count, posts = len(batch.keys), sum(batch.posts)
                if not size_of:
                    census.start = batch.times[0]
                size_of.update(zip(batch.keys, batch.sizes, strict=True))
                census.seconds = batch.times[-1] - census.start
                census.posts += posts
                census.views += count - posts
                census.recorded_boosts += count - batch.boosts.count(None)
                if any(batch.offsets) or batch.lengths.count(None) < count:
                    census.partial_views += sum(
                        map(_skips_a_slice, batch.posts, batch.sizes, batch.offsets, batch.lengths)
                    )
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

    def _nearest_edge(self, place: Place) -> int | None:
        edges = self.tree.edges
        return edges.index(self.tree.nearest(place)) if all(e.place for e in edges) else None


def _checked(requests: Iterable[Request]) -> Iterator[Columns]:
    """Yield requests in bulk, and refuse one that no reader would give."""
    latest = -math.inf
    for batch in batched(requests):
        for request in batch:
            if not latest <= request.time < math.inf or not request.size >= 0:
                raise InputError(f"requests need times in order and sizes from 0 up: {request}")
            latest = request.time
        yield Columns.of(batch)


def _skips_a_slice(post: bool, size: int, offset: int, length: int | None) -> bool:
    """Say whether a view would pull less of its object if that were cut into the usual slices."""
    if post or size <= DEFAULT_SLICE:
        return False
    read = covering(offset, size if length is None else min(offset + length, size), DEFAULT_SLICE)
    return read != covering(0, size, DEFAULT_SLICE)


def _slices(slice_size: int, step: Step, first: int, length: int | None) -> Iterator[Step]:
    """Yield a step for each slice that a request touches, in order. A post touches them all."""
    time, edge, key, size, post, boost, age = step
    if post:
        first, length = 0, None
    last = size if length is None else min(first + length, size)
    # A view that reads nothing still needs the object's header, which the first slice brings.
    for index in covering(first, last, slice_size) or [0]:
        start, stop = extent(index, size, slice_size)
        yield time, edge, (key, start) if start else key, stop - start, post, boost, age
