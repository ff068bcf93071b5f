"""CSV with a header: our own traces, with a row for each post or view, and exported logs."""

import pickle
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, islice, repeat
from typing import Any, TextIO

from ...textfile import MAX_LINE, Block, numbered
from ..request import Request, Uncacheable
from .columns import (
    Header,
    best_header,
    check_header,
    find_columns,
    read_rows,
    split,
    unprotect,
    user_name,
    word_of,
    write_rows,
)
from .fields import Fields, chosen, recognise, settle
from .reading import HEAD_LINES, Reading, is_filler, quote
from .table import Parsed, Table, tables_of
from .times import Times, are_serial_dates, could_be_days

COLUMNS = {
    "time": ("timestamp", "datetime", "date", "ts"),
    "action": (),
    "user": ("userid", "client"),
    "key": ("url", "uri", "path", "object", "objectid"),
    "size": ("bytes", "sizebytes"),
    "lat": ("latitude",),
    "lon": ("longitude", "lng", "long"),
    "boost": (),
    "offset": (),
    "length": (),
    "cacheable": (),
}
"""Each column's other names. Those in ``fields.py`` are tried after these."""

_LIBCACHESIM = {"obj_id", "lbn", "next_access_vtime"}  # Beside these, a size is the object's.
_WHOLE_URLS = {"requesturi", "requesturl"}  # Beside these, a uri or a path lacks its query.
_TIME_OF_DAY = re.compile(r"\d\d?:|0(?:[.,]|$)")
_LIKE_A_SIZE = re.compile(r"\W*(size|bytes|length)\b", re.IGNORECASE)


def parse(
    head: list[str], blocks: Iterator[Block], fields: Fields, reading: Reading
) -> Parsed | None:
    """Return the file's tables, or None if its first lines hold no header."""
    header = best_header(enumerate(head[:HEAD_LINES], 1), lambda cells: _find(cells, fields))
    if header is None:
        return None
    rows = [split(line, header.delimiter) for line in head[header.line :] if not is_filler(line)]

    def values(at: int) -> list[str]:
        return [row[at].strip() for row in rows if at < len(row) and row != header.cells]

    try:
        found = {field: places[0] for field, places in header.columns.items()}
        places = settle(found, header.cells, fields, values)
        _check_size(header.cells, places, fields)
        times = values(places["time"])
        if "date" in found:
            _check_date(values(found["date"]), times)
    except ValueError as cause:
        raise reading.error(header.line, cause) from None
    rivals = {
        f: ats for f, ats in header.columns.items() if f in places.keys() - fields and ats[1:]
    }
    settled = header._replace(columns={field: [at] for field, at in places.items()} | rivals)
    check_header(settled, (), reading)
    # Spreadsheets write semicolons where the decimal mark is a comma.
    decimal = ".," if header.delimiter == ";" else "."
    serial = are_serial_dates(header.cells[places["time"]], times)
    tables: Iterator[Table] = map(_unprotected, _read(blocks, settled, reading))
    if serial is None and "action" not in places:  # We write seconds in our own traces.
        tables = _unless_serial(tables, times[0], reading)
    return Parsed(
        settled.format + (", with a spreadsheet's serial dates" if serial else ""),
        tables,
        strict=True,
        decimal=decimal,
        times=Times(decimal, serial=bool(serial)),
    )


def _find(cells: list[str], fields: Fields) -> dict[str, list[int]]:
    # A column's number fits any line, so it cannot show which is the header.
    named = chosen(cells, {field: name for field, name in fields.items() if not name.isdecimal()})
    known = recognise(cells)
    found = {field: [at] for field, at in known.items()} | find_columns(cells, COLUMNS)
    if "key" in known and word_of(cells[known["key"]]) in _WHOLE_URLS:
        found["key"] = find_columns(cells, {"key": ()}).get("key", [known["key"]])
    if found.get("date") == found.get("time"):
        found.pop("date", None)
    if "size" in found and "size" not in fields and _LIBCACHESIM.intersection(cells):
        found["object_size"] = found.pop("size")
    return found | {field: [at] for field, at in named.items()}


