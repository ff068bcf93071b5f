"""Which errors show that an object is gone, and which answer only the request that drew them."""

from .messages import Request, Response
from .signed import is_signed
from .storing import is_personal

_GONE = frozenset({404, 410, 451})
_DENIED = frozenset({401, 403})
_CREDENTIALS = frozenset({"authorization", "cookie"})


def is_own_error(request: Request, response: Response, *, fresh: bool) -> bool:
    """Say whether a response is a refusal that must leave the stored copy alone.

    A bucket answers 403 for an object that was deleted or made private, but also for a credential
    or a Referer that it dislikes. So a denial counts only against a stale copy, and only if the
    request had no credentials. A link that was signed for GET is always denied to HEAD.

    Some sites meet a bad Authorization with a redirect or a 404, and some have no route for HEAD,
    so those answers too count only against a stale copy.
    """
    if response.status in _DENIED:
        return fresh or is_personal(request) or (request.method == "HEAD" and is_signed(request))
    if response.status in _GONE or 300 <= response.status < 400:
        return fresh and ("authorization" in request.fields or request.method == "HEAD")
    return 400 <= response.status < 500


def without_credentials(request: Request) -> Request:
    """Return a request as a stranger would send it."""
    return request._replace(fields=request.fields.without(_CREDENTIALS))
