"""Bounds on what one client's connection costs, which mitmproxy does not set itself.

They are subclasses of its two server connections, and so rest on its internals.
"""

# mypy: allow-untyped-calls

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h2.events  # type: ignore[import-untyped, unused-ignore]
import h11
from h11._readers import ChunkedReader
from mitmproxy.proxy import commands, context, events
from mitmproxy.proxy.layer import CommandGenerator
from mitmproxy.proxy.layers import http
from mitmproxy.proxy.layers.http._http1 import Http1Server, make_error_response
from mitmproxy.proxy.layers.http._http2 import Http2Server

from .downstream import http_layer
from .messages import is_websocket
from .routing import is_cdn

LONGEST_HEAD = 64 * 1024
"""The bytes in a request's line and fields. The h2 library sets the same limit for HTTP/2."""

MOST_FIELDS = 256

_MOST_PIPELINED = 2**20
_LATER_VERSION = re.compile(rb"[^\n]*\sHTTP/[2-9]\.[0-9][^\S\n]*\n")


@contextmanager
def limits(timeout: float) -> Iterator[None]:
    """Make mitmproxy use the bounded connections. A forward proxy's clients meet no new refusal."""

    def http1(context: context.Context) -> Http1Server:
        is_bounded = is_cdn(context.client.proxy_mode)
        return _Http1(context, timeout) if is_bounded else Http1Server(context)

    names = vars(http)
    names.update(Http1Server=http1, Http2Server=_Http2)
    try:
        yield
    finally:
        names.update(Http1Server=Http1Server, Http2Server=Http2Server)


class _Chunks(ChunkedReader):
    """Drops trailers and notes malformed chunks. mitmproxy would answer neither."""

    is_malformed = False

    def __call__(self, buf: Any) -> Any:
        try:
            event = super().__call__(buf)
        except h11.ProtocolError:
            self.is_malformed = True
            return None
        return h11.EndOfMessage() if isinstance(event, h11.EndOfMessage) else event


class _Http1(Http1Server):
    def __init__(self, context: context.Context, timeout: float) -> None:
        super().__init__(context)
        self._timeout = timeout
        self._due: float | None = None
        """When to give up on an unfinished head, or on the answer to a WebSocket's handshake."""
        self._waking = False

    def _handle_event(self, event: events.Event) -> CommandGenerator[None]:
        if isinstance(event, events.Wakeup):
            self._waking = False
        else:
            yield from super()._handle_event(event)
        if self.response or self.state == self.done:
            self._due = None
        if self._due is None or self._waking:
            return
        if (left := self._due - time.monotonic()) > 0:
            self._waking = True
            yield commands.RequestWakeup(left)
        elif self.request:
            yield from self._refuse(504, "Upstream timed out.")
        else:
            yield from self._refuse(408, "The request's head took too long.")

    def read_headers(self, event: events.ConnectionEvent) -> CommandGenerator[None]:
        start = bytes(self.buf._data[:LONGEST_HEAD])
        # RFC 9112 section 2.2: empty lines may come before a request.
        if blank := len(start) - len(start.lstrip(b"\r\n")):
            self.buf.maybe_extract_at_most(blank)
            yield from self.read_headers(event)
        elif len(start) == LONGEST_HEAD and b"\n\r\n" not in start and b"\n\n" not in start:
            yield from self._refuse(431, f"A request's head may have {LONGEST_HEAD} bytes.")
        elif _LATER_VERSION.match(start):
            yield from self._refuse(505, "HTTP/2 needs TLS.")
        else:
            yield from super().read_headers(event)
            if not start or (self.request and not is_websocket(self.request)):
                self._due = None
            elif self._due is None:
                self._due = time.monotonic() + self._timeout

    def read_body(self, event: events.Event) -> CommandGenerator[None]:
        if type(self.body_reader) is ChunkedReader:
            self.body_reader = _Chunks()
        yield from super().read_body(event)
        malformed = isinstance(self.body_reader, _Chunks) and self.body_reader.is_malformed
        if self.state == self.read_body and (malformed or len(self.buf) > LONGEST_HEAD):
            yield from self._refuse(400, "A chunk or the trailers are malformed or too long.")

    def wait(self, event: events.Event) -> CommandGenerator[None]:
        # A client that pipelines must be ready to ask again (RFC 9112 section 9.3.2).
        if self.request and len(self.buf) > _MOST_PIPELINED:
            self.buf.maybe_extract_at_most(len(self.buf))
            self.request.headers["Connection"] = "close"
        yield from super().wait(event)

    def _refuse(self, status: int, text: str) -> CommandGenerator[None]:
        self._due = None
        if not self.response:
            yield commands.SendData(self.conn, make_error_response(status, text))
        # With a request under way, its stream learns of the end as if the client had left.
        self.state = self.wait if self.request else self.done
        yield commands.CloseConnection(self.conn)


class _Http2(Http2Server):
    def _handle_event(self, event: events.Event) -> CommandGenerator[None]:
        if isinstance(event, events.DataReceived):
            self._forget_finished()
        yield from super()._handle_event(event)

    def handle_h2_event(self, event: h2.events.Event) -> CommandGenerator[bool]:
        # One packet can open and reset a thousand streams, and mitmproxy would answer each.
        if isinstance(event, h2.events.RequestReceived | h2.events.TrailersReceived):
            number = event.stream_id or 0
            if self.is_closed(number) and number not in self.streams:
                return False
        return (yield from super().handle_h2_event(event))

    def _forget_finished(self) -> None:
        """mitmproxy keeps a record of each stream for as long as its connection lasts."""
        layer = http_layer(self.context)
        for number in list(filter(self.is_closed, self.streams)):
            del self.streams[number]
        for number, stream in list(layer.streams.items()):
            if not (stream.flow.live or stream._paused or number in self.streams):
                del layer.streams[number]
