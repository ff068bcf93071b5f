"""A trace in any of the formats, streamed in order of time."""

import math
from collections.abc import Iterator
from itertools import islice

from ...textfile import Source
from ..request import Request
from . import access_log, csv_trace, timeline
from .columns import find_header
from .reading import HEAD_LINES, Lines, Reading, is_filler, quote, start

REORDER_WINDOW = 10_000
"""A request is put in order if it is within this many rows of its place."""

_Rows = Iterator[tuple[int, Request]]


class Trace(Iterator[Request]):
    """A file's requests, read once. ``reading`` says how, and is complete when they run out."""

    def __init__(self, reading: Reading, requests: Iterator[Request]) -> None:
        self.reading = reading
        self._requests = requests

    def __next__(self) -> Request:
        return next(self._requests)


def read_trace(source: Source) -> Trace:
    """Open our CSV, the authors' timeline or an access log; gzipped or not; ``-`` for stdin.

    Anything malformed or ambiguous raises an InputError that names the file, line and cause.
    """
    reading, head, lines = start(source)
    return Trace(reading, _sized(_ordered(_rows(head, lines, reading), reading), reading))


def _rows(head: list[tuple[int, str]], lines: Lines, reading: Reading) -> _Rows:
    if any(timeline.LINE.fullmatch(line.strip()) for _, line in head):
        reading.format = "timeline"
        return timeline.read(lines, reading)
    if any(access_log.LINE.match(line.strip()) for _, line in head):
        reading.format = "access log"
        return access_log.read(lines, reading)
    if header := find_header(head, csv_trace.COLUMNS):
        reading.format = header.format
        return csv_trace.read(lines, header, reading)
    for number, line in head:
        if not is_filler(line):
            raise reading.error(
                number,
                f"{quote(line)} does not begin a trace: the first {HEAD_LINES} lines hold no CSV"
                " header with time, key and size, no access log entry and no timeline entry",
            )
    raise reading.error(None, "there are no requests")


def _ordered(rows: _Rows, reading: Reading) -> _Rows:
    held: list[tuple[int, Request]] = []
    latest = released = -math.inf
    while batch := list(islice(rows, REORDER_WINDOW)):
        for number, request in batch:
            if request.time >= latest:
                latest = request.time
            elif request.time >= released:
                reading.notes["rows were put in order of time"] += 1
            else:
                raise reading.error(
                    number,
                    f"this request is more than {REORDER_WINDOW:,} rows out of order:"
                    " sort the file by time, earliest first",
                )
        held = sorted(held + batch, key=lambda row: row[1].time)
        if len(batch) == REORDER_WINDOW < len(held):
            ready, held = held[:-REORDER_WINDOW], held[-REORDER_WINDOW:]
            released = ready[-1][1].time
            yield from ready
    yield from held


def _sized(rows: _Rows, reading: Reading) -> Iterator[Request]:
    """Give a view with no size that of its object."""
    sizes: dict[str, int] = {}
    for number, request in rows:
        if request.size != csv_trace.UNKNOWN_SIZE:
            sizes[request.key] = request.size
        elif request.key in sizes:
            request = request._replace(size=sizes[request.key])
        elif reading.format == "timeline":
            reading.notes["views have no known size, and count as 0 bytes"] += 1
            request = request._replace(size=0)
        else:
            raise reading.error(number, "the size is empty, and no earlier row gives it")
        reading.rows += 1
        yield request
    if not reading.rows:
        reasons = "".join(f"; skipped {n:,}: {why}" for why, n in reading.skipped.items())
        raise reading.error(None, f"there are no requests{reasons}")
