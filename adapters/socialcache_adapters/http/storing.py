"""What a shared cache may keep (RFC 9111 section 3), and what makes it forget (section 4.4)."""

from typing import NamedTuple

from .directives import governing
from .fields import Fields
from .freshness import Freshness, born, freshness
from .messages import Request, Response
from .vary import variant, varies_on

COOKIES = frozenset({"set-cookie"})

_SAFE = frozenset({"GET", "HEAD", "OPTIONS", "TRACE"})
_FOR_ORIGIN = frozenset({"if-match", "if-unmodified-since"})
# These answer one request's conditions, and say nothing of the resource.
_CONDITIONAL = frozenset({206, 304, 412, 416})
_SHARED_DESPITE_AUTHORIZATION = ("public", "s-maxage", "must-revalidate")


class Stored(NamedTuple):
    """A response's head as a cache keeps it."""

    url: str
    vary: tuple[str, ...]
    variant: str
    status: int
    head: str
    """Its fields as one text, which takes a third of the memory of a list of pairs."""
    born: float
    """The time at which its age was 0."""
    freshness: Freshness

    @property
    def response(self) -> Response:
        """Its status and fields."""
        return Response(self.status, _unpack(self.head))

    @property
    def key(self) -> str:
        """What a policy knows it by."""
        return f"{self.variant}://{self.url}"

    def age(self, now: float) -> float:
        """Return the seconds since the origin made or confirmed it."""
        return max(now - self.born, 0.0)

    def matches(self, request: Request) -> bool:
        """Say whether it is the variant that a request of its URL selects."""
        return variant(request, self.vary) == self.variant


def uses_cache(request: Request) -> bool:
    """Say whether a cache has any part in answering a request."""
    return (
        request.method in ("GET", "HEAD")
        and not request.has_body
        and "no-store" not in request.directives
        and _FOR_ORIGIN.isdisjoint(request.fields.names)
    )


def to_store(
    request: Request, response: Response, sent: float, now: float, *, cookies: bool = False
) -> Stored | None:
    """Return what to keep of the answer to a GET; None if it is forbidden or could never be used.

    Set-Cookie is left out unless ``cookies`` is true.
    """
    fields = response.fields
    directives = governing(fields).directives
    vary = varies_on(fields)
    if response.status in _CONDITIONAL or "private" in directives or "*" in vary:
        return None
    if "must-understand" in directives:
        if not response.reason:
            return None
    elif "no-store" in directives:
        return None
    if "authorization" in request.fields and not any(
        name in directives for name in _SHARED_DESPITE_AUTHORIZATION
    ):
        return None
    # A page for someone with a session is shared only if the origin says so.
    personal = is_personal(request) or "set-cookie" in fields
    terms = freshness(response, now, guess=not personal)
    if terms is None or not (terms.reusable or "etag" in fields or "last-modified" in fields):
        return None
    withheld = {name.strip().lower() for name in directives.get("no-cache", "").split(",")}
    kept = fields.without({"age", "cache-status", *withheld, *(() if cookies else COOKIES)})
    head = "\n".join(part for line in kept for part in line)
    birth = born(fields, sent, now)
    return Stored(request.url, vary, variant(request, vary), response.status, head, birth, terms)


def restored(
    url: str, vary: list[str], variant: str, status: int, head: str, born: float
) -> Stored:
    """Return a response that was kept before, with its terms worked out anew."""
    terms = freshness(Response(status, _unpack(head)), born) or Freshness(0.0)
    return Stored(url, tuple(vary), variant, status, head, born, terms)


def is_personal(request: Request) -> bool:
    """Say whether a request carries credentials."""
    return "authorization" in request.fields or "cookie" in request.fields


def is_typical(response: Response) -> bool:
    """Say whether a response shows what a URL gives, unlike a failure or a partial answer."""
    return response.status < 500 and response.status not in _CONDITIONAL


def invalidated(request: Request, response: Response) -> set[str]:
    """Return the URLs whose stored responses an exchange has made obsolete."""
    if request.method in _SAFE or response.status >= 400:
        return set()
    named = (response.fields.get(name) for name in ("location", "content-location"))
    return {request.url, *filter(None, map(request.resolve, named))}


def _unpack(head: str) -> Fields:
    parts = iter(head.split("\n"))
    return Fields(zip(parts, parts, strict=False))
