"""Two things that mitmproxy offers no addon. No other file reads its internals."""

import asyncio
from typing import Any

from mitmproxy import ctx, http
from mitmproxy.proxy.layers import HttpLayer

from socialcache.address import Address

from ..http.messages import Response
from ..proxy.wire import Inform, Pace

_MOST_STREAMS = 100
_MOST_BACKLOG = 2**20
_POLL_SECONDS = 0.01


class _Streams(asyncio.Semaphore):
    """In place of mitmproxy's limit of 5 connections, which 5 paused videos would use up."""


def pacer(flow: http.HTTPFlow, relay: Address) -> Pace | None:
    """Make room for an HTTP/2 flow to the relay, and return a wait for its client to catch up.

    mitmproxy reads from a server however little its client's window takes, and holds the rest.
    """
    if not flow.request.is_http2 or (handler := _handler(flow)) is None:
        return None
    if not isinstance(handler.max_conns[relay], _Streams):
        handler.max_conns[relay] = _Streams(_MOST_STREAMS)
    layer: Any = next(x for x in handler.layer.context.layers if isinstance(x, HttpLayer))
    number = next((n for n, s in layer.streams.items() if vars(s).get("flow") is flow), None)
    backlogs = layer.connections[flow.client_conn].h2_conn.stream_buffers

    async def caught_up() -> None:
        while flow.live and sum(len(f.data) for f in backlogs.get(number, ())) > _MOST_BACKLOG:
            await asyncio.sleep(_POLL_SECONDS)

    return caught_up


def informer(flow: http.HTTPFlow) -> Inform | None:
    """Return a way to send interim responses, which mitmproxy would take for final ones.

    They go straight to the socket, so only a client of plain HTTP/1.1 can have them.
    """
    if flow.client_conn.tls or not flow.request.is_http11:
        return None

    def inform(response: Response) -> None:
        handler = _handler(flow)
        transport = handler and handler.transports.get(flow.client_conn)
        if transport and flow.live and flow.response is None:
            start = f"HTTP/1.1 {response.status} {response.reason}\r\n".encode()
            transport.writer.write(start + bytes(http.Headers(response.fields.encode())) + b"\r\n")

    return inform


def _handler(flow: http.HTTPFlow) -> Any:
    server = ctx.master.addons.get("proxyserver")  # type: ignore[no-untyped-call]
    return server.connections.get(flow.client_conn.id)
