"""The rules that hold in every format: which rows are views, what their key is, and the sample."""

import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import compress
from operator import not_

from .fields import Fields
from .numbers import parse_size, plain_sizes
from .reading import Reading
from .table import Table

IS_POST = {"post": True, "upload": True, "put": True, "view": False, "get": False}

SIGNED = (
    "requests are signed, and each signed link is its own object: if your cache ignores the query,"
    " add --fields query="
)
NO_QUERY = (
    "requests end in '?', as if the log left out their queries, so different objects may share"
    " a key"
)

_CACHEABLE = ("200", "203", "206")
_URL = re.compile(r"https?://([^/?]*)(.*)", re.IGNORECASE | re.DOTALL)
_QUERIES = {SIGNED: re.compile(r"[?&-](?:Signature|sig)="), NO_QUERY: re.compile(r"\?$", re.M)}
_GOLDEN_RATIO = 0x9E3779B1  # Multiplying by it spreads the checksums of keys that differ little.


def views(table: Table, fields: Fields, reading: Reading) -> Table:
    """Return the rows that are views or posts, with whole keys, and count the others."""
    if "request" in table.columns:
        words = [[*line.split(None, 2), "", ""] for line in table.columns.pop("request")]
        table.columns["method"] = [word[0] for word in words]
        table.columns.setdefault("key", [word[1] for word in words])
    table = _only(table, "method", _is_get, "requests other than GET", reading)
    table = _only(table, "status", _is_cacheable, "responses other than 200 and 206", reading)
    keys = _keys(table.columns)
    if fields.get("query") == "":
        keys = [key.partition("?")[0] for key in keys]
    table.columns["key"] = keys
    return table


def note_queries(table: Table, reading: Reading) -> None:
    """Count the rows whose query may make one object seem many, or many seem one."""
    keys = table.columns["key"]
    text = "\n".join(keys)
    for note, mark in _QUERIES.items():
        if "?" in text and mark.search(text):
            marked = table.where(list(map(mark.search, keys)))
            reading.note(note, bytes_sent(marked), len(marked.lines))


def bodiless(table: Table) -> Iterator[str]:
    """Yield the keys of the HEADs and the 304s, once ``views`` has split the request lines."""
    for field, value in ("method", "HEAD"), ("status", "304"):
        yield from compress(table.columns["key"], map(value.__eq__, table.columns.get(field, ())))


def sampled(table: Table, reading: Reading) -> Table:
    """Return the rows of the keys in the sample, which are the same in every file and run."""
    if reading.sample == 1:
        return table
    limit = reading.sample * 2**32
    kept = table.where(
        [
            zlib.crc32(key.encode("utf-8", "surrogatepass")) * _GOLDEN_RATIO % 2**32 < limit
            for key in table.columns["key"]
        ]
    )
    reading.unsampled_views += _count_views(table) - _count_views(kept)
    reading.unsampled_bytes += bytes_sent(table) - bytes_sent(kept)
    return kept


def bytes_sent(table: Table) -> int:
    """Return the bytes that a table's rows sent, without those of posts or of unreadable cells."""
    if "action" in table.columns:
        table = table.where(list(map(not_, _posts(table))))
    cells = table.columns.get("size") or table.columns.get("object_size", ())
    if "length" in table.columns:
        cells = [part or size for part, size in zip(table.columns["length"], cells, strict=False)]
    return sum(plain_sizes(cells) or map(_size_or_zero, cells))


def _size_or_zero(text: str) -> int:
    with suppress(ValueError):
        return 0 if text in ("", "-") else parse_size(text)
    return 0


def _is_get(method: str) -> bool:
    return method.upper() == "GET"


def _is_cacheable(status: str) -> bool:
    return status.startswith(_CACHEABLE)


def _posts(table: Table) -> list[bool]:
    actions = table.columns.get("action", ())
    posting = {action for action in set(actions) if IS_POST.get(action.lower())}
    return list(map(posting.__contains__, actions))


def _count_views(table: Table) -> int:
    return len(table.lines) - sum(_posts(table))


def _only(
    table: Table, field: str, test: Callable[[str], bool], reason: str, reading: Reading
) -> Table:
    """Return the posts, and the rows whose field passes a test."""
    values = set(table.columns.get(field, ()))
    wanted = set(filter(test, values))
    if wanted == values:
        return table
    keep = list(map(wanted.__contains__, table.columns[field]))
    if "action" in table.columns:
        keep = list(map(max, keep, _posts(table)))
    if (rest := table.where(list(map(not_, keep)))).lines:
        reading.skip(rest.lines[0], reason, len(rest.lines), bytes_sent(rest))
        _count_others(rest, reading)
    return table.where(keep)


def _count_others(skipped: Table, reading: Reading) -> None:
    """Count the skipped rows that reach the origin. A 304 has no body, so its size is headers."""
    statuses = skipped.columns.get("status") or [""] * len(skipped.lines)
    others = skipped.where([not status.startswith("304") for status in statuses])
    sent = bytes_sent(others)
    reading.other_requests += len(others.lines)
    reading.other_bytes += sent
    reading.counts_headers |= bytes_sent(skipped) > sent


def _keys(columns: dict[str, Sequence[str]]) -> Sequence[str]:
    """Return each row's host, path and query as one. A trace's own keys stay as they are."""
    keys = columns["key"]
    if "query" in columns:
        keys = [
            key if query in ("", "-", "?") or "?" in key else f"{key}?{query.removeprefix('?')}"
            for key, query in zip(keys, columns.pop("query"), strict=True)
        ]
    if "host" in columns:
        hosts = columns.pop("host")
        sites = {host: _site(host) for host in set(hosts)}
        keys = [
            sites[host] + key if key[:1] == "/" else _joined(sites[host], key)
            for host, key in zip(hosts, keys, strict=True)
        ]
    elif "action" not in columns and "://" in "".join(keys):
        keys = [_joined("", key) for key in keys]
    return keys


def _site(host: str) -> str:
    return "" if host == "-" else host.lower().removesuffix(":80").removesuffix(":443")


def _joined(site: str, key: str) -> str:
    if url := _URL.match(key):
        return _site(url[1]) + url[2]
    return f"{site}/{key}" if site and key else key
