"""The heads of requests and responses, and the URLs by which a cache knows them."""

import re
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

from .directives import Directives, parse_directives
from .fields import Fields

_AUTHORITY = re.compile(r"([a-z0-9._~-]{1,255}|\[[0-9a-f:.]{2,45}\])(?::([0-9]{0,5}))?")
_DEFAULT_PORTS = {"http": 80, "https": 443}
_REASONS = {status.value: status.phrase for status in HTTPStatus}


class Destination(NamedTuple):
    """The server that a request is fetched from."""

    scheme: str
    host: str
    port: int
    server_name: str = ""
    """The name for TLS, if it is not the host."""
    authorization: str = ""
    """The proxy's own credential there, which is no client's."""
    source: str = ""
    """The local address to connect from, if it is not the usual one."""
    is_foreign: bool = False
    """Whether the client chose it. The cache is then a forward proxy, and not that site's CDN."""


class Request(NamedTuple):
    """A request's head, without hop-by-hop fields, and without Host unless it is signed."""

    method: str
    scheme: str
    authority: str
    target: str
    fields: Fields
    has_body: bool = False
    destination: Destination | None = None
    """None stands for a node's only upstream."""

    @property
    def url(self) -> str:
        """The URL without its scheme, so that an invalidation reaches both schemes."""
        return self.authority + self.target

    @property
    def is_foreign(self) -> bool:
        """Whether the cache is only a forward proxy for it."""
        return self.destination is not None and self.destination.is_foreign

    @property
    def directives(self) -> Directives:
        """Its Cache-Control."""
        members = self.fields.members("cache-control")
        return parse_directives(members) if members else {}

    def resolve(self, reference: str | None) -> str | None:
        """Return the ``url`` that a Location names, if it is on this request's host."""
        if reference is None:
            return None
        try:
            parts = urlsplit(urljoin(f"{self.scheme}://{self.url}", reference))
        except ValueError:
            return None
        if normal_authority(parts.netloc, parts.scheme) != self.authority:
            return None
        return self.authority + (parts.path or "/") + (f"?{parts.query}" if parts.query else "")


class Response(NamedTuple):
    """A response's head, without its hop-by-hop fields."""

    status: int
    fields: Fields

    @property
    def length(self) -> int | None:
        """The Content-Length, which whoever read the message has checked."""
        text = self.fields.get("content-length")
        return None if text is None else int(text)

    @property
    def reason(self) -> str:
        """The usual phrase for the status, or nothing if the status is unknown."""
        return _REASONS.get(self.status, "")

    def replacing(self, *lines: tuple[str, str]) -> "Response":
        """Return the same response with these lines in place of any of the same names."""
        return Response(self.status, self.fields.replacing(*lines))


def normal_authority(text: str, scheme: str) -> str | None:
    """Return a host and port in lower case and without a default port; None if it is neither."""
    match = _AUTHORITY.fullmatch(text.lower())
    if match is None or scheme not in _DEFAULT_PORTS:
        return None
    port = int(match[2] or _DEFAULT_PORTS[scheme])
    return match[1] if port == _DEFAULT_PORTS[scheme] else f"{match[1]}:{port}"


def plain_text(status: int, text: str, *lines: tuple[str, str]) -> tuple[Response, bytes]:
    """Return a one-line answer of the cache's own, which no other cache may keep."""
    body = f"{text}\n".encode()
    own = [("Content-Type", "text/plain; charset=utf-8"), ("Content-Length", str(len(body)))]
    return Response(status, Fields([*own, ("Cache-Control", "no-store"), *lines])), body
