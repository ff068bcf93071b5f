"""A flow as the cache's client. It turns mitmproxy's events into coroutines, and back."""

# mypy: allow-untyped-calls

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, cast

from mitmproxy.proxy import commands, events
from mitmproxy.proxy.layers import http
from mitmproxy.proxy.layers.http._events import (
    HttpEvent,
    RequestData,
    RequestEndOfMessage,
    ResponseData,
    ResponseEndOfMessage,
    ResponseProtocolError,
)
from mitmproxy.proxy.server import ConnectionIO

from ..http.messages import Response, plain_text
from ..proxy.network.errors import ClientError, TransferError
from ..proxy.request.client import Client
from ..store.body import BLOCK
from .cache import Cache
from .downstream import caught_up, is_behind, writer_of
from .messages import interim_head, response_head, takes_interim

_MOST_UNREAD_CHUNKS = 4

logger = logging.getLogger(__name__)


class _Read(commands.Command):
    """What mitmproxy's layers take a stream to have asked for, when they route it an answer."""


@dataclass(repr=False)
class FromCache(events.CommandCompleted):
    """Carries one of a server's events down through the layers to a flow's stream."""

    command: _Read
    reply: HttpEvent
    taken: asyncio.Event = field(default_factory=asyncio.Event)
    """It waits while an addon, or a user of mitmweb, holds the flow."""


class Exchange(Client):
    """One request and its response. ``handler`` is mitmproxy's for the client's connection."""

    _task: asyncio.Task[None]

    def __init__(self, stream: http.HttpStream, handler: Any, cache: Cache) -> None:
        self.reports_failures = cache.is_guest  # Other addons expect them in their error hook.
        self._stream, self._handler, self._cache = stream, handler, cache
        self._unread: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._has_room = asyncio.Event()
        self._has_room.set()
        self._is_read = self._is_written = self._is_abandoned = False

    def begin(self, answer: Callable[[Client], Awaitable[None]]) -> None:
        """Start to answer."""
        self._task = asyncio.create_task(self._run(answer))
        # As with a server's socket, mitmproxy awaits ``drain`` before it reads more of the client.
        # It also cancels the task if the client leaves, which is for ``abandon`` to decide.
        shielded: Any = asyncio.shield(self._task)
        self._handler.transports[self] = ConnectionIO(shielded, writer=cast(Any, self))
        self._task.add_done_callback(self._forget)

    def receive(self, event: HttpEvent) -> None:
        """Take a part of the request."""
        if isinstance(event, RequestEndOfMessage):
            self._unread.put_nowait(None)
        elif isinstance(event, RequestData) and event.data and not self._task.done():
            for start in range(0, len(event.data), BLOCK):  # Each piece has the whole timeout.
                self._unread.put_nowait(event.data[start : start + BLOCK])
            if self._unread.qsize() > _MOST_UNREAD_CHUNKS:
                self._has_room.clear()

    async def drain(self) -> None:
        """Wait until there is room for more of the request."""
        await self._has_room.wait()

    def abandon(self) -> None:
        """Stop work on a flow that has ended, unless upstream's answer may yet invalidate."""
        request = self._stream.flow.request
        is_write = request.method not in ("GET", "HEAD") and request.timestamp_end is not None
        if not (self._is_abandoned or self._is_written or (is_write and not self.answered)):
            self._is_abandoned = True
            self._task.cancel()

    async def chunks(self) -> AsyncIterator[bytes]:
        while not self._is_read:
            if self._unread.empty():
                self._has_room.set()
            with ClientError.wrapping():
                async with asyncio.timeout(self._cache.settings.timeout):
                    chunk = await self._unread.get()
            if chunk is None:
                self._is_read = True
            else:
                yield chunk

    def inform(self, response: Response) -> None:
        flow = self._stream.flow
        writer = writer_of(self._handler)
        # mitmproxy would take it for the final response, so it goes straight to the socket.
        if writer and takes_interim(flow) and flow.live and not self.answered:
            writer.write(interim_head(response))

    async def write_head(self, response: Response) -> None:
        await self._send(response_head(self._stream, response, self._cache.whole_up_to))

    async def write(self, chunk: bytes) -> None:
        await self._send(ResponseData(self._stream.stream_id, chunk))
        await caught_up(self._handler, self._stream)

    async def end(self) -> None:
        self._is_written = True
        await self._send(ResponseEndOfMessage(self._stream.stream_id))

    async def _run(self, answer: Callable[[Client], Awaitable[None]]) -> None:
        reason = "the cache gave up"
        try:
            if self._cache.is_closed:
                raise TransferError("the cache has stopped")
            # Not before now: a task that is cancelled before it starts tells its client nothing.
            # mitmproxy 12 starts tasks eagerly, so ``_task`` may not be set yet.
            self._cache.tasks.add(cast("asyncio.Task[None]", asyncio.current_task()))
            if is_behind(self._handler):  # With its earlier responses.
                await caught_up(self._handler, self._stream)
            await answer(self)
            if self._is_written:
                async for _ in self.chunks():  # Upstream may have answered without reading it.
                    pass
        except TransferError as error:
            reason = str(error)
            if isinstance(error, ClientError) and error.timed_out and not self.answered:
                with suppress(ClientError):
                    await self.respond(*plain_text(408, "The request took too long."))
        except Exception:
            logger.exception("a request could not be answered")
        finally:
            if self._stream.flow.error or not (self._is_written and self._is_read):
                code = ResponseProtocolError.code  # Its type differs between versions.
                await self._post(ResponseProtocolError(self._stream.stream_id, reason, code))

    async def _send(self, event: HttpEvent) -> None:
        if not self._stream.flow.live:
            raise ClientError("the flow has ended")
        carrier = await self._post(event)
        await carrier.taken.wait()

    async def _post(self, event: HttpEvent) -> FromCache:
        carrier = FromCache(_Read(), event)
        # There are two such layers in a tunnel that a client has opened with CONNECT.
        for layer, stream in pairwise(self._stream.context.layers):
            if isinstance(layer, http.HttpLayer):
                layer.command_sources[carrier.command] = stream
        await self._handler.server_event(carrier)
        return carrier

    def _forget(self, _: object) -> None:
        del self._handler.transports[self]
        self._cache.tasks.discard(self._task)
        self._has_room.set()
