"""What a node changes in a request on its way upstream, and changes back in the response."""

import re
import secrets
from contextlib import suppress
from urllib.parse import unquote

from socialcache import header

from ...http.directives import SURROGATE
from ...http.messages import Request, Response
from ..settings import OPTIONS, Settings

_TIMEOUT = "Social-Timeout"
_USUAL_TIMEOUT = OPTIONS["timeout"].default or ""
"""This goes without saying, so that most origins never see the field."""
_HINT = frozenset({header.NAME.lower()})
# Servers differ in what they take for a separator, and some ignore what follows a semicolon.
_PARENT = re.compile(r"[/\\]\.\.($|[/\\;])")


class Forwarding:
    """``path`` is the folder at upstream, such as a bucket, that is this node's root."""

    def __init__(self, settings: Settings, path: str = "") -> None:
        self._settings, self._path = settings, path
        # Nodes may share a name, so a loop is told by a mark that only this process makes.
        self._mark = f"({secrets.token_hex(8)})"

    def is_loop(self, request: Request) -> bool:
        """Say whether a request has passed through this node already."""
        return self._mark in (request.fields.get("via") or "")

    def leaves_root(self, request: Request) -> bool:
        """Say whether upstream might find a request's target outside the node's folder."""
        return bool(self._path and _PARENT.search(unquote(request.target.partition("?")[0])))

    def target(self, request: Request) -> str:
        """Return a request's target as upstream knows it."""
        return request.target if request.target == "*" else self._path + request.target

    def timeout(self, request: Request) -> float:
        """Return how long this node and the tiers below it will all wait for an answer."""
        if self._settings.inner:
            with suppress(ValueError):
                below = float(request.fields.get(_TIMEOUT.lower()) or _USUAL_TIMEOUT)
                if 0 < below < self._settings.timeout:
                    return below
        return self._settings.timeout

    def request(self, request: Request) -> Request:
        """Return a request as it goes upstream. A hint counts only on an upload."""
        if request.is_foreign:
            return request
        fields = request.fields if request.has_body else request.fields.without(_HINT)
        fields = fields.replacing(
            fields.extended("Via", f"1.1 {self._settings.name} {self._mark}"),
            fields.extended("Surrogate-Capability", f'{SURROGATE}="Surrogate/1.0"'),
        )
        if (seconds := f"{self.timeout(request):g}") != _USUAL_TIMEOUT:
            fields = fields.replacing((_TIMEOUT, seconds))
        elif _TIMEOUT.lower() in fields:
            fields = fields.without({_TIMEOUT.lower()})
        return request._replace(target=self.target(request), fields=fields)

    def response(self, request: Request, response: Response) -> Response:
        """Return a response whose links into the node's folder are as its clients know them."""
        if self._path:
            root = f"((?i:https?://{re.escape(request.authority)})?){re.escape(self._path)}(?=/)"
            for name in ("Location", "Content-Location"):
                if match := re.match(root, link := response.fields.get(name.lower()) or ""):
                    response = response.replacing((name, match[1] + link[match.end() :]))
        return response
