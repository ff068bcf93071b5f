"""The clients' sockets, to which mitmproxy would write without limit and wait without end."""

import asyncio
from typing import Any

from mitmproxy import connection, ctx
from mitmproxy.proxy.context import Context
from mitmproxy.proxy.layers.http import HttpLayer, HttpStream

from ..proxy.network.errors import ClientError

PATIENCE = 300.0
"""The seconds for which a client may take nothing, as a paused video player does."""

_MOST_BACKLOG = 256 * 1024
_SHORTEST_POLL = 0.001
_LONGEST_POLL = 0.25


def handler_of(client: connection.Client) -> Any:
    """Return what does the I/O of a client's connection, if mitmproxy accepted that itself."""
    server = ctx.master.addons.get("proxyserver")  # type: ignore[no-untyped-call]
    return server.connections.get(client.id)


def http_layer(context: Context) -> Any:
    """Return the innermost layer that holds a client's streams."""
    return next(layer for layer in reversed(context.layers) if isinstance(layer, HttpLayer))


def is_behind(handler: Any) -> bool:
    """Say whether a client has yet to take what it was sent."""
    writer = writer_of(handler)
    return isinstance(writer, asyncio.StreamWriter) and writer.transport.get_write_buffer_size() > 0


async def caught_up(handler: Any, stream: HttpStream) -> None:
    """Wait until a client has taken most of what it was sent, or raise ClientError."""
    await asyncio.sleep(0)  # A client that never has to be waited for must not hold up the others.
    with ClientError.wrapping():
        async with asyncio.timeout(PATIENCE):
            if writer := writer_of(handler):
                await writer.drain()
            poll = _SHORTEST_POLL
            while _http2_backlog(stream) > _MOST_BACKLOG:
                await asyncio.sleep(poll)
                poll = min(poll * 1.5, _LONGEST_POLL)


def writer_of(handler: Any) -> Any:
    """Return the stream that writes to a client; None once that is closed."""
    socket = handler.transports.get(handler.client)
    return socket and socket.writer


def _http2_backlog(stream: HttpStream) -> int:
    """Return the bytes that mitmproxy holds because a stream's window does not take them."""
    if not stream.flow.request.is_http2:
        return 0
    h2 = http_layer(stream.context).connections[stream.context.client].h2_conn
    return sum(len(frame.data) for frame in h2.stream_buffers.get(stream.stream_id, ()))
