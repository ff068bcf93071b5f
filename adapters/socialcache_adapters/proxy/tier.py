"""The parts of a node that every request uses, and the marks that it leaves on messages."""

import asyncio
import secrets
import ssl
from collections.abc import AsyncIterator
from contextlib import ExitStack
from functools import lru_cache
from typing import NamedTuple

from socialcache import header
from socialcache.address import Address
from socialcache.policies import table

from ..http.directives import SURROGATE
from ..http.hints import HINT_FIELDS
from ..http.messages import Request, Response, plain_text
from ..http.storing import COOKIES, Stored, to_store
from ..saving import Saving
from ..store.body import Body
from ..store.disk import Folder
from ..store.store import Store
from .access_log import AccessLog
from .report import Report, Result
from .settings import Settings
from .upkeep import keep_up
from .upstream import Upstream, UpstreamError
from .wire import Client

_HINT = frozenset({header.NAME.lower()})
_HIDDEN = frozenset(HINT_FIELDS)


class Outcome(NamedTuple):
    """How a request was answered: a metric's label, and parameters for Cache-Status (RFC 9211)."""

    result: Result
    status: str


class Tier:
    """A node's store, upstream and logs."""

    def __init__(self, settings: Settings, upstream: Address, tls: ssl.SSLContext | None) -> None:
        self.settings = settings
        name = settings.name
        self._identifier = name if name[0].isalpha() else f'"{name}"'
        # Nodes may share a name, so a loop is told by a mark that only this process makes.
        self._mark = f"({secrets.token_hex(8)})"
        with ExitStack() as stack:
            folder = self._log = None
            if settings.access_log:
                self._log = AccessLog(settings.access_log)
                stack.callback(self._log.close)
            if settings.store:
                folder = Folder(settings.store, settings.default_ttl)
                stack.callback(folder.close)
            self.store = Store(
                table.lookup(settings.policy, live=True, minimize=settings.minimize),
                settings.capacity,
                max_object=settings.max_object,
                max_boost=settings.max_boost,
                folder=folder,
                saving=Saving(settings.capacity.limit) if settings.admin else None,
            )
            self.report = Report(self.store, settings.capacity)
            if self.store.learning:
                stack.callback(self.store.learning.save)
                stack.callback(asyncio.create_task(keep_up(self.store, self.report)).cancel)
            self.upstream = Upstream(upstream, tls, settings.timeout, self.report)
            stack.callback(self.upstream.close)
            self.close = stack.pop_all().close

    def has_seen(self, request: Request) -> bool:
        """Say whether a request has passed through this node already."""
        return self._mark in (request.fields.get("via") or "")

    def forwarded(self, request: Request) -> Request:
        """Return a request as it goes upstream. A hint counts only on an upload."""
        fields = request.fields if request.has_body else request.fields.without(_HINT)
        return request._replace(
            fields=fields.replacing(
                fields.extended("Via", f"1.1 {self.settings.name} {self._mark}"),
                fields.extended("Surrogate-Capability", f'{SURROGATE}="Surrogate/1.0"'),
            )
        )

    def to_store(
        self, request: Request, response: Response, sent: float, now: float
    ) -> Stored | None:
        """Return what this node may keep of a response."""
        cookies, ttl = self.settings.share_cookies, self.settings.default_ttl
        return to_store(request, response, sent, now, cookies=cookies, default_ttl=ttl)

    def grow(self, body: Body, chunk: bytes) -> bool:
        """Append to a body that is to be stored, and say whether it still can be."""
        with self.report.containing("storing a response"):
            return self.store.room.grow(body, chunk)
        return False

    def reused(self, stored: Stored, now: float) -> Response:
        """Return a stored head for a client that it was not made for."""
        return _aged(stored, int(stored.age(now)), self.settings.share_cookies)

    def signed(self, response: Response, outcome: Outcome) -> Response:
        """Count a response, and return it as it goes to the client."""
        self.report.requests[outcome.result] += 1
        fields = response.fields if self.settings.inner else response.fields.without(_HIDDEN)
        fields = fields.replacing(
            fields.extended("Via", f"1.1 {self.settings.name}"),
            fields.extended("Cache-Status", f"{self._identifier}; {outcome.status}"),
        )
        return Response(response.status, fields)

    def own_answer(
        self, request: Request, status: int, text: str, outcome: Outcome, *lines: tuple[str, str]
    ) -> tuple[Response, bytes]:
        """Return a line of text from the node itself."""
        response, body = plain_text(status, text, *lines)
        return self.signed(response, outcome), b"" if request.method == "HEAD" else body

    def failure(self, request: Request, error: UpstreamError, why: str) -> tuple[Response, bytes]:
        """Return the answer to a request whose fetch failed. The details are for the log."""
        status, text = (504, "timed out") if error.timed_out else (502, "failed")
        return self.own_answer(request, status, f"Upstream {text}.", Outcome("error", f"fwd={why}"))

    async def send(
        self, client: Client, response: Response, chunks: AsyncIterator[bytes], outcome: Outcome
    ) -> None:
        """Stream a response to a client."""
        await client.start(self.signed(response, outcome))
        async for chunk in chunks:
            self.report.sent_bytes[outcome.result] += len(chunk)
            await client.write(chunk)
        await client.end()

    def log(self, action: str, stored: Stored, size: int, span: range | None = None) -> None:
        """Add a line to the access log, if there is one. ``span`` is the part that was sent."""
        if self._log:
            with self.report.containing("writing the access log"):
                boost = self.store.hint(stored.response.fields, size).boost
                self._log.add(self.store.now(), action, stored.key, size, boost, span)

    def reopen_log(self) -> None:
        """Open the access log anew, as after it was moved away."""
        if self._log:
            with self.report.containing("reopening the access log"):
                self._log.reopen()


@lru_cache(maxsize=256)
def _aged(stored: Stored, age: int, cookies: bool) -> Response:
    """A popular object's head is the same for all its hits in one second."""
    status, fields = stored.response.replacing(("Age", str(age)))
    # A store on disk may date from a run that shared cookies.
    return Response(status, fields if cookies else fields.without(COOKIES))
