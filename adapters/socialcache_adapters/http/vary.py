"""Which requests may share a response (RFC 9111 section 4.1)."""

import hashlib
import re
from functools import lru_cache

from .fields import Fields
from .ids import is_id
from .messages import Request

FOREIGN = "foreign+"
"""How a variant starts if a forward proxy has fetched it."""

# Web frameworks obey many fields without naming them in Vary, so one client could choose what all
# see. Any extension field therefore selects a variant, as does one whose name speaks of where a
# request was bound. CGI reads "_" as "-", and gunicorn takes SCRIPT_NAME from a field.
_ROUTING = re.compile(
    r"[_.]|\b(forward(ed)?|original|rewrite|override|proxy|visitor"
    r"|host|proto(col)?|scheme|ssl|https|port|prefix|ur[il]|path|script|method)\b"
)
# These name the client or the request, so as variants they would let nothing be shared.
_UNIQUE = re.compile(
    r"-(for|ip|address)$|(request|correlation|cf|(playback|ssl)-session)-?id$|trace"
    r"|(client|real|remote|source)-port$|^x-(b3-|datadog-|(varnish|timer|request-start|azure-ref)$)"
)
_ADDRESS = r'(for|by)=([\w.:-]+|"[\w.:\[\]-]+")'
_FORWARDED_ADDRESS = re.compile(rf"(^|(?<=[;, ])){_ADDRESS}(?=$|[;,])", re.IGNORECASE)
_UNORDERED = frozenset({"accept-charset", "accept-encoding", "accept-language"})
_OPAQUE = frozenset({"authorization", "cookie"})


def varies_on(fields: Fields) -> tuple[str, ...]:
    """Return the names of the request's fields on which a response depends."""
    names = {name.lower() for name in fields.members("vary")}
    # Object stores send CORS fields, and Vary: Origin with them, only if a request has Origin.
    if fields.get("access-control-allow-origin") != "*":
        names.add("origin")
    return tuple(sorted(names))


def variant(request: Request, names: tuple[str, ...], *, exact: bool = False) -> str:
    """Return a text that is equal for requests of one URL, scheme, destination and these fields.

    It holds a digest of the values, so that no cookie or credential is kept. Unless it is to be
    ``exact``, an id counts only by its field's name. So media is shared behind any load balancer,
    and yet no client's field has a say in what is sent to those who lack that field.
    """
    fields = request.fields
    present = {name for name in fields.names if name in names or _is_obeyed(name)}
    ids = set() if exact else ids_in(fields, names)
    values = [(name, None if name in ids else _normal(fields, name)) for name in sorted(present)]
    if "forwarded" in present and "forwarded" not in names:
        values = [each for each in values if each[0] != "forwarded"] + _forwarded(fields)
    if request.destination:
        values.append((":destination", tuple(request.destination)))
    if not values:
        return request.scheme
    digest = hashlib.sha256(ascii(values).encode()).hexdigest()
    return f"{FOREIGN if request.is_foreign else ''}{request.scheme}:{digest}"


def ids_in(fields: Fields, varied: tuple[str, ...]) -> set[str]:
    """Return the names of the fields that look like ids, unless a response varies on them."""
    unnamed = (name for name in fields.names if _is_obeyed(name) and name not in varied)
    return {name for name in unnamed if is_id(name, fields.get(name) or "")}


def as_a_viewer(upload: Fields) -> Fields:
    """Return an upload's fields, less those that would select a variant which no view asks for."""
    own = {name for name in upload.names if name.startswith("x-") and not _ROUTING.search(name)}
    return upload.without({"origin", *own})


@lru_cache(maxsize=256)
def _is_obeyed(name: str) -> bool:
    return (name.startswith("x-") or bool(_ROUTING.search(name))) and not _UNIQUE.search(name)


def _forwarded(fields: Fields) -> list[tuple[str, object]]:
    """Return what Forwarded (RFC 7239) says beside the addresses of the client and its proxies."""
    rest = _FORWARDED_ADDRESS.sub("for=", fields.get("forwarded") or "")
    return [("forwarded", rest)] if rest.replace("for=", "").strip(";, ") else []


def _normal(fields: Fields, name: str) -> object:
    if name in _OPAQUE:
        return fields.get(name)
    if name in _UNORDERED:
        return sorted(member.lower().replace(" ", "") for member in fields.members(name))
    return fields.members(name)
