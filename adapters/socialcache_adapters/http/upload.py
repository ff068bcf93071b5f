"""Write-through: when an uploaded body may be kept as the answer to later GETs.

The origin accepts a POST or PUT with 200, 201 or 204, and vouches for the copy in its reply::

    Location: /media/7.jpg
    Social-Priority: p=1360.0, t=1000
    Social-Stored-Repr-Digest: sha-256=:X48E9qOokqqrvdts8nOJRJN3OWDUoyWxBf7kbu9DBPE=:
    Social-Stored-Content-Type: image/jpeg
    Social-Stored-Cache-Control: public, max-age=86400

Each ``Social-Stored-NAME`` is the field ``NAME`` of the origin's answer to a GET of that URL. The
three above are required; send the others too (ETag, Last-Modified, X-Content-Type-Options).
The digest (RFC 9530) is the SHA-256 of the bytes that the origin will serve.
"""

import http_sf

from socialcache import header

from .fields import Fields
from .messages import Request, Response
from .vary import as_a_viewer

PREFIX = "Social-Stored-"

_REQUIRED = ("repr-digest", "content-type", "cache-control")
# The digest speaks for one body, so it cannot vouch for a choice among variants.
_REFUSED = ("vary", "content-range")


def is_upload(request: Request) -> bool:
    """Say whether a request's body is one that the origin might vouch for."""
    return request.method in ("POST", "PUT") and request.has_body


def vouched(
    upload: Request, reply: Response, sha256: bytes, size: int
) -> tuple[Request, Response] | None:
    """Return the GET that the uploaded bytes answer and its response, if the reply proves it."""
    prefix = PREFIX.lower()
    fields = Fields(
        (name[len(prefix) :], value)
        for name, value in reply.fields
        if name.lower().startswith(prefix) and len(name) > len(prefix)
    ).end_to_end()
    url = upload.resolve(reply.fields.get("location"))
    if upload.method == "PUT" and "location" not in reply.fields:
        url = upload.url
    if (
        url is None
        or reply.status not in (200, 201, 204)
        or not all(name in fields for name in _REQUIRED)
        or any(name in fields for name in _REFUSED)
        or _sha256(fields.get("repr-digest") or "") != sha256
    ):
        return None
    lines = [("Content-Length", str(size))]
    lines += [line for line in reply.fields if line[0].lower() in ("date", "via")]
    name = header.NAME.lower()
    hint = (reply if name in reply.fields else upload).fields.get(name)
    if hint and header.decode(hint):
        lines.append((header.NAME, hint))
    target = url.removeprefix(upload.authority)
    view = upload._replace(
        method="GET", target=target, fields=as_a_viewer(upload.fields), has_body=False
    )
    return view, Response(200, fields.replacing(*lines))


def _sha256(value: str) -> object:
    try:
        digests = http_sf.parse(value.encode("latin-1"), tltype="dictionary")
    except ValueError:
        return None
    member = digests.get("sha-256") if isinstance(digests, dict) else None
    return member[0] if isinstance(member, tuple) else None
