"""Where the cache sits in mitmproxy: in the place of the connection to a server.

No hook would do. A response that an addon makes cannot stream, a fetch that mitmproxy makes
belongs to one client, and later addons may still change a request. So we subclass the layer that
handles one flow, at the point where it would connect. By then every addon has had its say, and
whatever the cache answers reaches them as a server's response would.
"""

# mypy: allow-untyped-calls

from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar

from mitmproxy.proxy import events
from mitmproxy.proxy.layer import CommandGenerator
from mitmproxy.proxy.layers import http
from mitmproxy.proxy.layers.http._events import ResponseData, ResponseEndOfMessage, ResponseHeaders

from ..http.messages import Response
from .cache import Cache
from .downstream import handler_of, is_behind
from .exchange import Exchange, FromCache
from .messages import UNDECIDED, response_head

_HttpStream = http.HttpStream


@contextmanager
def serving(cache: Cache) -> Iterator[None]:
    """Make mitmproxy offer each flow to a cache."""
    vars(http)["HttpStream"], _CachingStream.cache = _CachingStream, cache
    try:
        yield
    finally:
        vars(http)["HttpStream"], _CachingStream.cache = _HttpStream, None


class _CachingStream(_HttpStream):
    cache: ClassVar[Cache | None] = None
    _server: Cache | None = None
    """The cache, once it has taken the flow."""
    _exchange: Exchange | None = None

    def make_server_connection(self) -> CommandGenerator[bool]:
        """Take the flow or leave it to mitmproxy, and say whether its request is to be sent."""
        cache, handler = self.cache, handler_of(self.context.client)  # A replay has no handler.
        transaction = (yield from cache.take(self.flow)) if cache and handler else None
        if not (cache and transaction):
            return (yield from super().make_server_connection())
        self._server = cache
        may_hit = self.flow.request.raw_content == b"" and not is_behind(handler)
        if may_hit and not cache.is_closed and (answer := transaction.at_once()):
            yield from self._respond(cache, *answer)
            return False
        self._exchange = Exchange(self, handler, cache)
        self._exchange.begin(transaction.run)
        return True

    def handle_event(self, event: events.Event) -> CommandGenerator[None]:
        """Give the cache what mitmproxy sends to the server."""
        client = self.context.client
        for command in super().handle_event(event):
            if self._server and isinstance(command, http.SendHttp) and command.connection != client:
                if self._exchange:
                    self._exchange.receive(command.event)
            else:
                yield command
        if self._exchange and not self.flow.live:
            self._exchange.abandon()

    def _handle_event(self, event: events.Event) -> CommandGenerator[None]:
        """Take what the cache sends as a server's."""
        if isinstance(event, FromCache):
            event.taken.set()
            if self.flow.live:
                yield from super()._handle_event(event.reply)
        else:
            if isinstance(event, ResponseHeaders) and self.cache:
                self.cache.let_through(self.flow, event.response)
            yield from super()._handle_event(event)
        is_unanswered = self.server_state not in (self.state_done, self.state_errored)
        if self._exchange and is_unanswered and not self.flow.live:
            # mitmproxy acts on an addon's kill only at the response's hooks, which will not come.
            yield from self.check_killed(True)

    def _respond(self, cache: Cache, response: Response, body: bytes) -> CommandGenerator[None]:
        """Send a response that is at hand. It skips the hooks if no other addon is there."""
        head = response_head(self, response, cache.whole_up_to)
        parts = [head, ResponseData(self.stream_id, body)] if body else [head]
        if cache.is_guest:
            for event in (*parts, ResponseEndOfMessage(self.stream_id)):
                yield from self.server_state(event)
        else:
            self.flow.response, self.server_state = head.response, self.state_done
            yield from (http.SendHttp(event, self.context.client) for event in parts)
            yield from self.flow_done()

    def check_invalid(self, request: bool) -> CommandGenerator[bool]:
        """Spare each hit a check of its head, which h11 checked as it came from upstream."""
        return (request or not self._server) and (yield from super().check_invalid(request))

    def state_consume_response_body(self, event: events.Event) -> CommandGenerator[None]:
        """Start to stream a body of unstated length once it proves to be large."""
        yield from super().state_consume_response_body(event)
        response, held = self.flow.response, self.response_body_buf
        is_large = self._server is not None and len(held) > self._server.whole_up_to
        if is_large and self.flow.live and response and response.stream is UNDECIDED:
            response.stream, start = True, bytes(held)
            held.clear()
            yield from self.start_response_stream()
            yield from self.server_state(ResponseData(self.stream_id, start))
