"""Which bytes a response sent, and how large its object is.

A log gives the bytes sent, which are fewer than the object's if the client asked for a range or
left early. Unless the log states it, an object's size is the furthest byte that any response sent.
"""

import re
from collections import defaultdict

from ..request import Columns
from .cacheability import LARGEST_PAGE
from .reading import Reading

Extent = tuple[int | None, int | None, int | None]
"""A row's size, offset and length.

The size is None if the row does not state it. The offset is None for a 200, and negative if it
counts from the end. The length is None if the row reads to the end.
"""

NO_RANGE = (
    "responses with status 206 have no range in the log, and are taken to start at the first byte,"
    " which overstates their hits"
)
_NO_TOTAL = "responses with status 206 lack their object's size, so it is the furthest byte sent"
_CUT_SHORT = (
    "responses are smaller than their object, as an abandoned or compressed download is,"
    " and count as reading its start"
)
_NO_SIZE = "views have no known size, and count as 0 bytes"

# Sizes within the first ratio are one object's. Beyond the second, more than headers differs.
_SAME, _OTHER = 0.98, 0.75

# These are searched for, as the text may be all of a line's extra fields.
_CONTENT_RANGE = re.compile(r"(?<![\w?&])bytes[ +_](\d{1,15})-(\d{1,15})/(?:(\d{1,15})|\*)")
# Akamai leaves out the unit.
_RANGE = re.compile(r"(?:(?<![\w?&])bytes=|^(?=\d*-\d*$))(?:(\d{1,15})-\d*+|(-\d{1,15}))(?![,\d])")


def of_range(
    sent: int, size: int | None, start: int | None, headers: str, reading: Reading
) -> Extent:
    """Return the extent of a 206, given the text that holds its Content-Range or Range."""
    if answered := _CONTENT_RANGE.search(headers):
        start = int(answered[1])
        sent = min(sent, max(int(answered[2]) + 1 - start, 0))
        size = int(answered[3]) if answered[3] else size
    elif start is None and (asked := _RANGE.search(headers)):
        start = int(asked[1] or asked[2])
    if start is None:
        if sent != size:
            reading.note(NO_RANGE, sent)
    elif size is None:
        reading.note(_NO_TOTAL, sent)
    return size, start or 0, sent


class Sizes:
    """Learns each object's size from all of the rows, and then makes requests of them."""

    def __init__(self) -> None:
        self.of: dict[str, int] = {}
        self._all_whole = True
        self._uncacheable: dict[str, str] = {}
        self._mixed: set[str] = set()

    def learn(self, rows: Columns) -> None:
        """Take in rows, in any order."""
        ends, count, sizes = rows.sizes, len(rows.keys), self.of
        parts = None in ends or rows.offsets.count(0) < count or rows.lengths.count(None) < count
        if parts or any(rows.uncacheable):
            self._all_whole = False
            ends = list(map(_furthest, rows.sizes, rows.offsets, rows.lengths, rows.uncacheable))
        for key, end in zip(rows.keys, ends, strict=True):
            if end > sizes.get(key, -1):
                sizes[key] = end

    def repeated_by_queries(self) -> int:
        """Return the bytes of the objects that seem to be another, under a query of their own."""
        paths = defaultdict(list)
        for key, size in self.of.items():
            if "?" in key:
                paths[key.partition("?")[0]].append(size)
        return sum(sum(each[1:]) for each in paths.values() if min(each) >= _SAME * max(each))

    def leave_out(self, uncacheable: dict[str, str]) -> None:
        """Take the keys that proved to be no objects, each with the reason."""
        self._uncacheable = uncacheable
        for key in uncacheable:
            self.of.pop(key, None)

    def completed(self, rows: Columns, reading: Reading) -> Columns:
        """Fill in the extents of rows in order of time. A stated size holds until the next."""
        if self._all_whole:
            return rows
        known, sizes, offsets, lengths = self.of, [], [], []
        reasons = list(map(self._uncacheable.get, rows.keys, rows.uncacheable))
        for key, size, offset, length, reason in zip(
            rows.keys, rows.sizes, rows.offsets, rows.lengths, reasons, strict=True
        ):
            start = offset or 0
            if reason:
                size, start, length = (size if length is None else length) or 0, 0, None
                reading.note(reason, size)
            elif size is not None:
                known[key] = size
            elif (size := known.get(key)) is None:
                reading.notes[_NO_SIZE] += 1
                size = 0
            elif length is not None and (end := length + start if start > 0 else length) > size:
                size = known[key] = end
            if start:
                start = max(size + start, 0) if start < 0 else min(start, size)
            if length is not None:
                if start + length >= size:
                    length = None
                elif offset is None:
                    reading.note(_CUT_SHORT, length)
                    if length < _OTHER * size and size <= LARGEST_PAGE and key not in self._mixed:
                        self._mixed.add(key)
                        reading.mixed_bytes += size
            sizes.append(size)
            offsets.append(start)
            lengths.append(length)
        return rows._replace(sizes=sizes, offsets=offsets, lengths=lengths, uncacheable=reasons)


def _furthest(size: int | None, offset: int | None, length: int | None, uncacheable: str) -> int:
    """Return the least size that a row shows its object to have, or -1 if it shows none."""
    if uncacheable:
        return -1
    if size is not None:
        return size
    if length is None:
        return -1
    return offset + length if offset and offset > 0 else length
