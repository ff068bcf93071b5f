"""Reading the text of a table's cells as times, sizes and places."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any, TypeVar

from ..request import Columns
from .cacheability import Cacheability
from .numbers import parse_number, parse_size, plain_sizes
from .reading import Reading, quote
from .rules import IS_POST, bytes_sent
from .sizes import Extent, of_range
from .table import Parsed, Table

T = TypeVar("T")


class _BadCells(Exception):
    def __init__(self, causes: dict[int, ValueError]) -> None:
        self.causes = causes
        """What is wrong on each line."""


class Values:
    """Turns one file's tables into rows."""

    def __init__(self, parsed: Parsed, reading: Reading, cacheability: Cacheability) -> None:
        self._parsed, self._reading, self._cacheability = parsed, reading, cacheability
        self._place = lru_cache(maxsize=4096)(lambda pair: parsed.place(*pair))
        self._damage = ""
        self.places = False
        self.unsized: dict[str, int] = {}
        """The first line of each key whose size is empty, if some other row must give it."""

    def rows(self, table: Table) -> Columns | None:
        """Return the rows, if any. A bad cell is an error in a trace, and damage in a log."""
        if not table.lines:
            return None
        try:
            rows, sent = self._rows(table)
        except _BadCells as bad:
            line, cause = next(iter(bad.causes.items()))
            if self._parsed.strict:
                raise self._reading.error(line, cause) from None
            self._damage = self._damage or f"damaged lines, such as one where {cause}"
            rest = table.where([line not in bad.causes for line in table.lines])
            lost = bytes_sent(table) - bytes_sent(rest)
            self._reading.skip(line, self._damage, len(bad.causes), lost)
            return self.rows(rest)
        self._reading.rows += len(table.lines)
        self._reading.bytes += sent
        return rows

    def _rows(self, table: Table) -> tuple[Columns, int]:
        """Return the rows, and the bytes that they sent."""
        columns, count = table.columns, len(table.lines)
        keys = columns["key"] if all(columns["key"]) else _each(table, columns["key"], _key)
        posts: list[Any] = [False] * count
        users: list[Any] = [None] * count
        places = boosts = users
        if "action" in columns and None in (posts := list(map(IS_POST.get, columns["action"]))):
            posts = _each(table, columns["action"], _is_post)
        if any(columns.get("user", ())):
            users = [user or None for user in columns["user"]]
        if "lat" in columns or "lon" in columns:
            lat, lon = (columns.get(name, repeat("")) for name in ("lat", "lon"))
            places = _each(table, zip(lat, lon, strict=False), self._place)
            self.places = self.places or any(places)
        if "boost" in columns:
            boosts = _each(table, columns["boost"], self._boost)
        times = self._times(table)
        first = times, posts, users, keys
        if not table.has_sizes:
            wholes = [0] * count, [None] * count
            return Columns(*first, [1] * count, places, boosts, *wholes, self._judged(table)), 0
        given = self._given_sizes(table)
        plain = "length" not in columns and not any(posts)
        sent = sum(filter(None, given)) if plain else bytes_sent(table)
        sizes, offsets, lengths = self._extents(table, given)
        uncacheable = self._judged(table, [s or g for s, g in zip(sizes, given, strict=True)])
        return Columns(*first, sizes, places, boosts, offsets, lengths, uncacheable), sent

    def _judged(self, table: Table, sent: list[int | None] | None = None) -> list[str]:
        """Return why each view is uncacheable. Traces and buckets' logs hold only stored files."""
        columns = table.columns
        stored = columns.keys() & {"action", "offset", "length", "object_size"}
        reasons = self._cacheability.learn(table, None if stored else sent)
        if "action" in columns and any(reasons):
            pairs = zip(columns["action"], reasons, strict=True)
            return ["" if _is_post(action) else reason for action, reason in pairs]
        return reasons

    def _boost(self, text: str) -> float | None:
        return parse_number(text, "boost", self._parsed.decimal) if text else None

    def _times(self, table: Table) -> list[float]:
        texts = table.columns["time"]
        if "date" in table.columns:
            texts = list(map(" ".join, zip(table.columns["date"], texts, strict=True)))
        try:
            return self._parsed.times.column(texts)
        except ValueError:
            return _each(table, texts, self._parsed.times)

    def _given_sizes(self, table: Table) -> list[int | None]:
        sizes = _sizes(table, "size" if "size" in table.columns else "object_size", dash=0)
        if self._parsed.strict and self._parsed.needs_sizes and None in sizes:
            for key, line, size in zip(table.columns["key"], table.lines, sizes, strict=True):
                if size is None:
                    self.unsized.setdefault(key, line)
        return sizes

    def _extents(self, table: Table, sizes: list[int | None]) -> Iterable[Sequence[int | None]]:
        """Return the columns of sizes, offsets and lengths."""
        columns = table.columns
        if "offset" in columns or "length" in columns:
            spans = zip(sizes, _sizes(table, "offset"), _sizes(table, "length"), strict=True)
            return zip(*_each(table, spans, _checked), strict=True)
        if "size" not in columns or ("action" in columns and "status" not in columns):
            # A trace states its objects' sizes, where a log gives the bytes sent.
            return sizes, [0] * len(sizes), [None] * len(sizes)
        return self._of_responses(table, sizes)

    def _of_responses(self, table: Table, sent: list[int | None]) -> list[list[int | None]]:
        """Return the extents in a log, whose sizes are the bytes sent and not the object's."""
        stated, promised = _sizes(table, "object_size"), _sizes(table, "content_length")
        starts = _sizes(table, "range_start")
        sizes = [p if s is None else s for s, p in zip(stated, promised, strict=True)]
        offsets: list[int | None] = [None] * len(sent)
        headers = [table.columns[n] for n in ("content_range", "range") if n in table.columns]
        for at in _partial(table, headers):
            length = min(n for n in (sent[at] or 0, promised[at]) if n is not None)
            text = " ".join(cells[at] for cells in headers)
            extent = of_range(length, stated[at], starts[at], text, self._reading)
            sizes[at], offsets[at], sent[at] = extent
        return [sizes, offsets, sent]


