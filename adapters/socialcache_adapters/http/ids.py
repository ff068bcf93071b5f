"""Fields of unknown purpose that differ for each request, and responses that may ignore them."""

import re
from collections.abc import Iterable

from .directives import governing
from .messages import Response

# These say where a request was bound, who sent it, or which rendition it wants.
_MEANINGFUL_NAME = re.compile(
    r"^forwarded$|^x-uid$|auth|token|secret|sign|key|pass|cred|cert|verif|user|account|tenant|version|range"
    r"|(\b|_)(host|server|port|prefix|ur[il]|path|script"
    r"|site|shop|org|project|bucket|customer|jwt|dn|serial|subject|fingerprint"
    r"|member|owner|profile|team|workspace|identity|principal|consumer|oidc"
    r"|image|file|variant|size|format|crop|resolution|rendition|bitrate)(\b|_)"
)
_COUNTER_NAME = re.compile(r"(seq|sequence|nonce|count|conn|connection|requests?|rtt|time|-ms)$")
_HOP_NAME = re.compile(
    r"(\b|_)(lb|balancer|edge|proxy|gateway|hop|conn|connection|socketip"
    r"|req|unique|span|log|ray|start|play|playback)([-_]?(uu)?id)?$"
)
_HOST_OR_PATH = re.compile(r"^/|://|\.[a-z]+(:\d+)?$")
# A UUID, a time, an address or a random text, and not a word or a small number.
_ID_VALUE = re.compile(r"(?=.*\d).{5,}|[\w+/=-]{20,}")
_MEDIA_TYPE = re.compile(
    r"(image|video|audio|font)/|\w+/(octet-stream|mp4|ogg|dash\+xml|[\w.-]*mpegurl)|text/vtt",
    re.IGNORECASE,
)


def is_id(name: str, value: str) -> bool:
    """Say whether a field seems only to tell one request, connection or play from another."""
    if _MEANINGFUL_NAME.search(name) or _HOST_OR_PATH.search(value):
        return False
    return bool(_ID_VALUE.fullmatch(value) or _COUNTER_NAME.search(name))


def may_ignore(ids: Iterable[str], response: Response) -> bool:
    """Say whether a response may answer requests that have other values in these fields.

    It must be an image, a video or the like. An id may also be a user's or a device's, so unless
    its name speaks of a request or a connection, it counts as a credential (RFC 9111 section 3.5).
    """
    kind = response.fields.get("content-type") or "application/octet-stream"
    if response.status != 200 or not _MEDIA_TYPE.match(kind):
        return False
    if all(_HOP_NAME.search(name) or _COUNTER_NAME.search(name) for name in ids):
        return True
    return not {"public", "s-maxage"}.isdisjoint(governing(response.fields).directives)
