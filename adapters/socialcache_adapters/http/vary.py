"""Which requests may share a response (RFC 9111 section 4.1)."""

import hashlib

from .fields import Fields
from .messages import Request

# Web frameworks obey these without naming them in Vary, so one client could choose what all see.
_ALWAYS = frozenset(
    {
        "x-forwarded-host",
        "x-forwarded-port",
        "x-forwarded-prefix",
        "x-forwarded-proto",
        "x-forwarded-scheme",
        "x-http-method-override",
        "x-original-url",
        "x-rewrite-url",
    }
)
_UNORDERED = frozenset({"accept-charset", "accept-encoding", "accept-language"})
_OPAQUE = frozenset({"authorization", "cookie"})


def varies_on(fields: Fields) -> tuple[str, ...]:
    """Return the names in a response's Vary."""
    return tuple(sorted({name.lower() for name in fields.members("vary")}))


def variant(request: Request, names: tuple[str, ...]) -> str:
    """Return a text that is equal for requests of one URL that agree in scheme and these fields.

    It holds a digest of the values, so that no cookie or credential is kept.
    """
    present = _ALWAYS.union(names).intersection(request.fields.names)
    if not present:
        return request.scheme
    values = [(name, _normal(request.fields, name)) for name in sorted(present)]
    return f"{request.scheme}:{hashlib.sha256(ascii(values).encode()).hexdigest()}"


def _normal(fields: Fields, name: str) -> object:
    if name in _OPAQUE:
        return fields.get(name)
    if name in _UNORDERED:
        return sorted(member.lower().replace(" ", "") for member in fields.members(name))
    return fields.members(name)
