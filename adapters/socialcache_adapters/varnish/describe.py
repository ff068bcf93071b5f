"""An object, from the records of its fetch or of a hit on it."""

import re
import sys
import time
from collections.abc import Iterable

from ..sidecar.evictor import RESPONSE_FIELDS
from .objects import LONGEST_URL, PIECE, Object, Removal

Records = list[tuple[str, str]]
"""A transaction's tags and texts, in order."""

_OVERHEAD = 140  # About what Varnish stores of its own, beside the headers and the body.
_PAGE = 4096
_WORD = re.compile(r"[!-~\x80-\xff]+")
_MARKS: dict[str, Removal] = {
    "socialcache-tag": "tag",
    "socialcache-hash": "hash",
    "socialcache-hit": "hash",
    "socialcache-key": "key",
}


def fetch(id: str, records: Records) -> Object | None:
    """Return what a fetch stored, if that takes room for long."""
    last = dict(records)
    # Transient holds what is not cacheable, or lives a few seconds. A failure has no length.
    if "Length" not in last or last["Storage"].endswith(" Transient"):
        return None
    # The last TTL record has the lifetime, whoever set it. It rounds the time that it counts from.
    source, *periods = last["TTL"].split()
    ttl, grace, keep = map(float, periods[:3])
    stale = float(periods[4 if source == "RFC" else 3]) + 0.5 + ttl
    answered, waited = map(float, last["Timestamp"].split()[1:3])

    # The first of these records are from before vcl_backend_fetch.
    url = next(text for tag, text in records if tag == "BereqURL")
    site = _fields(reversed(records), "BereqHeader").get("host", "")
    if pieces := [text[16:] for _, text in records if text.startswith("socialcache-url:")]:
        url = url[:PIECE] + "".join(pieces)

    kept = _fields(records, "BerespHeader", "BerespUnset")
    removal, key = _mark(records, "unmarked")
    if "socialcache-url" not in kept or (removal == "tag" and "x-hashtwo" not in kept):
        removal = "unmarked"
    elif removal == "hash" and not _repeatable(site, url, LONGEST_URL):
        removal = "none"

    head_pulled, body_pulled = map(int, last["BereqAcct"].split()[3:5])
    body, head = int(last["Length"]), max(_head(kept), head_pulled)
    unit = _PAGE if last["Storage"].startswith("file ") else 1
    return Object(
        url=url,
        id=id,
        site=sys.intern(site),
        name=_name(key or site + url, kept, _fields(records, "BereqHeader")),
        removal=removal,
        key=key,
        size=body_pulled or body,  # They differ if Varnish compresses it, or after a 304.
        cost=sum(-(-part // unit) * unit for part in (body, head + _OVERHEAD)),
        started=answered - waited,
        written=time.time(),
        stale=stale,
        gone=stale + max(grace, 0) + max(keep, 0),
        hints=_hints(_fields(records, "BerespHeader")),
    )


def hit(records: Records) -> Object:
    """Return the object that a request hit. Raise LookupError if the response hides its size."""
    last, response = dict(records), _fields(records, "RespHeader")
    id, ttl, grace, keep = last["Hit"].split()  # There are more while its body is coming.
    if last["RespStatus"] == "206":
        size = int(response["content-range"].rpartition("/")[2])
    elif "content-length" in response:
        size = int(response["content-length"])
    elif not (size := int(last["ReqAcct"].split()[4])):
        raise LookupError("it is a 304, or the answer to a HEAD")

    request, url, now = _fields(records, "ReqHeader"), last["ReqURL"], time.time()
    site, (removal, key) = request.get("host", ""), _mark(records, "tag")
    if removal == "hash" and not _repeatable(site, url, PIECE):
        removal = "none"
    return Object(
        url=url,
        id=id,
        site=sys.intern(site),
        name=_name(key or site + url, response, request),
        removal=removal,
        key=key,
        size=size,
        cost=size + _head(response) + _OVERHEAD,
        started=now,
        written=0.0,
        stale=now + float(ttl),
        gone=now + float(ttl) + float(grace) + float(keep),
        hints=_hints(response),
    )


def _fields(
    records: Iterable[tuple[str, str]], setting: str, unsetting: str = ""
) -> dict[str, str]:
    """Return the headers that some records leave, by their names in lower case."""
    fields: dict[str, str] = {}
    for tag, text in records:
        if tag in (setting, unsetting):
            name, _, value = text.partition(":")
            if tag == setting:
                fields[name.lower()] = value.strip(" \t")
            else:
                fields.pop(name.lower(), None)
    return fields


def _mark(records: Records, otherwise: Removal) -> tuple[Removal, str]:
    """Return how our VCL says that the object is evicted, and its hash or key."""
    for tag, text in reversed(records):
        if tag == "VCL_Log" and (label := text.partition(":"))[0] in _MARKS:
            return _MARKS[label[0]], label[2]
    return otherwise, ""


def _repeatable(site: str, url: str, longest: int) -> bool:
    """Say whether the log gave them whole, and they are fit to stand in headers."""
    return len(site) < PIECE and len(url) < longest and all(map(_WORD.fullmatch, (site, url)))


def _name(key: str, response: dict[str, str], request: dict[str, str]) -> str:
    varied = (name.strip() for name in response.get("vary", "").lower().split(","))
    # Varnish keeps one copy for all encodings.
    values = (request.get(name, "") for name in varied if name not in ("", "accept-encoding"))
    return "\n".join((key, *values))


def _head(fields: dict[str, str]) -> int:
    return sum(len(name) + len(value) + 3 for name, value in fields.items())


def _hints(fields: dict[str, str]) -> tuple[tuple[str, str], ...]:
    return tuple((name, fields[name]) for name in RESPONSE_FIELDS if name in fields)
