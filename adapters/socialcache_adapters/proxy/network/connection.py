"""One HTTP/1.1 connection to a server, through h11, with a limit on every wait."""

import asyncio
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from email.utils import formatdate
from typing import Any

import h11

from ...http.fields import Fields
from ...http.messages import Destination, Request, Response
from .errors import UpstreamError
from .sockets import Streams

Inform = Callable[[Response], None]
"""Takes an interim response."""

_READ = 256 * 1024
_LONGEST_HEAD = 128 * 1024
_LONGEST_IDLE = 60.0
_MOST_INTERIM = 100
# RFC 9112 section 6.3 reads such a body until the connection closes, where h11 would refuse it.
# A coding that is known to compress stays refused, since we never offer to undo one.
_IDLE_CODING = re.compile(rb"transfer-encoding:(?!.*(chunked|zip|flate|compress|br|zstd))", re.I)


class Connection:
    """Carries one exchange at a time. Its failures are raised as UpstreamError."""

    _expiry: asyncio.TimerHandle

    def __init__(self, destination: Destination, streams: Streams, timeout: float) -> None:
        self.destination = destination
        self.has_answered = False
        """Whether any of the present response has come."""
        self._reader, self._writer = streams
        self._timeout = timeout
        self._h11 = h11.Connection(h11.CLIENT, _LONGEST_HEAD)
        self._upload: asyncio.Task[None] | None = None

    async def ask(
        self, request: Request, body: AsyncIterator[bytes] | None, inform: Inform | None
    ) -> Response:
        """Send a request, and return the head of the final response as soon as that comes."""
        if body is None:
            await self._send_request(request, None)
            return await self._in_time(self._final_head(request, inform))
        self._upload = upload = asyncio.create_task(self._send_request(request, body))
        head = asyncio.create_task(self._final_head(request, inform))
        try:
            await asyncio.wait([upload, head], return_when=asyncio.FIRST_COMPLETED)
            # A server that has stopped reading may still have said why.
            if upload.done() and not isinstance(upload.exception(), UpstreamError):
                upload.result()
            return await self._in_time(head)
        finally:
            await _cancel(head)

    async def chunks(self) -> AsyncIterator[bytes]:
        """Yield the response's body. Its end follows its last byte at once."""
        while self._h11.their_state is h11.SEND_BODY:
            event = await self._receive(self._timeout)
            if isinstance(event, h11.Data) and event.data:
                yield bytes(event.data)

    async def finish(self) -> bool:
        """End the exchange. Say whether another may follow, and close the connection if not."""
        is_reusable = self._h11.our_state is self._h11.their_state is h11.DONE
        if is_reusable:
            self._h11.start_next_cycle()
            self.has_answered = False
            self._expiry = asyncio.get_running_loop().call_later(_LONGEST_IDLE, self.close)
        else:
            self.close()
        if upload := self._upload:
            self._upload = None
            await _cancel(upload)
        return is_reusable

    async def wake(self) -> bool:
        """Before another exchange, say whether it is still open and holds no stray bytes."""
        self._expiry.cancel()
        if self._h11.trailing_data[0]:
            return False
        try:
            async with asyncio.timeout(0):
                await self._reader.read(1)
        except OSError as error:
            return isinstance(error, TimeoutError)
        return False

    def close(self) -> None:
        """Close it, without waiting for the server to take an unfinished body."""
        if self._h11.our_state is h11.SEND_BODY and self._writer.transport.get_write_buffer_size():
            self._writer.transport.abort()
        self._writer.close()

    async def _send_request(self, request: Request, body: AsyncIterator[bytes] | None) -> None:
        # Only the first chunk shows whether a body of unstated length is empty, but a client that
        # expects 100 Continue sends none until upstream has seen the head.
        has_length, waits = "content-length" in request.fields, "expect" in request.fields
        first = await anext(body, b"") if body and not (has_length or waits) else None
        # An addon may have left spaces around a value, which h11 would refuse.
        fields = [(name, value.strip()) for name, value in request.fields.encode()]
        if "host" not in request.fields:
            fields.insert(0, (b"Host", request.authority.encode()))
        if not has_length:
            if body and first != b"":
                fields.append((b"Transfer-Encoding", b"chunked"))
            elif request.method in ("POST", "PUT", "PATCH"):
                fields.append((b"Content-Length", b"0"))
        await self._send(h11.Request(method=request.method, target=request.target, headers=fields))
        if first:
            await self._send(h11.Data(data=first))
        if body:
            async for chunk in body:
                await self._send(h11.Data(data=chunk))
        await self._send(h11.EndOfMessage())

    async def _final_head(self, request: Request, inform: Inform | None) -> Response:
        for _ in range(_MOST_INTERIM):
            event = await self._receive(None)
            fields = Fields.decode(event.headers.raw_items()).end_to_end()
            if isinstance(event, h11.Response):
                if "date" not in fields:
                    fields = fields.replacing(("Date", formatdate(usegmt=True)))
                return Response(event.status_code, fields)
            if inform and (event.status_code != 100 or "expect" in request.fields):
                inform(Response(event.status_code, fields))
        raise UpstreamError("too many interim responses")

    async def _in_time(self, head: Awaitable[Response]) -> Response:
        with UpstreamError.wrapping():
            async with asyncio.timeout(self._timeout):
                return await head

    async def _send(self, event: h11.Event) -> None:
        if self._writer.is_closing():
            raise UpstreamError("the connection is closed")
        with UpstreamError.wrapping():
            self._writer.write(self._h11.send(event) or b"")
            async with asyncio.timeout(self._timeout):
                await self._writer.drain()

    async def _receive(self, timeout: float | None) -> Any:
        with UpstreamError.wrapping():
            while (event := self._h11.next_event()) is h11.NEED_DATA:
                async with asyncio.timeout(timeout):
                    self._h11.receive_data(await self._read())
        return event

    async def _read(self) -> bytes:
        if self._h11.their_state is h11.SEND_BODY:
            return await self._reader.read(_READ)
        try:
            while _IDLE_CODING.match(line := await self._reader.readline()):
                pass
        except ValueError:
            raise UpstreamError("a header line is too long") from None
        if not line:
            raise UpstreamError("the connection closed before a response")
        self.has_answered = True
        return line


async def _cancel(task: "asyncio.Task[object]") -> None:
    """End a task whose failure no longer matters."""
    if task.cancel():
        await asyncio.wait([task])
    with suppress(asyncio.CancelledError):
        task.exception()
