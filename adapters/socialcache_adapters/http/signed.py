"""Signed links and requests, as S3, CloudFront, Google Cloud Storage and Azure take them.

A link's signature is part of its URL, and so of its key: a cache need not check it, but must know
when it ends.
"""

import base64
import json
import re
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from urllib.parse import parse_qsl

from .messages import Request
from .tokens import coming_time

_SIGNATURES = frozenset({"x-amz-signature", "x-goog-signature", "signature", "sig"})
# Beside a bare "signature" or "sig", these tell a store's link from a site's own scheme.
_MARKS = frozenset({"expires", "policy", "key-pair-id", "se", "si", "sv"})
_STORE_MARKS = frozenset(
    {"x-amz-signature", "x-goog-signature", "awsaccesskeyid", "googleaccessid", "key-pair-id", "sv"}
)
_SCHEME = re.compile(r"aws|goog|sharedkey", re.IGNORECASE)
_NARROWING = re.compile(r"\b(range|if-)", re.IGNORECASE)
_CLOUDFRONT_BASE64 = str.maketrans("-_~", "+=/")


def is_signed(request: Request) -> bool:
    """Say whether a request carries a signature, which any change to it may break."""
    return bool(_link(request.target) or _message_signature(request)) or _has_credential(request)


def is_store_link(url: str) -> bool:
    """Say whether a link is one of those stores', whose end ``only_origin_may_answer`` knows."""
    return any(name in _STORE_MARKS for name, _ in _link(url))


def only_origin_may_answer(request: Request, now: float) -> bool:
    """Say whether a signature has expired, or depends on more than the URL and the time."""
    if _has_credential(request) or _NARROWING.search(_message_signature(request)):
        return True
    link = _link(request.target)
    return bool(link) and now >= _end(link)


def expiry(request: Request) -> float | None:
    """Return the Unix time at which a link of any vendor's ends, if it states one."""
    return _end(_link(request.target)) or coming_time(request.target, time.time())


def _has_credential(request: Request) -> bool:
    fields = request.fields
    return bool(_SCHEME.match(fields.get("authorization") or "")) or (
        "CloudFront-Signature=" in (fields.get("cookie") or "")
    )


def _message_signature(request: Request) -> str:
    """Return the field that lists what is signed, by RFC 9421 or the draft before it."""
    return request.fields.get("signature-input") or request.fields.get("signature") or ""


def _link(url: str) -> list[tuple[str, str]]:
    """Return a signed link's parameters, with their names in lower case."""
    query = url.partition("?")[2]
    if not query:
        return []
    link = [(name.lower(), value) for name, value in parse_qsl(query)]
    names = {name for name, _ in link}
    found = names & _SIGNATURES
    signed = any(name.startswith("x-") for name in found) or (found and names & _MARKS)
    return link if signed else []


def _end(link: list[tuple[str, str]]) -> float:
    """Return when a link ends, or 0 if only its store can tell, as when Azure keeps its policy."""
    try:
        return min(_ends(link), default=0)
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
        return 0


def _ends(link: list[tuple[str, str]]) -> Iterator[float]:
    """Yield each time at which a link ends. One that is tied to a field or an address has ended."""
    for name, value in link:
        match name:
            case "x-amz-expires" | "x-goog-expires":
                start = name.replace("expires", "date")
                yield min(_time(date) for key, date in link if key == start) + int(value)
            case "expires":
                yield int(value)
            case "se" | "ske":
                yield _time(value)
            case "policy":
                policy = json.loads(base64.b64decode(value.translate(_CLOUDFRONT_BASE64)))
                for statement in policy["Statement"]:
                    terms = statement["Condition"]
                    yield 0 if "IpAddress" in terms else int(terms["DateLessThan"]["AWS:EpochTime"])
            case "x-amz-signedheaders" | "x-goog-signedheaders" if value.lower() != "host":
                yield 0
            case "sip" | "srh" | "sduoid":  # Azure's ties to an address, fields and a user's token.
                yield 0


def _time(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
