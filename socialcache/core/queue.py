"""SocialCache's queues: doubly linked lists of entries, with the least recently used first."""

from typing import Any

from .order import Entry


class QueuedEntry(Entry):
    """An entry of SocialCache."""

    used: float  # T, the time of its last use.
    queue: "Queue"
    older: "QueuedEntry | None"
    newer: "QueuedEntry | None"


class Queue:
    """The entries that share a boost, or else one entry alone."""

    def __init__(self, name: object) -> None:
        self.name = name  # That boost, or that entry.
        self.place: Any = None  # What stands for it in the sorted list of queues.
        self.first: QueuedEntry | None = None
        self.last: QueuedEntry | None = None

    def append(self, entry: QueuedEntry) -> None:
        entry.queue, entry.older, entry.newer = self, self.last, None
        if self.last is None:
            self.first = entry
        else:
            self.last.newer = entry
        self.last = entry

    def remove(self, entry: QueuedEntry) -> None:
        older, newer = entry.older, entry.newer
        if older is None:
            self.first = newer
        else:
            older.newer = newer
        if newer is None:
            self.last = older
        else:
            newer.older = older

    def clear(self) -> None:
        """Break every cycle of references, so that the values are freed at once."""
        entry = self.first
        self.first = self.last = self.name = self.place = None
        while entry is not None:
            newer, entry.older, entry.newer = entry.newer, None, None
            entry = newer
