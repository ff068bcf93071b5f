"""SocialCache: LRU in which a post counts as used ``boost`` seconds later than it was.

Guo, Ma, Zhou, Wang, Wu and Chen, "SocialCache: A Pervasive Social-Aware Caching Strategy for
Self-Operated Content Delivery Networks of Online Social Networks", Equation 1 and Algorithm 1.

Entries with the same boost leave in LRU order, so they queue in a lane and only each lane's head
is in the heap. A hit can only raise a priority, so the heap is corrected when an eviction meets a
record that is out of date, and not before.
"""

from heapq import heapify, heappop, heappush, heapreplace
from typing import Any

from ..hint import NO_HINT, Hint
from .base import K, V
from .entries import Entry, EntryPolicy
from .ring import Link, Ring, link_after, unlink

# A boost gets a lane when it comes again within this many others; the header's ladder has 70. A
# lane for each of a million different boosts would only double the memory.
_RECENT_BOOSTS = 256
_GONE = -1.0


class _Single(Entry):
    """An entry with a record of its own in the heap."""

    __slots__ = ("boost", "priority", "tick")
    boost: float
    priority: float
    tick: float
    lane: Any = None

    def __lt__(self, other: object) -> bool:
        return False  # Reached when a new hint files an entry beside its own old record.


class _Queued(_Single, Link):
    """An entry in a lane."""

    __slots__ = ("lane", "next", "prev")


class _Lane(Ring):
    """The entries with one boost, least recently used first."""

    __slots__ = ()
    tick = _GONE  # An empty lane is its own head.
    __lt__ = _Single.__lt__


class SocialCachePolicy(EntryPolicy[K, V, _Single]):
    """Evict the entry with the lowest time of last use plus boost. With no hints it is LRU.

    Among equals the least recently used goes first. A hit is O(1) and an eviction O(log n)
    amortized. With up to 256 distinct boosts, no eviction re-sorts more than two entries for each.
    """

    _state = ("_lanes", "_recent", "_heap")
    _tick: float  # A float is smaller than an int, and quicker to add to.

    # The next three methods write out the usual case, an entry in a lane, since each call that
    # they save is a twentieth of a request. The verbs after them cover every case.

    def __getitem__(self, key: K) -> V:
        try:
            entry: Any = self._entries[key]
        except KeyError:
            return self.__missing__(key)
        timer = self._timer
        entry.priority = timer() + entry.boost
        entry.tick = self._tick = self._tick + 1.0
        lane = entry.lane
        if lane is not None:
            before, after = entry.prev, entry.next
            before.next, after.prev = after, before
            last = lane.prev
            entry.prev, entry.next = last, lane
            last.next = lane.prev = entry
        return entry.value  # type: ignore[no-any-return]

    def __delitem__(self, key: K) -> None:
        entry: Any = self._entries.pop(key)
        self._currsize -= entry.size
        if entry.lane is None or entry.prev is entry.next:
            self._remove(entry)
        else:
            entry.prev.next, entry.next.prev = entry.next, entry.prev

    def put(self, key: K, value: V, hint: Hint | None = None, *, selective: bool = False) -> bool:
        if hint is None and self._gethint is None:
            hint = NO_HINT
        entries = self._entries
        if type(hint) is not Hint or selective or key in entries:
            return EntryPolicy.put(self, key, value, hint, selective=selective)
        size = self.getsizeof(value) if self._sized else 1
        if not 0 <= size <= self._maxsize:
            return EntryPolicy.put(self, key, value, hint)
        while self._currsize + size > self._maxsize and entries:
            self.popitem()
        boost = hint.boost
        lane = self._lanes.get(boost)
        if lane is None:
            entries[key] = self._insert(key, value, size, hint)
        else:
            timer, entry = self._timer, _Queued()
            entry.key, entry.value, entry.size = key, value, size
            entry.boost, entry.priority = boost, timer() + boost
            entry.tick = self._tick = self._tick + 1.0
            entry.lane, entry.prev, entry.next = lane, lane.prev, lane
            entry.prev.next = lane.prev = entries[key] = entry
        self._currsize += size
        return True

    def _reset(self) -> None:
        self._lanes: dict[float, _Lane] = {}
        self._recent: set[float] = set()
        self._heap: list[tuple[float, float, Any]] = []
        self._tick = 0.0

    def _insert(self, key: K, value: V, size: float, hint: Hint) -> _Single:
        boost, timer = hint.boost, self._timer
        priority = timer() + boost
        tick = self._tick = self._tick + 1.0
        lane = self._lanes.get(boost)
        if lane is None and boost in self._recent:
            lane = self._lanes[boost] = _Lane()
            heappush(self._heap, (priority, tick, lane))
        if lane is None:
            if len(self._recent) > _RECENT_BOOSTS:
                self._recent.clear()
            self._recent.add(boost)
            entry = _Single()
            heappush(self._heap, (priority, tick, entry))
        else:
            entry = _Queued()
            entry.lane = lane
            link_after(lane.prev, entry)
        entry.key, entry.value, entry.size = key, value, size
        entry.boost, entry.priority, entry.tick = boost, priority, tick
        return entry

    def _renew(self, entry: _Single, hint: Hint) -> None:
        self._entries[entry.key] = self._insert(entry.key, entry.value, entry.size, hint)
        self._remove(entry)

    def _rehint(self, entry: _Single, hint: Hint) -> None:
        if hint.boost != entry.boost:
            # It may be older than the last in its new boost's lane, so it cannot join that.
            new = self._entries[entry.key] = _Single()
            new.key, new.value, new.size = entry.key, entry.value, entry.size
            new.boost, new.tick = hint.boost, entry.tick
            new.priority = entry.priority - entry.boost + hint.boost
            heappush(self._heap, (new.priority, new.tick, new))
            self._remove(entry)

    def _remove(self, entry: Any) -> None:
        lane = entry.lane
        if lane is None:
            entry.tick, entry.key, entry.value = _GONE, None, None
        else:
            unlink(entry)
            if lane.next is not lane:
                return
            del self._lanes[entry.boost]
        if len(self._heap) > 2 * len(self._entries) + _RECENT_BOOSTS:
            self._refile_all()

    def _victim(self) -> _Single:
        heap = self._heap
        steps = 0
        while True:
            _, tick, filed = heap[0]
            entry: _Single = filed.next if type(filed) is _Lane else filed
            if entry.tick == tick:
                return entry
            if entry.tick == _GONE:
                heappop(heap)
                if type(filed) is _Lane:
                    del filed.prev, filed.next  # Or each one would wake the cycle collector.
            else:
                heapreplace(heap, (entry.priority, entry.tick, filed))
            steps += 1
            if steps > _RECENT_BOOSTS and steps > len(heap) // 16:
                self._refile_all()

    def _admits(self, key: K, value: V, hint: Hint) -> bool:
        return self._timer() + hint.boost >= self._victim().priority

    def _refile_all(self) -> None:
        """Correct every record in one linear pass, which beats many steps through the heap."""
        heap = self._heap
        heap[:] = [
            (entry.priority, entry.tick, filed)
            for _, _, filed in heap
            if (entry := filed.next if type(filed) is _Lane else filed).tick != _GONE
        ]
        heapify(heap)
