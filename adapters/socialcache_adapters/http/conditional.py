"""Validation (RFC 9111 section 4.3), and a client's conditions and ranges (RFC 9110, 13 and 14)."""

import re
from typing import NamedTuple

from .fields import Fields, parse_date
from .messages import Request, Response

RANGE = frozenset({"range", "if-range"})
PRECONDITIONS = frozenset({"if-match", "if-unmodified-since"})

_VALIDATORS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}
_CONDITIONS = frozenset(name.lower() for name in _VALIDATORS.values())
# These describe the stored bytes, which a 304 does not change.
_OF_THE_BYTES = frozenset(
    {"content-digest", "content-encoding", "content-length", "content-md5", "content-range", "etag"}
)
# A 304 keeps the other fields, so that a change to one reaches the tiers below.
_NOT_IN_304 = _OF_THE_BYTES - {"etag"}
# A 416 keeps fields such as Date and those of CORS, but is not the object and must not be cached.
_NOT_IN_416 = _OF_THE_BYTES | {
    "cdn-cache-control",
    "content-disposition",
    "content-type",
    "expires",
    "surrogate-control",
}
# These cover one message's content, so they do not carry over between a whole and its part.
_CHECKSUMS = ("content-digest", "content-md5", "x-amz-checksum-", "x-ms-content-crc64")
# Azure leaves out the quotes, unless the request or the account names a later version of its API.
_STRONG_TAG = re.compile(r'"[^"]*"|0x[0-9A-F]+')
_ONE_RANGE = re.compile(r"bytes=[ \t]*([0-9]{0,30})-([0-9]{0,30})", re.IGNORECASE)


class Selection(NamedTuple):
    """The head to send, and the span of the body to send with it."""

    response: Response
    start: int = 0
    stop: int | None = 0
    """None stands for the end of a body of unknown length."""


def validating(fields: Fields, stored: Response) -> Fields | None:
    """Return a request's fields with a stored response's validators; None if it has none."""
    lines = [
        (ask, value) for name, ask in _VALIDATORS.items() if (value := stored.fields.get(name))
    ]
    return fields.without(_CONDITIONS).replacing(*lines) if lines else None


def unconditional(fields: Fields) -> Fields:
    """Return a request's fields without those that would narrow the answer."""
    return fields.without(_CONDITIONS | PRECONDITIONS | RANGE | {"cache-control"})


def conditions(fields: Fields) -> dict[str, str]:
    """Return the fields for which a request may be answered with 304 or 412."""
    names = _CONDITIONS | PRECONDITIONS
    return {name: value for name in names if (value := fields.get(name)) is not None}


def preconditions_hold(asked: Fields, response: Response, now: float) -> bool:
    """Say whether a response surely meets a request's If-Match, or else its If-Unmodified-Since."""
    if not 200 <= response.status < 300:
        return False
    if "if-match" in asked:
        tags, tag = asked.members("if-match"), response.fields.get("etag") or ""
        return tags == ["*"] or (tag in tags and is_strong(tag))
    since = parse_date(asked.get("if-unmodified-since"), now)
    modified = parse_date(response.fields.get("last-modified"), now)
    return since is not None and modified is not None and modified <= since


def confirms(answer: Response, method: str, stored: Response, size: int, now: float) -> bool:
    """Say whether the answer to a validating request shows a stored body to be current."""
    if answer.status == 304:
        # If-Modified-Since also gets 304 once an older version has been put back.
        new, old = (parse_date(each.fields.get("last-modified"), now) for each in (answer, stored))
        return "etag" in stored.fields or new is None or old is None or new >= old
    return (
        method == "HEAD"
        and answer.status == stored.status
        and answer.length in (None, size)
        and all(answer.fields.get(name) == stored.fields.get(name) for name in _VALIDATORS)
    )


def refreshed(stored: Response, answer: Response) -> Response:
    """Return a stored response with the fields of the answer that confirmed it."""
    return stored.replacing(*answer.fields.without(_OF_THE_BYTES))


def asked_range(fields: Fields) -> slice | None:
    """Return a request's one valid range, as a slice of the body. A suffix starts below 0."""
    match = _ONE_RANGE.fullmatch(fields.get("range") or "")
    if not match:
        return None
    first, last = match.groups()
    if not first:
        return slice(-int(last), None if int(last) else 0) if last else None
    if last and int(last) < int(first):
        return None
    return slice(int(first), int(last) + 1 if last else None)


def select(request: Request, response: Response, size: int | None, now: float) -> Selection:
    """Return what a GET or HEAD gets of a whole response with a body of ``size`` bytes."""
    if 200 <= response.status < 300 and _not_modified(request.fields, response.fields, now):
        return Selection(Response(304, response.fields.without(_NOT_IN_304)))
    if size is not None and response.status != 204 and "content-length" not in response.fields:
        response = response.replacing(("Content-Length", str(size)))
    if request.method == "HEAD":
        return Selection(response)
    span = _span(request.fields, response.fields, size, now) if response.status == 200 else None
    if span is None:
        return Selection(response, 0, size)
    fields = without_checksums(response.fields)
    if not span:
        fields = fields.without(_NOT_IN_416).replacing(
            ("Content-Range", f"bytes */{size}"),
            ("Content-Length", "0"),
            ("Cache-Control", "no-store"),
        )
        return Selection(Response(416, fields))
    fields = fields.replacing(
        ("Content-Range", f"bytes {span.start}-{span.stop - 1}/{size}"),
        ("Content-Length", str(len(span))),
    )
    return Selection(Response(206, fields), span.start, span.stop)


def without_checksums(fields: Fields) -> Fields:
    """Return the fields that hold for an object and for any part of it."""
    return fields.without({name for name in fields.names if name.startswith(_CHECKSUMS)})


def is_strong(tag: str) -> bool:
    """Say whether an entity tag changes whenever a byte does."""
    return bool(_STRONG_TAG.fullmatch(tag))


def _not_modified(asked: Fields, fields: Fields, now: float) -> bool:
    if "if-none-match" in asked:
        tags = {tag.removeprefix("W/") for tag in asked.members("if-none-match")}
        return "*" in tags or (fields.get("etag") or "").removeprefix("W/") in tags
    if "if-modified-since" not in asked:
        return False
    since = parse_date(asked.get("if-modified-since"), now)
    modified = parse_date(fields.get("last-modified") or fields.get("date"), now)
    return since is not None and modified is not None and modified <= since


def _span(asked: Fields, fields: Fields, size: int | None, now: float) -> range | None:
    """Return the one range asked for, empty if it is beyond the end; None to send everything."""
    span = asked_range(asked)
    if span is None or not size or not _same_bytes(asked.get("if-range"), fields, now):
        return None
    return range(size)[span]


def _same_bytes(validator: str | None, fields: Fields, now: float) -> bool:
    """Compare If-Range strongly. A date is strong once the response is a second younger."""
    if validator is None:
        return True
    if validator == fields.get("etag"):
        return is_strong(validator)
    modified = parse_date(fields.get("last-modified"), now)
    date = parse_date(fields.get("date"), now) or now
    return modified is not None and modified == parse_date(validator, now) and modified < date