def _partial(table: Table, headers: list[Sequence[str]]) -> Iterator[int]:
    """Yield the places of the 206s. With no status, they are the rows that have a range."""
    if "status" in table.columns:
        return (at for at, status in enumerate(table.columns["status"]) if "206" in status)
    return (at for at, cells in enumerate(zip(*headers, strict=True)) if "bytes" in "".join(cells))


def _each(table: Table, cells: Iterable[Any], parse: Callable[[Any], T]) -> list[T]:
    values, causes = [], {}
    for line, cell in zip(table.lines, cells, strict=False):
        try:
            values.append(parse(cell))
        except ValueError as cause:
            causes[line] = cause
    if causes:
        raise _BadCells(causes)
    return values


def _sizes(table: Table, field: str, dash: int | None = None) -> list[Any]:
    """Return a column of sizes, with None for an empty cell and ``dash`` for ``-``."""
    cells = table.columns.get(field, ())
    if not any(cells):
        return [None] * len(table.lines)
    return plain_sizes(cells) or _each(
        table,
        cells,
        lambda text: dash if text == "-" else parse_size(text, field) if text else None,
    )


def _key(text: str) -> str:
    if not text:
        raise ValueError("the key is empty")
    return text


def _is_post(action: str) -> bool:
    if action.lower() not in IS_POST:
        raise ValueError(f"the action {quote(action)} is neither 'post' nor 'view'")
    return IS_POST[action.lower()]


def _checked(extent: Extent) -> Extent:
    size, offset, length = extent
    if size is not None and offset is not None and offset > size:
        raise ValueError(
            f"the offset {offset:,} is beyond the size, {size:,}, which must be the whole"
            " object's: to ignore the column, add --fields offset="
        )
    return size, offset or 0, length
