"""A stored response, and the slices of it that a policy holds."""

from dataclasses import dataclass, field

from socialcache.slices import covering

from ..http.partial import Version
from ..http.storing import Stored
from .body import Body, Record

ENTRY_BYTES = 2048
"""What a slice counts for beside its body, unless its key and fields exceed 1,024 bytes."""

_BOOKKEEPING = 1024


@dataclass(slots=True, eq=False)
class Entry:
    """A stored response. It has either a whole ``body``, or a ``version`` and some slices."""

    stored: Stored
    size: int
    body: Body | None
    version: Version | None
    hits: int = 0
    slices: "dict[int, Slice]" = field(default_factory=dict)
    """What the policy holds, by offset. A whole body is the only slice of its entry."""

    def holds(self, start: int, stop: int) -> bool:
        """Say whether no slice of a span is missing."""
        if self.version is None:
            return True
        size = self.version.slice_size
        return all(index * size in self.slices for index in covering(start, stop, size))

    def takes(self, record: Record) -> bool:
        """Say whether a body is one of its slices."""
        same = (record.version, record.stored.key) == (self.version, self.stored.key)
        return same and record.version is not None

    def missing(self, indexes: range) -> range:
        """Return a run of slices up to the first one that is here."""
        assert self.version is not None
        held = (offset // self.version.slice_size for offset in self.slices)
        return range(indexes.start, min((at for at in held if at in indexes), default=indexes.stop))


@dataclass(slots=True, eq=False)
class Slice:
    """One value in the policy's cache."""

    entry: Entry
    offset: int
    body: Body
    key: str
    cost: int
    """The bytes that it counts for under a byte limit."""

    @property
    def is_held(self) -> bool:
        """Whether it is still in the cache."""
        return self.entry.slices.get(self.offset) is self


def key_of(record: Record) -> str:
    """Return what a policy knows a body by."""
    return f"{record.stored.key} {record.offset}" if record.offset else record.stored.key


def overhead(stored: Stored) -> int:
    """Return what each slice of a response counts for beside its body."""
    return max(ENTRY_BYTES, _BOOKKEEPING + len(stored.key) + len(stored.url) + len(stored.head))
