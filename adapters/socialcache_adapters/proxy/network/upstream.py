"""Requests to the next tier or the origin, over a pool of connections that all clients share."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from socialcache.address import Address

from ...http.messages import Destination, Request, Response
from ..monitoring.monitor import Monitor
from .connection import Connection, Inform
from .errors import UpstreamError
from .forwarding import Forwarding
from .sockets import Streams

Dial = Callable[[Destination], Awaitable[Streams]]

_MOST_IDLE = 64
_REPEATABLE = frozenset({"GET", "HEAD", "OPTIONS"})


class Upstream:
    """The servers that a node fetches from. A request without a destination goes to ``default``."""

    def __init__(
        self,
        default: Destination | None,
        dial: Dial,
        forwarding: Forwarding,
        timeout: float,
        monitor: Monitor,
    ) -> None:
        self._default, self._dial, self._forwarding = default, dial, forwarding
        self._timeout, self._monitor = timeout, monitor
        self._idle: list[Connection] = []

    @asynccontextmanager
    async def exchange(
        self,
        request: Request,
        inform: Inform | None = None,
        body: AsyncIterator[bytes] | None = None,
    ) -> AsyncIterator[tuple[Response, AsyncIterator[bytes]]]:
        """Send a request. Leaving the block before the end of the answer closes the connection."""
        destination = request.destination or self._default
        assert destination is not None
        request = self._forwarding.request(request)
        if destination.authorization:
            fields = request.fields.replacing(("Authorization", destination.authorization))
            request = request._replace(fields=fields)
        self._monitor.upstream_requests += 1
        connection = response = None
        try:
            # The server may close an idle connection just as we use it, so only a request
            # that can be sent again takes that risk.
            repeatable = body is None and request.method in _REPEATABLE
            if repeatable and (connection := await self._reuse(destination)):
                response = await _ask_unless_closed(connection, request, inform)
            if connection is None or response is None:
                connection = await self._connect(destination)
                response = await connection.ask(request, body, inform)
            yield self._forwarding.response(request, response), self._counted(connection)
        except UpstreamError as error:
            self._monitor.upstream_failed(Address(destination.host, destination.port), error)
            raise
        finally:
            if connection and await connection.finish():
                self._idle.append(connection)
                if len(self._idle) > _MOST_IDLE:
                    self._idle.pop(0).close()

    def close(self) -> None:
        """Close the idle connections."""
        while self._idle:
            self._idle.pop().close()

    async def _connect(self, destination: Destination) -> Connection:
        with UpstreamError.wrapping():
            async with asyncio.timeout(self._timeout):
                return Connection(destination, await self._dial(destination), self._timeout)

    async def _reuse(self, destination: Destination) -> Connection | None:
        while suitable := [each for each in self._idle if each.destination == destination]:
            self._idle.remove(latest := suitable[-1])
            if await latest.wake():
                return latest
            latest.close()
        return None

    async def _counted(self, connection: Connection) -> AsyncIterator[bytes]:
        async for chunk in connection.chunks():
            self._monitor.upstream_bytes += len(chunk)
            yield chunk


async def _ask_unless_closed(
    connection: Connection, request: Request, inform: Inform | None
) -> Response | None:
    try:
        return await connection.ask(request, None, inform)
    except UpstreamError as error:
        if connection.has_answered or error.timed_out:
            raise
    connection.close()
    return None
