"""Fields of unknown purpose that differ for each request, and responses that may ignore them."""

import re

from .directives import governing
from .messages import Request, Response

# These say where a request was bound, who sent it, or which rendition it wants.
_MEANINGFUL_NAME = re.compile(
    r"^forwarded$|^x-uid$|auth|token|secret|sign|key|pass|cred|cert|verif|user|account|tenant|version|range"
    r"|(\b|_)(host|server|port|prefix|ur[il]|path|script"
    r"|site|shop|org|project|bucket|customer|jwt|dn|serial|subject|fingerprint"
    r"|member|owner|profile|team|workspace"
    r"|image|file|variant|size|format|crop|resolution|rendition|bitrate)(\b|_)"
)
_COUNTER_NAME = re.compile(r"(seq|sequence|nonce|count|conn|connection|requests?|rtt|time|-ms)$")
_SESSION_NAME = re.compile(r"(?<!playback-)(?<!cmcd-)(?<!ssl-)session|\bsid$")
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


def is_media(response: Response) -> bool:
    """Say whether a response is an image, a video or the like, and no page, redirect or error."""
    kind = response.fields.get("content-type") or "application/octet-stream"
    return response.status == 200 and bool(_MEDIA_TYPE.match(kind))


def is_shared_across_ids(request: Request, response: Response) -> bool:
    """Say whether a response may answer requests that have other values in their ids.

    An application's own session may be a credential, so there the origin must say "public".
    """
    has_session = any(map(_SESSION_NAME.search, request.fields.names))
    return is_media(response) and (
        not has_session or "public" in governing(response.fields).directives
    )
