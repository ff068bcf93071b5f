"""The PURGE method."""

import hmac
from typing import NamedTuple

from ...http.fields import Fields
from ...http.messages import Request, Response
from ...store import purging
from ..network.errors import UpstreamError
from ..node import Node
from ..settings import Settings


class Purged(NamedTuple):
    """The answer to a purge. ``detail`` is for Cache-Status."""

    status: int
    text: str
    lines: tuple[tuple[str, str], ...] = ()
    detail: str = "purge"


def refusal(settings: Settings, fields: Fields) -> Purged | None:
    """Return the answer to a request that may not purge."""
    if settings.purge_token is None:
        return Purged(403, "PURGE is off: the node has no token.")
    scheme, _, offered = (fields.get("authorization") or "").partition(" ")
    if scheme.lower() != "bearer" or not hmac.compare_digest(
        offered.strip().encode("latin-1"), settings.purge_token.encode(errors="surrogateescape")
    ):
        return Purged(401, "PURGE needs the token.", (("WWW-Authenticate", "Bearer"),))
    return None


async def purge(node: Node, request: Request) -> Purged:
    """Remove a URL, or with ``--prefix-purge`` and a final ``*`` all that start with it."""
    prefix = node.settings.prefix_purge and request.url.endswith("*")
    url, detail = (request.url[:-1], "purge-prefix") if prefix else (request.url, "purge")
    with node.monitor.containing("purging"):
        removed = await purging.purge(node.store, url, prefix=prefix)
        if node.settings.purge_upstream and not request.is_foreign:
            failure = await _purge_upstream(node, request, detail)
            # Until then, a miss could bring the old copy down again.
            removed += await purging.purge(node.store, url, prefix=prefix)
            if failure:
                return Purged(502, f"Purged {removed} here, but upstream {failure}.")
        named = ("Content-Location", f"//{request.url}")
        return Purged(200, f"Purged {removed}.", (named,), detail)
    return Purged(500, "The purge failed: see the node's log.")


async def _purge_upstream(node: Node, request: Request, detail: str) -> str | None:
    """Return why the tier above has not purged. It gets the token only if it asks as nodes do."""
    passed = [line for line in request.fields if line[0].lower() in ("authorization", "via")]
    request = request._replace(fields=Fields(passed), has_body=False)
    try:
        anonymous = request._replace(fields=request.fields.without({"authorization"}))
        response = await _ask(node, anonymous)
        if response.status == 401 and _detail(response) == "purge":
            response = await _ask(node, request)
    except UpstreamError:
        return "did not answer"
    if _detail(response) not in ("purge", "purge-prefix"):
        return "is not a SocialCache node"
    if response.status != 200:
        return f"answered {response.status}"
    return None if detail in ("purge", _detail(response)) else "lacks --prefix-purge"


async def _ask(node: Node, request: Request) -> Response:
    async with node.upstream.exchange(request) as (response, _):
        return response


def _detail(response: Response) -> str:
    return (response.fields.get("cache-status") or "").rpartition("; detail=")[2]
