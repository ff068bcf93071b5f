"""SocialCache: LRU in which a post counts as used ``boost`` seconds later than it was.

Guo, Ma, Zhou, Wang, Wu and Chen, "SocialCache: A Pervasive Social-Aware Caching Strategy for
Self-Operated Content Delivery Networks of Online Social Networks", Equation 1 and Algorithm 1.

Entries with the same boost leave in LRU order. So each boost has a queue, and only the queues need
sorting, by their first entries. A queue's priority only rises, so a place that has gone stale can
wait to be corrected at an eviction.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, Final

from sortedcontainers import SortedList

from ..core.cache import OrderedPolicy
from ..core.order import Order, from_columns, to_columns
from ..core.policy import K, V
from ..core.queue import Queue, QueuedEntry
from ..hint import Hint

_MOST_STALE: Final = 2048  # With more queues a place is corrected at once, to keep evictions short.


class _Order(Order[QueuedEntry]):
    def __init__(self, timer: Callable[[], float]) -> None:
        self.queues: dict[object, Queue] = {}
        super().__init__(timer)

    def clear(self) -> None:
        for queue in list(self.queues.values()):
            queue.clear()
        self.queues = {}
        self.places: SortedList[Any] = SortedList()
        self.latest = Queue(None)  # The last to be joined.

    def new_entry(self) -> QueuedEntry:
        return QueuedEntry()

    def add(self, entry: QueuedEntry, hint: Hint) -> None:
        entry.used = self.timer()
        self._enqueue(entry, entry.boost)

    def use(self, entry: QueuedEntry) -> None:
        entry.used, queue = self.timer(), entry.queue
        if queue.name is entry or self._must_correct(entry):
            self.remove(entry)
            self._enqueue(entry, entry.boost)
        else:
            queue.remove(entry)
            queue.append(entry)

    def rehint(self, entry: QueuedEntry, hint: Hint) -> None:
        if hint.boost != entry.boost:
            # It may be older than the last of its new queue, so it waits alone until it is used.
            self.remove(entry)
            entry.boost = hint.boost
            self._enqueue(entry, entry)

    def remove(self, entry: QueuedEntry) -> None:
        queue, correct = entry.queue, self._must_correct(entry)
        queue.remove(entry)
        if correct or queue.first is None:
            self.places.remove(queue.place)
            self._place(queue)

    def victim(self) -> QueuedEntry:
        if len(self.queues) == 1 and self.latest.first is not None:
            return self.latest.first
        entry = self._pop_lowest()
        self._place(entry.queue)
        return entry

    def evict(self) -> QueuedEntry:
        if len(self.queues) == 1:
            self.remove(entry := self.victim())
        else:
            entry = self._pop_lowest()
            entry.queue.remove(entry)
            self._place(entry.queue)
        return entry

    def admits(self, entry: QueuedEntry, hint: Hint) -> bool:
        victim = self.victim()
        return self.timer() + entry.boost >= victim.used + victim.boost

    def history(self, entry: QueuedEntry) -> tuple[float, ...]:
        return (self.timer() - entry.used,)

    def recall(self, entry: QueuedEntry, history: tuple[float, ...]) -> None:
        self.remove(entry)
        entry.used -= history[0]
        self._enqueue(entry, entry.boost)

    def save(self, entries: list[QueuedEntry]) -> Any:
        return {"entries": to_columns(entries, "used")}

    def load(self, state: Any) -> list[QueuedEntry]:
        entries = from_columns(state["entries"], self)
        for entry in sorted(entries, key=attrgetter("tick")):
            self._enqueue(entry, entry.boost)
        return entries

    def _must_correct(self, entry: QueuedEntry) -> bool:
        return entry is entry.queue.first and len(self.queues) > _MOST_STALE

    def _pop_lowest(self) -> QueuedEntry:
        """Take the lowest queue out of the sorted list, and return its first entry."""
        while True:
            place = self.places.pop(0)
            queue: Queue = place[-1]
            if queue.first is not None and queue.first.tick == place[1]:
                return queue.first
            self._place(queue)

    def _enqueue(self, entry: QueuedEntry, name: object) -> None:
        queue = self.queues.get(name)
        if queue is None:
            queue = self.queues[name] = Queue(name)
        queue.append(entry)
        if queue.place is None:
            self._place(queue)
        self.latest = queue

    def _place(self, queue: Queue) -> None:
        """Sort in a queue that is out of the list, or drop it if it is empty."""
        if (first := queue.first) is None:
            del self.queues[queue.name]
            queue.clear()
        else:  # Equation 1's P comes first.
            queue.place = (first.used + first.boost, first.tick, id(queue), queue)
            self.places.add(queue.place)


class SocialCachePolicy(OrderedPolicy[K, V]):
    """Evict the entry with the lowest time of last use plus boost. With no hints it is LRU.

    Among equals the least recently used goes first. A request is O(log b) for b distinct boosts.
    """

    _order = _Order
