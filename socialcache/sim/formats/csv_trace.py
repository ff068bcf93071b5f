"""Our own trace format: CSV with the columns time, action, user, key, size, lat, lon and boost."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain
from typing import TextIO

from ..request import Request
from .columns import Header, read_rows, unprotect, user_name, write_rows
from .numbers import parse_number, parse_place, parse_size
from .reading import Lines, Reading, quote
from .times import Times

COLUMNS = {
    "time": ("timestamp", "datetime", "date", "ts"),
    "action": (),
    "user": ("userid", "client"),
    "key": ("url", "uri", "path", "object", "objectid"),
    "size": ("bytes", "sizebytes"),
    "lat": ("latitude",),
    "lon": ("longitude", "lng", "long"),
    "boost": (),
}
"""Each column's other names."""

UNKNOWN_SIZE = -1

_IS_POST = {"post": True, "upload": True, "put": True, "view": False, "get": False}


def read(lines: Lines, header: Header, reading: Reading) -> Iterator[tuple[int, Request]]:
    """Yield each row's line and request."""
    # Spreadsheets write semicolons where the decimal mark is a comma.
    decimal = ".," if header.delimiter == ";" else "."
    times, places = Times(decimal), lru_cache(maxsize=4096)(parse_place)
    for number, row in read_rows(lines, header, COLUMNS, ("time", "key", "size"), reading):
        time, action, user, key, size, lat, lon, boost = row
        try:
            post = _IS_POST.get(action.lower()) if "action" in header.columns else False
            if post is None:
                raise ValueError(f"the action {quote(action)} is neither 'post' nor 'view'")
            if not key:
                raise ValueError("the key is empty")
            request = Request(
                times(time),
                post,
                user_name(user) or None,
                unprotect(key),
                parse_size(size) if size or post else UNKNOWN_SIZE,
                places(lat, lon),
                parse_number(boost, "boost", decimal) if boost else None,
            )
        except ValueError as cause:
            raise reading.error(number, cause) from None
        yield number, request


def write_trace(requests: Iterable[Request], file: TextIO) -> None:
    """Write requests as CSV, with a boost column if the first request has a boost."""
    rest = iter(requests)
    first = next(rest, None)
    width = len(COLUMNS) - (first is None or first.boost is None)
    rows = (
        (time, "post" if post else "view", user, key, size, *(place or ("", "")), boost)[:width]
        for time, post, user, key, size, place, boost in chain([first] if first else [], rest)
    )
    write_rows(file, list(COLUMNS)[:width], rows)
