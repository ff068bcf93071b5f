"""SocialCache: LRU in which a post counts as used ``boost`` seconds later than it was.

Guo, Ma, Zhou, Wang, Wu and Chen, "SocialCache: A Pervasive Social-Aware Caching Strategy for
Self-Operated Content Delivery Networks of Online Social Networks", Equation 1 and Algorithm 1.

A hit can only raise a priority, so it notes the new one and leaves the re-sorting to ``lazy``.
Entries with the same boost leave in LRU order, so they queue in a lane and need no sorting.
"""

from typing import Any

from ..hint import NO_HINT, Hint
from .base import K, V
from .entries import EntryPolicy
from .lazy import Lane, LazyHeap, Timed
from .ring import link_after, unlink

_LANES = 128  # Any further boosts go without. The header's ladder has 70.


class SocialCachePolicy(EntryPolicy[K, V, Timed]):
    """Evict the entry with the lowest time of last use plus boost. With no hints it is LRU.

    Among equals the least recently used goes first. A request is O(log n) amortized, a hit is
    usually O(1), and no request re-sorts more than O(sqrt n) entries.
    """

    _state = ("_lanes", "_heap")
    _tick: float  # A float is smaller than an int, and quicker to add to.

    # The public methods write out the usual case, an entry in a lane, since each call that they
    # save is a twentieth of a request. The verbs after them cover every case.

    def __getitem__(self, key: K) -> V:
        try:
            entry: Any = self._entries[key]
        except KeyError:
            return self.__missing__(key)
        timer = self._timer
        entry.priority = timer() + entry.boost
        entry.tick = self._tick = self._tick + 1.0
        before, group = entry.prev, entry.group
        if before is not None:
            after = before.next = entry.next
            after.prev = before
            last = group.prev
            entry.prev, entry.next = last, group
            last.next = group.prev = entry
        elif group is not None and group.next is entry:
            group.next = group.lowest()
        return entry.value  # type: ignore[no-any-return]

    def __delitem__(self, key: K) -> None:
        entry: Any = self._entries.pop(key)
        self._currsize -= entry.size
        if entry.prev is None:
            self._heap.remove(entry)
        elif entry.prev is entry.next:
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
            timer, entry = self._timer, Timed()
            entry.key, entry.value, entry.size = key, value, size
            entry.boost, entry.priority = boost, timer() + boost
            entry.tick = self._tick = self._tick + 1.0
            entry.group, entry.prev, entry.next = lane, lane.prev, lane
            entry.prev.next = lane.prev = entries[key] = entry
        self._currsize += size
        return True

    def popitem(self) -> tuple[K, V]:
        """Remove and return the ``(key, value)`` pair with the lowest priority."""
        if not self._entries:
            return super().popitem()
        entry = self._heap.lowest()
        key, value = entry.key, entry.value
        del self[key]
        return key, value

    def _reset(self) -> None:
        self._lanes: dict[float, Lane] = {}
        self._heap = LazyHeap()
        self._tick = 0.0

    def _insert(self, key: K, value: V, size: float, hint: Hint) -> Timed:
        boost, timer, entry = hint.boost, self._timer, Timed()
        entry.key, entry.value, entry.size = key, value, size
        entry.boost, entry.priority = boost, timer() + boost
        entry.tick = self._tick = self._tick + 1.0
        lane = entry.group = self._lanes.get(boost)
        if lane is not None:
            link_after(lane.prev, entry)
        elif len(self._lanes) < _LANES:
            lane = entry.group = self._lanes[boost] = Lane()
            link_after(lane, entry)
            self._heap.add(lane, entry)
        else:
            entry.prev = None
            self._heap.add(entry, entry)
        return entry

    def _renew(self, entry: Timed, hint: Hint) -> None:
        self._entries[entry.key] = self._insert(entry.key, entry.value, entry.size, hint)
        self._remove(entry)

    def _rehint(self, entry: Timed, hint: Hint) -> None:
        if hint.boost != entry.boost:
            # It may be older than the last in its new boost's lane, so it cannot join that.
            new = self._entries[entry.key] = Timed()
            new.key, new.value, new.size = entry.key, entry.value, entry.size
            new.boost, new.tick, new.prev, new.group = hint.boost, entry.tick, None, None
            new.priority = entry.priority - entry.boost + hint.boost
            self._remove(entry)  # First, or one pile could hold two entries with this tick.
            self._heap.add(new, new)

    def _remove(self, entry: Timed) -> None:
        if entry.prev is None:
            self._heap.remove(entry)
        else:
            unlink(entry)
            if entry.group.next is entry.group:
                del self._lanes[entry.boost]

    def _victim(self) -> Timed:
        return self._heap.lowest()

    def _admits(self, key: K, value: V, hint: Hint) -> bool:
        return self._timer() + hint.boost >= self._victim().priority
