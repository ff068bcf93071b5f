"""Ghost entries: the histories of objects that were evicted or refused, by the hash of the key.

They are packed in arrays, in a few generations. The newest takes each new ghost, and when it is
full the oldest is dropped whole, so nothing is ever resized or moved.
"""

from array import array
from struct import Struct
from typing import Any, Final

from .history import History

_GENERATIONS: Final = 4
_PER_ENTRY: Final = 2.5  # Ghosts in a generation, for each entry in the cache.
_RECORD: Final = Struct("<dfeeee")
_RECORD_SIZE: Final = _RECORD.size
_HASH_MASK: Final = 2**61 - 1  # Compiled code is slow with larger numbers.
_TAKEN: Final = 0  # In place of a fingerprint.


class _Generation:
    """A hash table with chaining. A ghost is an index into the arrays, counted from 1."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.count = 0
        self.records = bytearray(_RECORD_SIZE * (capacity + 1))
        self.fingerprints = array("I", [_TAKEN]) * (capacity + 1)
        self.chained = array("I", [0]) * (capacity + 1)  # The next ghost in its bucket.
        self.buckets = array("I", [0]) * capacity

    def add(self, code: int, h: History) -> None:
        ghost = self.count = self.count + 1
        fields = h.last, h.age, h.frequency, h.long_frequency, h.rank, h.offset
        _RECORD.pack_into(self.records, ghost * _RECORD_SIZE, *fields)
        bucket = code % self.capacity
        self.fingerprints[ghost], self.chained[ghost] = (
            self._fingerprint(code),
            self.buckets[bucket],
        )
        self.buckets[bucket] = ghost

    def find(self, code: int) -> int:
        ghost, fingerprint = self.buckets[code % self.capacity], self._fingerprint(code)
        while ghost and self.fingerprints[ghost] != fingerprint:
            ghost = self.chained[ghost]
        return ghost

    def read(self, ghost: int, h: History) -> History:
        fields = _RECORD.unpack_from(self.records, ghost * _RECORD_SIZE)
        h.last, h.age, h.frequency, h.long_frequency, h.rank, h.offset = fields
        return h

    def _fingerprint(self, code: int) -> int:
        """Return 32 bits of a hash. Another key is taken for a ghost about once in 10^9 misses."""
        return code // self.capacity % (2**32 - 1) + 1


class Ghosts:
    """Up to 10 ghosts for each entry, of 32 bytes each."""

    def __init__(self) -> None:
        self._generations: list[_Generation] = []
        self.count = 0  # Those since taken are counted until their generation is dropped.

    def add(self, entry: History, entries: int) -> None:
        """Remember an object that has left a cache of this many entries."""
        generations = self._generations
        if not generations or generations[0].count >= generations[0].capacity:
            if len(generations) >= _GENERATIONS:
                self.count -= generations.pop().count
            generations.insert(0, _Generation(int(_PER_ENTRY * entries)))
        generations[0].add(hash(entry.key) & _HASH_MASK, entry)
        self.count += 1

    def take(self, entry: History) -> bool:
        """Move a ghost's history to its key's new entry, and say whether there was one."""
        code = hash(entry.key) & _HASH_MASK
        for generation in self._generations:
            if ghost := generation.find(code):
                generation.fingerprints[ghost] = _TAKEN
                generation.read(ghost, entry)
                return True
        return False

    def at(self, index: int) -> History | None:
        """Return the history at an index below ``count``; None if it has been taken."""
        for generation in self._generations:
            if index < generation.count:
                taken = generation.fingerprints[index + 1] == _TAKEN
                return None if taken else generation.read(index + 1, History())
            index -= generation.count
        return None

    def save(self) -> Any:
        return [
            (g.count, bytes(g.records), list(g.fingerprints), list(g.chained), list(g.buckets))
            for g in self._generations
        ]

    def load(self, state: Any) -> None:
        for count, records, *tables in state:
            g = _Generation(len(tables[-1]))
            g.count, g.records = count, bytearray(records)
            g.fingerprints, g.chained, g.buckets = [array("I", table) for table in tables]
            self._generations.append(g)
            self.count += count
