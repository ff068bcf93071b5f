"""How old a response is and how long it may be reused (RFC 9111 section 4.2, RFC 5861)."""

import math
from typing import NamedTuple

from .directives import Directives, governing
from .fields import Fields, parse_date, parse_seconds
from .messages import Response

_HEURISTIC = frozenset({200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501})
_HEURISTIC_SHARE = 0.1
_HEURISTIC_LONGEST = 86400.0
_NEVER_STALE = ("must-revalidate", "proxy-revalidate", "s-maxage")
_DISCONNECTED = 3600.0


class Freshness(NamedTuple):
    """A response's lifetime, and the seconds beyond it for which each excuse holds."""

    lifetime: float
    on_request: float = 0.0
    while_revalidating: float = 0.0
    if_error: float = 0.0
    if_disconnected: float = 0.0

    @property
    def reusable(self) -> bool:
        """Whether it could ever be served without validation."""
        return max(self.lifetime, self.while_revalidating, self.if_error) > 0

    def allows(self, age: float, asked: Directives, excuse: float = 0.0) -> bool:
        """Say whether a request with these directives may have it, up to ``excuse`` s stale."""
        left = self.lifetime - age
        if not asked:
            return left + excuse > 0
        oldest = parse_seconds(asked.get("max-age"))
        margin = parse_seconds(asked.get("min-fresh"))
        if "no-cache" in asked or (oldest is not None and age >= oldest):
            return False
        if margin is not None:
            return left > margin
        if "max-stale" in asked:
            stalest = (parse_seconds(asked["max-stale"]) or 0) if asked["max-stale"] else math.inf
            excuse = min(stalest, self.on_request)
        return left + excuse > 0


def freshness(
    response: Response,
    now: float,
    *,
    guess: bool = True,
    default: float | None = None,
    expiring: bool = False,
) -> Freshness | None:
    """Return a response's terms; None if it states none and none may be guessed.

    For a success, ``default`` takes the place of a guess from Last-Modified. Neither applies to
    a link that is ``expiring`` at a time which only the origin knows.
    """
    directives, expires = governing(response.fields)
    date = parse_date(response.fields.get("date"), now) or now
    if (stated := directives.get("s-maxage", directives.get("max-age"))) is not None:
        lifetime = float(parse_seconds(stated) or 0)
    elif expires is not None:
        lifetime = max((parse_date(expires, now) or date) - date, 0.0)
    elif "public" in directives or (guess and response.status in _HEURISTIC):
        if expiring:
            return Freshness(0.0)
        unchanged = date - (parse_date(response.fields.get("last-modified"), now) or date)
        lifetime = min(max(unchanged, 0.0) * _HEURISTIC_SHARE, _HEURISTIC_LONGEST)
        if default is not None and response.status < 300:
            lifetime = default
    else:
        return None
    if directives.get("no-cache") == "":
        return Freshness(0.0)
    if any(name in directives for name in _NEVER_STALE):
        return Freshness(lifetime)
    revalidating = parse_seconds(directives.get("stale-while-revalidate")) or 0
    if_error = parse_seconds(directives.get("stale-if-error"))
    if if_error is not None:
        return Freshness(lifetime, math.inf, revalidating, if_error, if_error)
    return Freshness(lifetime, math.inf, revalidating, 0.0, _DISCONNECTED if lifetime else 0.0)


def born(fields: Fields, sent: float, now: float) -> float:
    """Return when a response, asked for at ``sent`` and received ``now``, was of age 0."""
    first = next(iter(fields.members("age")), "")  # A parameter, as in "7200;x", is ignored.
    by_age = sent - (parse_seconds(first.partition(";")[0]) or 0)
    date = parse_date(fields.get("date"), now)
    # Date is rounded down, which must not cost a response that lives for a second its whole life.
    return by_age if date is None else min(by_age, date + 1)
