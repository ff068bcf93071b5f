"""An origin's part: keep each upload's priority, return it with the media, and vouch for copies."""

import base64
import hashlib
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping, MutableMapping
from typing import Any, NamedTuple
from urllib.parse import quote, unquote_to_bytes, urljoin, urlsplit
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from . import header
from .naming import media_name

__all__ = ["ASGIHints", "WSGIHints", "media_name", "vouch"]

_Headers = list[tuple[str, str]]
_Message = MutableMapping[str, Any]
_Receive = Callable[[], Awaitable[_Message]]
_Send = Callable[[_Message], Awaitable[None]]


def vouch(body: bytes, headers: Mapping[str, str]) -> dict[str, str]:
    """Return the headers, for the reply to an upload, that let each tier keep the uploaded bytes.

    ``body`` and ``headers`` are what a GET of the reply's Location will return. If the body is
    not the one uploaded, as after resizing, the tiers keep nothing.
    """
    if not {"content-type", "cache-control"} <= {name.lower() for name in headers}:
        raise ValueError("to vouch for a copy, give its Content-Type and its Cache-Control")
    digest = base64.b64encode(hashlib.sha256(body).digest()).decode()
    stored = {**headers, "Repr-Digest": f"sha-256=:{digest}:"}
    return {f"Social-Stored-{name}": value for name, value in stored.items()}


class WSGIHints:
    """Middleware that keeps the priority of each accepted upload, and adds it to that URL's GETs.

    ``hints`` maps a path to its header; use a store that lasts and that all workers share.
    A priority that the application sets itself wins over the client's.
    """

    def __init__(self, app: WSGIApplication, hints: MutableMapping[str, str]) -> None:
        self._app, self._hints = app, hints

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        path = environ.get("SCRIPT_NAME", "") + environ.get("PATH_INFO", "")
        request = _Request(
            environ["REQUEST_METHOD"],
            _key(path.encode("latin-1"), environ.get("QUERY_STRING", "")),
            environ.get("HTTP_SOCIAL_PRIORITY"),
        )

        def start(status: str, headers: _Headers, *exc_info: Any) -> Callable[[bytes], object]:
            added = _exchange(self._hints, request, int(status[:3]), headers)
            return start_response(status, [*headers, *added], *exc_info)

        return self._app(environ, start)


class ASGIHints:
    """``WSGIHints`` for an ASGI application. It uses ``hints`` from the event loop."""

    def __init__(
        self, app: Callable[[Any, Any, Any], Awaitable[None]], hints: MutableMapping[str, str]
    ) -> None:
        self._app, self._hints = app, hints

    async def __call__(self, scope: _Message, receive: _Receive, send: _Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request = _Request(
            scope["method"],
            _key(scope["path"].encode(errors="replace"), scope["query_string"].decode("latin-1")),
            _find(_decoded(scope["headers"]), header.NAME),
        )

        async def send_with_hint(message: _Message) -> None:
            if message["type"] == "http.response.start":
                headers = list(message.get("headers", ()))
                added = _exchange(self._hints, request, message["status"], _decoded(headers))
                headers += [(name.lower().encode(), value.encode()) for name, value in added]
                message = {**message, "headers": headers}
            await send(message)

        await self._app(scope, receive, send_with_hint)


class _Request(NamedTuple):
    method: str
    key: str
    priority: str | None


def _exchange(
    hints: MutableMapping[str, str], request: _Request, status: int, headers: _Headers
) -> _Headers:
    """Update the hints, and return the headers to add to a response."""
    if not (200 <= status < 300 or status == 304):
        return []
    own, hint = _find(headers, header.NAME), None
    if request.method in ("GET", "HEAD"):
        hint = hints.get(request.key) or hints.get(request.key.partition("?")[0])
    elif request.method == "DELETE":
        hints.pop(request.key, None)
    elif key := _uploaded(request, _find(headers, "Location")):
        hint = own or _checked(request.priority)
        if hint:
            hints[key] = hint
    return [(header.NAME, hint)] if hint and not own else []


def _uploaded(request: _Request, location: str | None) -> str | None:
    if location is None or request.method not in ("POST", "PUT"):
        return request.key if request.method == "PUT" else None
    url = urlsplit(urljoin(request.key, location))
    return _key(unquote_to_bytes(url.path), url.query)


def _checked(value: str | None) -> str | None:
    """Return a client's header with nothing but a boost on the ladder and a time in the past."""
    priority = header.decode(value, max_boost=math.inf)
    return header.encode(priority.boost, min(priority.posted, time.time())) if priority else None


def _key(path: bytes, query: str) -> str:
    return quote(path) + (f"?{query}" if query else "")


def _find(headers: _Headers, name: str) -> str | None:
    return next((value for field, value in headers if field.lower() == name.lower()), None)


def _decoded(headers: Iterable[tuple[bytes, bytes]]) -> _Headers:
    return [(name.decode("latin-1"), value.decode("latin-1")) for name, value in headers]
