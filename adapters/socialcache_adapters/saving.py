"""What a running cache saves over LRU, found by following an LRU of the same capacity by keys.

A large cache is followed through a sample of its keys, in which an object's chance is in
proportion to its size. Only requests on which the two caches differ are estimated from the sample,
so the first fetch of each object, which is most of what either pulls, adds no error.
"""

from collections import OrderedDict
from collections.abc import Hashable

MAX_KEYS = 2**17
"""The most keys that are followed, which take about 25 MB."""

_HASHES = 2**64
_SPREAD = 0x9E3779B97F4A7C15  # Small integers hash to themselves, and this scatters them.


class Saving:
    """Hears of each request for a storable object, or slice, in O(1).

    ``size`` is the bytes that a miss pulls. ``cost`` is what the object counts for against the
    capacity, if that is not its size: 1 in a cache that counts objects.
    """

    def __init__(self, capacity: float, max_keys: int = MAX_KEYS) -> None:
        self.fill_bytes = 0
        """What the cache's misses have pulled."""
        self.fill_requests = 0
        self.capacity = capacity
        self._max_keys = max_keys
        # A smaller object is followed with probability cost / least, and then counts as least.
        self._least = capacity / max_keys
        self._lru: OrderedDict[int, float] = OrderedDict()
        self._used = self._saved_bytes = self._saved_requests = 0.0
        self._lru_bytes = self._lru_requests = 0

    def resize(self, capacity: float) -> None:
        """Give the LRU another capacity. What it has counted stays."""
        self.capacity, self._least = capacity, capacity / self._max_keys

    def hit(self, key: Hashable, size: int, cost: float | None = None) -> None:
        """Note a request that the cache answered from what it had stored."""
        if (name := hash(key)) in self._lru:
            self._lru.move_to_end(name)
            return
        _, weight = self._use(key, size if cost is None else cost)
        self._saved_bytes += size * weight
        self._saved_requests += weight

    def touch(self, key: Hashable) -> None:
        """Note a hit with no body, such as a 304, for which a miss would have pulled none."""
        if (name := hash(key)) in self._lru:
            self._lru.move_to_end(name)

    def miss(self, key: Hashable, size: int, cost: float | None = None) -> None:
        """Note a fetch from upstream, whether or not the policy admits what it brought."""
        self.fill_bytes += size
        self.fill_requests += 1
        held, weight = self._use(key, size if cost is None else cost)
        if held:
            self._saved_bytes -= size * weight
            self._saved_requests -= weight

    def store(self, key: Hashable, cost: float) -> None:
        """Note an object that came without a fetch: an upload, or one found at start-up."""
        self._use(key, cost)

    def holds(self, key: Hashable) -> bool:
        """Say whether LRU is known to hold an object, as it is only for those in the sample."""
        return hash(key) in self._lru

    def discard(self, key: Hashable) -> None:
        """Note that any cache would have lost an object: it was purged, replaced or expired."""
        self._used -= self._lru.pop(hash(key), 0.0)

    @property
    def lru_fill_bytes(self) -> int:
        """What LRU's misses would have pulled. As befits a counter, it never falls."""
        self._lru_bytes = max(self._lru_bytes, round(self.fill_bytes + self._saved_bytes))
        return self._lru_bytes

    @property
    def lru_fill_requests(self) -> int:
        """How many misses LRU would have had. It never falls either."""
        estimate = round(self.fill_requests + self._saved_requests)
        self._lru_requests = max(self._lru_requests, estimate)
        return self._lru_requests

    @property
    def of_bytes(self) -> float:
        """The share of LRU's bytes that the cache did not pull, which is negative for a loss."""
        return 1 - self.fill_bytes / self.lru_fill_bytes if self.lru_fill_bytes else 0.0

    @property
    def of_requests(self) -> float:
        """The same share of LRU's misses."""
        return 1 - self.fill_requests / self.lru_fill_requests if self.lru_fill_requests else 0.0

    def counters(self) -> list[tuple[str, str, int]]:
        """Return the name, meaning and value of each metric, without prefix or ``_total``."""
        return [
            ("fill_bytes", "Bytes of storable bodies that misses pulled.", self.fill_bytes),
            ("lru_fill_bytes", "What LRU would have pulled in their place.", self.lru_fill_bytes),
            ("fill_requests", "Misses of storable objects or slices.", self.fill_requests),
            ("lru_fill_requests", "The misses that LRU would have had.", self.lru_fill_requests),
        ]

    def __str__(self) -> str:
        """Return the line that a cache prints as it stops."""
        return (
            f"saving over LRU: {self.of_bytes:.1%}"
            f" (fill_bytes={self.fill_bytes} lru_fill_bytes={self.lru_fill_bytes}),"
            f" and {self.of_requests:.1%} of requests"
            f" ({self.fill_requests} against {self.lru_fill_requests})"
        )

    def _use(self, key: Hashable, cost: float) -> tuple[bool, float]:
        """Return whether LRU held an object, and how many it stands for: 0 if not in the sample."""
        name, lru = hash(key), self._lru
        room = max(cost, self._least)
        if cost <= self._least and name * _SPREAD % _HASHES / _HASHES * room >= cost:
            return False, 0.0
        held = lru.pop(name, 0.0)
        self._used -= held
        if room <= self.capacity:
            lru[name] = room
            self._used += room
            while self._used > self.capacity and lru:
                self._used -= lru.popitem(last=False)[1]
        return held > 0, room / cost