def _check_size(cells: list[str], places: dict[str, int], fields: Fields) -> None:
    """Refuse to do without sizes where a column such as ``size (KB)`` seems to hold them."""
    if not {"size", "object_size"} & {*places, *fields}:
        for cell in filter(_LIKE_A_SIZE.match, cells):
            raise ValueError(f"no 'size' column: if {quote(cell)} counts bytes, name it size")


def _check_date(dates: list[str], times: list[str]) -> None:
    """Refuse a serial date beside a time of day, which would be read without it."""
    if are_serial_dates("date", dates) and all(map(_TIME_OF_DAY.match, times)):
        raise ValueError(
            f"{quote(dates[0])} is a spreadsheet's serial date, and its time of day is apart:"
            " add the two into one column named 'date'"
        )


def _unless_serial(tables: Iterator[Table], first: str, reading: Reading) -> Iterator[Table]:
    """Yield tables whose first times could be days, and refuse them if the last still could."""
    last = first
    for table in tables:
        last = table.columns["time"][-1]
        yield table
    if could_be_days([first, last]):
        raise reading.error(
            None,
            f"times such as {quote(first)} may be seconds or a spreadsheet's serial dates:"
            " name the column 'seconds' or 'date'",
        )


def _read(blocks: Iterator[Block], header: Header, reading: Reading) -> Iterator[Table]:
    required = header.columns.keys() & {"time", "key", "request", "size", "object_size"}
    for block in blocks:
        text = header.delimiter.join(block[1])
        if block[0] > header.line and (table := _plain(block, text, header)):
            yield table
            continue
        # A quoted cell can run on into the next block.
        lines = numbered(chain([block], blocks if '"' in text else ()), reading.file)
        rows = read_rows(lines, header, header.columns, required, reading)
        yield from tables_of(rows, header.columns)


def _plain(block: Block, text: str, header: Header) -> Table | None:
    """Split a block all at once, if it has no quotes, comments, headers or uneven rows."""
    first, lines = block
    width, time = len(header.cells), header.columns["time"][0]
    widths = set(map(str.count, lines, repeat(header.delimiter)))
    if widths != {width - 1} or '"' in text or "#" in text or max(map(len, lines)) > MAX_LINE:
        return None
    cells = text.split(header.delimiter)
    columns: dict[str, Sequence[str]] = {
        field: cells[at::width] for field, [at] in header.columns.items()
    }
    if " " in text or not text.isprintable():
        columns = {field: list(map(str.strip, cells)) for field, cells in columns.items()}
    if not all(columns["time"]) or header.cells[time].strip() in columns["time"]:
        return None
    return Table(range(first, first + len(lines)), columns)


def _unprotected(table: Table) -> Table:
    for field, mend in (("key", unprotect), ("user", user_name)):
        text = "".join(cells := table.columns.get(field, ()))
        if "'" in text or ".0" in text:
            table.columns[field] = list(map(mend, cells))
    return table


def write_trace(requests: Iterable[Request], file: TextIO) -> None:
    """Write requests as CSV. The columns from ``boost`` on appear if a request uses them."""
    rest, batches, boosts, ranges, passes = iter(requests), 0, False, False, False
    with tempfile.TemporaryFile() as held:  # The header depends on the last request too.
        while batch := list(islice(rest, 4096)):
            boosts = boosts or any(r.boost is not None for r in batch)
            ranges = ranges or any(r.offset or r.length is not None for r in batch)
            passes = passes or any(isinstance(r, Uncacheable) for r in batch)
            pickle.dump([_cells(*r, int(not isinstance(r, Uncacheable))) for r in batch], held)
            batches += 1
        held.seek(0)
        used = [True] * 7 + [boosts, ranges, ranges, passes]
        rows = (compress(row, used) for _ in range(batches) for row in pickle.load(held))
        write_rows(file, compress(COLUMNS, used), rows)


def _cells(
    time: float, post: bool, user: str | None, key: str, size: int, place: Any, *rest: object
) -> tuple[object, ...]:
    return time, "post" if post else "view", user, key, size, *(place or ("", "")), *rest
