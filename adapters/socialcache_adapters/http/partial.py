"""Partial content (RFC 9110 section 14), and when parts may be joined (RFC 9111 section 3.4)."""

import re
from typing import NamedTuple

from socialcache.slices import within

from .conditional import RANGE, asked_range, is_strong, without_checksums
from .fields import Fields, parse_date
from .messages import Response

_CONTENT_RANGE = re.compile(r"bytes ([0-9]{1,18})-([0-9]{1,18})/([0-9]{1,18})", re.IGNORECASE)
# Date may come from another clock than Last-Modified (RFC 9110 section 8.8.2.2).
_CLOCK_MARGIN = 60


class Version(NamedTuple):
    """The bytes of an object, and how they are cut. Only slices of equal versions are joined."""

    validator: str
    size: int
    slice_size: int


class Content(NamedTuple):
    """What a body is: some slices of a version, a fragment, or else a whole that stays whole."""

    head: Response
    """For a 206, that of the 200 which it is a part of, unless that is unclear."""
    version: Version | None = None
    slices: range = range(0)
    is_fragment: bool = False
    """Whether it is a part that cannot be joined to others."""


def content_of(response: Response, asked: range, slice_size: int | None, now: float) -> Content:
    """Return what a response brings. ``asked`` is empty unless the request was for slices."""
    head, span = response, range(response.length or 0)
    if response.status == 206 and asked:
        if (whole := _completed(response)) is None:
            return Content(response, is_fragment=True)
        head, span = whole
    is_part = span != range(head.length or 0)
    if version := version_of(head, slice_size, now):
        slices = within(span.start, span.stop, version.size, version.slice_size)
        if not is_part or (span.start % version.slice_size == 0 and asked.start in slices):
            return Content(head, version, slices)
    return Content(head, is_fragment=is_part)


def version_of(response: Response, slice_size: int | None, now: float) -> Version | None:
    """Return the version of a whole response; None if it is not one to keep in slices.

    A body with a content coding stays whole. Servers that compress as they send may keep the
    validator of the plain bytes, and answer a range from those.
    """
    fields, size = response.fields, response.length or 0
    if (
        slice_size is None
        or size <= slice_size
        or response.status != 200
        or "content-encoding" in fields
        or "none" in fields.members("accept-ranges")
    ):
        return None
    validator = _strong_validator(fields, now)
    return Version(validator, size, slice_size) if validator else None


def asking_for(fields: Fields, indexes: range, slice_size: int) -> Fields:
    """Return a request's fields with a run of slices in place of its own range.

    There is no If-Range, since a slice of a new version is of more use than the whole of it.
    """
    span = f"bytes={indexes.start * slice_size}-{indexes.stop * slice_size - 1}"
    return fields.without(RANGE).replacing(("Range", span))


def has_chosen_end(fields: Fields, size: int) -> bool:
    """Say whether a range is a segment or a tier's run, which its client means to read through.

    A player's runs to the object's end or, with If-Range, to a part that the browser has cached.
    """
    asked = asked_range(fields)
    return asked is not None and asked.stop not in (None, size) and "if-range" not in fields


def _completed(response: Response) -> tuple[Response, range] | None:
    """Return the head of the 200 that a 206 is a part of, and which part; None if it is unclear."""
    match = _CONTENT_RANGE.fullmatch(response.fields.get("content-range") or "")
    if not match:
        return None
    first, last, size = map(int, match.groups())
    span = range(first, last + 1)
    if not first <= last < size or response.length not in (None, len(span)):
        return None
    fields = without_checksums(response.fields).without({"content-range"})
    lines = ("Content-Length", str(size)), ("Accept-Ranges", "bytes")
    return Response(200, fields.replacing(*lines)), span


def _strong_validator(fields: Fields, now: float) -> str | None:
    if (tag := fields.get("etag")) is not None:
        return tag if is_strong(tag) else None
    modified = parse_date(fields.get("last-modified"), now)
    date = parse_date(fields.get("date"), now) or now
    return f"{modified:.0f}" if modified is not None and modified + _CLOCK_MARGIN <= date else None
