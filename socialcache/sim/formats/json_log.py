"""Logs with a JSON object on each line."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any

from ...textfile import Block
from .access_log import entries
from .fields import HEADER_FIELDS, TRACE_FIELDS, VENDORS, Fields, recognise, settle, vendor_of
from .reading import Reading
from .table import Parsed, Table

_Path = tuple[str, ...]

_DEEPEST = 5
# Numbers stay text, as in every other format.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)
_SPREAD = re.compile(r'\s*(\[\s*\{|\{\n)\s*"')
_HEX_ESCAPE = re.compile(r"(\\\\)|\\x")


def parse(
    head: list[str], blocks: Iterable[Block], fields: Fields, reading: Reading
) -> Parsed | None:
    """Return the file's tables, or None if its first lines hold no JSON objects."""
    objects = list(filter(None, map(_object, head)))
    if not objects:
        if _SPREAD.match("\n".join(head[:9])):
            cause = (
                "this JSON does not have one object a line: convert it with jq -c '.[]' or jq -c ."
            )
            raise reading.error(None, cause)
        return None
    paths = list(dict.fromkeys(path for entry in objects for path in _paths(entry)))
    names = [".".join(path) for path in paths]
    found = recognise(names)
    if "key" in names:
        found |= {field: names.index(field) for field in TRACE_FIELDS if field in names}
    try:
        places = settle(found, names, fields, lambda at: _column(objects, paths[at]))
    except ValueError as cause:
        if len(objects) * 2 < len(head):
            return None
        raise reading.error(None, cause) from None
    wanted = {field: paths[at] for field, at in places.items()}
    vendor = vendor_of(names)
    for field, name in VENDORS.get(vendor or "", {}).items():
        if field in (*HEADER_FIELDS, "query") and field not in fields:
            wanted.setdefault(field, tuple(name.split()[0].split(".")))
    used = ",".join(f"{field}={names[at]}" for field, at in places.items())
    kind = f"{vendor} JSON log" if vendor else f"JSON log (read as {used})"
    return Parsed(kind, _read(blocks, wanted, reading))


def _read(blocks: Iterable[Block], paths: dict[str, _Path], reading: Reading) -> Iterator[Table]:
    key = "key" if "key" in paths else "request"
    for first, lines in blocks:
        objects = list(map(_object, lines))
        columns = {field: _column(objects, path) for field, path in paths.items()}
        # A server's other messages are JSON too, but name no URL.
        entries(first, lines, columns[key], reading)
        yield Table(range(first, first + len(lines)), columns).where(columns[key])


def _object(line: str) -> dict[str, Any]:
    """Return the object that is on a line, which is empty if there is none."""
    text = line.lstrip(" \t[,")
    try:
        found, end = _DECODER.raw_decode(text)
    except (ValueError, RecursionError):
        # Without escape=json, nginx writes a quotation mark as \x22.
        mended = _HEX_ESCAPE.sub(lambda escape: escape[1] or r"\u00", text)
        return {} if mended == text else _object(mended)
    return found if isinstance(found, dict) and not text[end:].strip(" \t,]\x1a") else {}


def _paths(entry: dict[str, Any], above: _Path = ()) -> Iterator[_Path]:
    for name, value in entry.items():
        if not isinstance(value, dict):
            yield *above, name
        elif len(above) < _DEEPEST:
            yield from _paths(value, (*above, name))


def _column(objects: list[dict[str, Any]], path: _Path) -> Sequence[str]:
    values: list[Any] = list(map(dict.get, objects, repeat(path[0]), repeat("")))
    for name in path[1:]:
        values = [value.get(name, "") if type(value) is dict else "" for value in values]
    return values if set(map(type, values)) == {str} else list(map(_text, values))


def _text(value: object) -> str:
    if isinstance(value, list) and value:  # Caddy lists a header's values.
        value = value[0]
    return value if isinstance(value, str) else ""
