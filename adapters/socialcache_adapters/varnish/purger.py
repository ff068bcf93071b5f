"""Evictions and purges, sent to Varnish as the printed VCL expects them."""

import socket
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from socialcache.address import Address
from socialcache.errors import InputError

from ..sidecar.host import PURGE_TOKEN, purge_token
from ..sidecar.target import Target
from .objects import Object, Purge

_TIMEOUT = 5
_AT_ONCE = 100  # Their answers fit in the socket's buffer, so neither side can block the other.
_LONGEST_LINE = 2**16
_NOWHERE = "/.socialcache"
_GREETING = f"PURGE {_NOWHERE} HTTP/1.1\r\nHost: localhost\r\nSocialCache-Key: none\r\n\r\n"


class RefusedError(OSError):
    """Something answered, but did not purge."""


class UnservedError(OSError):
    """The operator's VCL ended a purge's request before the lookup, as with a redirect."""


class _Answer(NamedTuple):
    status: str
    fields: dict[str, str]

    @property
    def ours(self) -> bool:
        return "detail=purge" in self.fields.get("cache-status", "")


def required_token() -> str:
    """Return the token, which must be fit to stand in VCL and in a header."""
    token = purge_token()
    if token is None:
        raise InputError(f"set {PURGE_TOKEN} to a secret, the same for --print-config and after")
    if not (token.isascii() and token.isprintable()) or '"' in token:
        raise InputError(f"{PURGE_TOKEN} must be printable ASCII, with no double quote")
    return token


class Purger:
    """Each method raises OSError unless Varnish confirms all that it was asked."""

    def __init__(self, address: Address, token: str) -> None:
        self._address, self._token = address, token
        self._socket: socket.socket | None = None

    def probe(self) -> str:
        """Evict nothing, in a way that shows in the log, and return the request's id there."""
        [answer] = self._evict([self._request(Evict="probe", Key="probe", URL="/")])
        return answer.fields.get("x-varnish", "")

    def evict(self, objects: Sequence[Object]) -> list[Object]:
        """Remove some objects, and return those that stay because their URL has another hash."""
        tags = [f"socialcache-{each.id}" for each in objects if each.removal == "tag"]
        keys = [each.key for each in objects if each.removal == "key"]
        self._evict(
            [self._request(Evict=" ".join(some), URL="/") for some in _batches(tags)]
            + [self._request(Evict="1", Key=key, URL="/") for key in keys]
        )
        hashed = [each for each in objects if each.removal == "hash"]
        answers = self._evict([self._request(site=o.site, Evict=o.key, URL=o.url) for o in hashed])
        pairs = zip(hashed, answers, strict=True)
        return [each for each, answer in pairs if answer.status == "200 Another hash"]

    def purge(self, target: Target) -> list[Purge]:
        """Ban a prefix as the VCL tidies it, or a URL both so and as given. Return the bans."""
        path = target.path + "*" * target.prefix
        # A VCL may send to TLS any viewer who does not seem to have come that way.
        scheme = f"X-Forwarded-Proto: {target.scheme or 'https'}\r\n"
        [answer] = self._send([self._request(path, target.site, scheme)])
        if not answer.ours:
            self.probe()
            raise UnservedError(
                f"your VCL answers a request for {target} by itself, with {answer.status!r},"
                " so what Varnish stores for it cannot be found"
            )
        self._confirm(answer, "200")
        tidied = answer.fields.get("socialcache-url") or path
        lost_its_query = "?" in path and "*" not in tidied
        if target.prefix and not (tidied.endswith("*") or lost_its_query):
            raise OSError(f"your VCL turns {target} into {tidied!a}, which is no longer a prefix")
        ban = Purge.parse(tidied, time.time())
        given = Purge.parse((ban.site and target.site) + path, ban.time)
        return [ban] if target.prefix else [ban, given]

    def close(self) -> None:
        """Close the connection. The next request opens another."""
        if self._socket:
            self._socket.close()
            self._socket = None

    def _request(self, path: str = _NOWHERE, site: str = "", more: str = "", **ours: str) -> str:
        fields = "".join(f"SocialCache-{name}: {value}\r\n" for name, value in ours.items())
        return (
            f"PURGE {path} HTTP/1.1\r\nHost: {site or 'localhost'}\r\n"
            f"Authorization: Bearer {self._token}\r\n{more}{fields}\r\n"
        )

    def _evict(self, requests: list[str]) -> list[_Answer]:
        answers = []
        for some in _batches(requests):
            for answer in self._send(some):
                self._confirm(answer, "200")
                answers.append(answer)
        return answers

    def _confirm(self, answer: _Answer, status: str) -> None:
        if not answer.ours:
            raise RefusedError(f"{self._address} is not a Varnish with the VCL of --print-config")
        if not answer.status.startswith(status):
            wrong = answer.status.startswith("401")
            cause = f"has another {PURGE_TOKEN}" if wrong else "refused a purge"
            raise RefusedError(f"the VCL at {self._address} {cause}")

    def _send(self, requests: list[str]) -> list[_Answer]:
        try:
            if self._socket:
                try:
                    return self._exchange(self._socket, requests)
                except ConnectionError:  # Varnish closes a connection that is idle.
                    self.close()
            self._socket = connection = socket.create_connection(self._address, _TIMEOUT)
            # Another VCL would hand a PURGE to upstream, so it is not shown the token.
            self._confirm(self._exchange(connection, [_GREETING])[0], "401")
            return self._exchange(connection, requests)
        except OSError as error:
            self.close()
            if error.strerror:
                raise OSError(f"cannot reach {self._address}: {error.strerror}") from None
            raise

    def _exchange(self, to: socket.socket, requests: list[str]) -> list[_Answer]:
        """Pipeline some requests, and read their answers as far as the first that is not ours."""
        to.sendall("".join(requests).encode("latin-1"))
        answers = []
        with to.makefile("rb") as stream:
            for _ in requests:
                lines = []
                while (line := stream.readline(_LONGEST_LINE)).strip():
                    lines.append(line.decode("latin-1").rstrip("\r\n"))
                if not (line and lines):
                    raise ConnectionError(f"{self._address} closed the connection")
                fields = (each.partition(": ") for each in lines[1:])
                answers.append(_Answer(lines[0][9:], {n.lower(): text for n, _, text in fields}))
                if not answers[-1].ours:  # Ours have no body.
                    self.close()
                    break
        return answers


def _batches(items: list[str]) -> Iterator[list[str]]:
    return (items[start : start + _AT_ONCE] for start in range(0, len(items), _AT_ONCE))
