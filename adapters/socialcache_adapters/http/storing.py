"""What a shared cache may keep (RFC 9111 section 3), and what makes it forget (section 4.4)."""

import time
from typing import NamedTuple

from .conditional import PRECONDITIONS, preconditions_hold
from .directives import CDN_FIELDS, governing
from .encodings import asking_for, coding_of, suits
from .fields import Fields
from .freshness import Freshness, born, freshness
from .ids import may_ignore
from .messages import Request, Response
from .signed import is_signed, is_store_link, only_origin_may_answer
from .tokens import has_token
from .vary import FOREIGN, ids_in, variant, varies_on

COOKIES = frozenset({"set-cookie"})

_SAFE = frozenset({"GET", "HEAD", "OPTIONS", "TRACE"})
# These answer one request's conditions, and say nothing of the resource.
_CONDITIONAL = frozenset({206, 304, 412, 416})
# These answer one client's fields or conduct, whatever lifetime a server puts on all its responses.
_REBUKES = frozenset({401, 403, 406, 407, 408, 411, 413, 415, 417, 421, 426, 428, 429, 431, 511})
_SHARED_DESPITE_AUTHORIZATION = ("public", "s-maxage", "must-revalidate")


class Stored(NamedTuple):
    """A response's head as a cache keeps it."""

    url: str
    vary: tuple[str, ...]
    variant: str
    """What ``vary`` selects, and then a ``;`` and a coding if that stands for Accept-Encoding."""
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

    def is_fresh(self, now: float) -> bool:
        """Say whether a request that sets no terms of its own could have it."""
        return self.freshness.allows(self.age(now), {})

    def matches(self, request: Request) -> bool:
        """Say whether it is the variant that a request of its URL selects.

        It is not if it may fail the request's preconditions: the client may know a newer version.
        """
        coding = self.variant.partition(";")[2]
        if self._as_selecting(request) is None or (coding and not suits(request.fields, coding)):
            return False
        return PRECONDITIONS.isdisjoint(request.fields.names) or preconditions_hold(
            request.fields, self.response, self.born
        )

    def asking(self, request: Request) -> Request:
        """Return a request that it matches, made to get this variant and coding from upstream."""
        request = self._as_selecting(request) or request
        coding = self.variant.partition(";")[2]
        return request._replace(fields=asking_for(request.fields, coding)) if coding else request

    def _as_selecting(self, request: Request) -> Request | None:
        """Return a request if it selects this variant, or else that part of it which does."""
        selected = self.variant.partition(";")[0]
        if variant(request, self.vary) == selected:
            return request
        if not (ids := ids_in(request.fields, self.vary)):
            return None
        if variant(request, self.vary, exact=True) == selected:
            return request
        # Media that was uploaded, or fetched by another way, serves those who bring ids too.
        plain = request._replace(fields=request.fields.without(ids))
        is_plain = variant(plain, self.vary) == selected
        return plain if is_plain and may_ignore(ids, self.response) else None


def uses_cache(request: Request) -> bool:
    """Say whether a cache has any part in answering a request."""
    return (
        request.method in ("GET", "HEAD")
        and not request.has_body
        and "no-store" not in request.directives
        and not only_origin_may_answer(request, time.time())
    )


def to_store(
    request: Request,
    response: Response,
    sent: float,
    now: float,
    *,
    cookies: bool = False,
    default_ttl: float | None = None,
) -> Stored | None:
    """Return what to keep of the answer to a GET; None if it is forbidden or could never be used.

    Set-Cookie is left out unless ``cookies`` is true.
    """
    fields, response = response.fields, _as_obeyed(response, request.is_foreign)
    directives = governing(response.fields).directives
    vary = varies_on(fields)
    if response.status in _CONDITIONAL | _REBUKES or "private" in directives or "*" in vary:
        return None
    if response.status == 400 and is_personal(request):  # As for a cookie that is too long.
        return None
    if response.status >= 300 and not PRECONDITIONS.isdisjoint(request.fields.names):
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
    expiring = _is_expiring(request.url, now)
    terms = freshness(response, now, guess=not personal, default=default_ttl, expiring=expiring)
    if terms is None or not (terms.reusable or "etag" in fields or "last-modified" in fields):
        return None
    withheld = {name.strip().lower() for name in directives.get("no-cache", "").split(",")}
    kept = fields.without({"age", "cache-status", *withheld, *(() if cookies else COOKIES)})
    head = "\n".join(part for line in kept for part in line)
    birth = born(fields, sent, now)
    return Stored(
        request.url, *_selector(request, response, vary), response.status, head, birth, terms
    )


def restored(
    url: str,
    vary: list[str],
    variant: str,
    status: int,
    head: str,
    born: float,
    default_ttl: float | None = None,
) -> Stored:
    """Return a response that was kept before, with its terms worked out anew."""
    response = _as_obeyed(Response(status, _unpack(head)), variant.startswith(FOREIGN))
    expiring = _is_expiring(url, born)
    terms = freshness(response, born, default=default_ttl, expiring=expiring) or Freshness(0.0)
    return Stored(url, tuple(vary), variant, status, head, born, terms)


def is_personal(request: Request) -> bool:
    """Say whether a request carries credentials."""
    return "authorization" in request.fields or "cookie" in request.fields


def invalidated(request: Request, response: Response) -> set[str]:
    """Return the URLs whose stored responses an exchange has made obsolete."""
    if request.method in _SAFE or response.status >= 400:
        return set()
    named = (response.fields.get(name) for name in ("location", "content-location"))
    # A signed request's query is a credential or a part's number, and names no other object.
    bare = request.url.partition("?")[0] if is_signed(request) else request.url
    return {request.url, bare, *filter(None, map(request.resolve, named))}


def _as_obeyed(response: Response, is_foreign: bool) -> Response:
    """A site can purge its CDN and trusts it, so what it allows there holds for no other cache."""
    return response._replace(fields=response.fields.without(CDN_FIELDS)) if is_foreign else response


def _is_expiring(url: str, now: float) -> bool:
    return has_token(url, now) and not is_store_link(url)


def _selector(
    request: Request, response: Response, vary: tuple[str, ...]
) -> tuple[tuple[str, ...], str]:
    exact = not may_ignore(ids_in(request.fields, vary), response)
    negotiated = "accept-encoding" in vary and response.status < 300
    if negotiated and (coding := coding_of(request.fields, response.fields)):
        vary = tuple(name for name in vary if name != "accept-encoding")
        return vary, f"{variant(request, vary, exact=exact)};{coding}"
    return vary, variant(request, vary, exact=exact)


def _unpack(head: str) -> Fields:
    parts = iter(head.split("\n"))
    return Fields(zip(parts, parts, strict=False))
