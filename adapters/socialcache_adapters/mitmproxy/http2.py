"""The flow control that mitmproxy lacks for HTTP/2 clients. Only this file reads its internals."""

import asyncio
from typing import Any

from mitmproxy import ctx, http
from mitmproxy.proxy.layers import HttpLayer

from socialcache.address import Address

from ..proxy.wire import Pace

_MOST_STREAMS = 100
_MOST_BACKLOG = 2**20
_POLL_SECONDS = 0.01


class _Streams(asyncio.Semaphore):
    """In place of mitmproxy's limit of 5 connections, which 5 paused videos would use up."""


def pacer(flow: http.HTTPFlow, relay: Address) -> Pace | None:
    """Make room for an HTTP/2 flow to the relay, and return a wait for its client to catch up.

    mitmproxy reads from a server however little its client's window takes, and holds the rest.
    """
    if not flow.request.is_http2:
        return None
    server: Any = ctx.master.addons.get("proxyserver")  # type: ignore[no-untyped-call]
    handler = server.connections.get(flow.client_conn.id)
    if handler is None:
        return None
    if not isinstance(handler.max_conns[relay], _Streams):
        handler.max_conns[relay] = _Streams(_MOST_STREAMS)
    layer: Any = next(x for x in handler.layer.context.layers if isinstance(x, HttpLayer))
    number = next(
        (n for n, stream in layer.streams.items() if vars(stream).get("flow") is flow), None
    )
    backlogs = layer.connections[flow.client_conn].h2_conn.stream_buffers

    async def caught_up() -> None:
        while flow.live and sum(len(f.data) for f in backlogs.get(number, ())) > _MOST_BACKLOG:
            await asyncio.sleep(_POLL_SECONDS)

    return caught_up
