"""Parts of a request that the cache ignores. Upstream never sees them, so they poison nothing."""

import re

from .messages import Request
from .signed import is_signed
from .storing import uses_cache

_RELOADING = frozenset({"no-cache", "no-store", "max-age", "min-fresh"})
# A player's report on its buffer and session (CTA-5004), which it adds even to a signed link.
_CMCD = re.compile("CMCD")


def trimmed(request: Request, *, parameters: re.Pattern[str] | None, reload: bool) -> Request:
    """Return a request without CMCD, these query parameters and, if asked, a viewer's reload."""
    if parameters and not is_signed(request):
        request = _without_parameters(request, parameters)
    plain = _without_reload(request) if reload else request
    if "CMCD=" in request.target:
        plain = _without_parameters(plain, _CMCD)
    # A request that the cache may not answer goes as it came, since it may be signed.
    return plain if plain is request or uses_cache(plain) else request


def _without_parameters(request: Request, names: re.Pattern[str]) -> Request:
    path, _, query = request.target.partition("?")
    parameters = query.split("&")
    kept = [each for each in parameters if not names.fullmatch(each.partition("=")[0])]
    if len(kept) == len(parameters):
        return request
    return request._replace(target=f"{path}?{'&'.join(kept)}" if kept else path)


def _without_reload(request: Request) -> Request:
    """Return a request without the directives that would take it past a fresh response."""
    kept = [
        member
        for member in request.fields.members("cache-control")
        if member.partition("=")[0].lower() not in _RELOADING
    ]
    fields = request.fields.without({"cache-control", "pragma"})
    lines = [("Cache-Control", ", ".join(kept))] if kept else []
    return request._replace(fields=fields.replacing(*lines))
