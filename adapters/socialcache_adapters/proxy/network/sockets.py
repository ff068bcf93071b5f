"""Opening a connection, and bounding the kernel's buffers.

Linux would let a socket hold megabytes, which are fetched although nobody may watch them.
"""

import asyncio
import socket
import ssl
import struct
import sys
from contextlib import suppress
from typing import Any

from socialcache.address import Address

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]

_BUFFER = 128 * 1024
# At this round trip the buffer above carries more than a node can, and so limits nothing.
_NEAR_MICROSECONDS = 500
_ROUND_TRIP = struct.Struct("68xI")  # tcpi_rtt in Linux's struct tcp_info
_SALVAGED = 256 * 1024
_NEXT_ADDRESS_SECONDS = 0.25


class _Reader(asyncio.StreamReader):
    """Gives up what it has received before it reports that the connection broke.

    A server that refuses an upload may answer and then reset the connection. asyncio's own reader
    would raise at once, and the answer would be lost.
    """

    socket: Any = None
    """Where bytes may be left unread; None under TLS, or after the end."""
    _failure: BaseException | None = None

    def feed_eof(self) -> None:
        self.socket = None
        super().feed_eof()

    def set_exception(self, exc: Any) -> None:
        self._failure = exc
        if self.socket:
            with suppress(OSError), self.socket.dup() as socket:
                self.feed_data(socket.recv(_SALVAGED))
        self.feed_eof()

    async def read(self, n: int = -1) -> bytes:
        data = await super().read(n)
        if not data and self._failure:
            raise self._failure
        return data


async def open_connection(
    address: Address,
    tls: ssl.SSLContext | None = None,
    server_name: str | None = None,
    source: str | None = None,
) -> Streams:
    """Connect as ``asyncio.open_connection`` does. ``source`` is the local address to use."""
    loop, reader = asyncio.get_running_loop(), _Reader()
    protocol = asyncio.StreamReaderProtocol(reader)
    connected = await _first_to_answer(address, source)
    _limit_unread(connected)
    transport, _ = await loop.create_connection(
        lambda: protocol, sock=connected, ssl=tls, server_hostname=server_name
    )
    if tls is None and not reader.at_eof():
        reader.socket = transport.get_extra_info("socket")
    return reader, asyncio.StreamWriter(transport, protocol, reader, loop)


def limit_unsent(writer: asyncio.StreamWriter) -> None:
    """Bound the bytes that wait to be sent. Those in flight are free, so no link is slowed."""
    with suppress(OSError, AttributeError):
        connection = writer.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _BUFFER)


def _limit_unread(connection: socket.socket) -> None:
    """Bound the bytes that wait to be read, unless the peer is far and the link needs them."""
    if sys.platform == "linux":
        with suppress(OSError):
            info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _ROUND_TRIP.size)
            if _ROUND_TRIP.unpack(info)[0] < _NEAR_MICROSECONDS:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)


async def _first_to_answer(address: Address, source: str | None) -> socket.socket:
    """Try a name's next address whenever the earlier ones fail or are slow (RFC 8305).

    asyncio's ``happy_eyeballs_delay`` fails under mitmproxy's eager tasks in early Python 3.12.
    """
    untried = await asyncio.get_running_loop().getaddrinfo(*address, type=socket.SOCK_STREAM)
    attempts: set[asyncio.Task[socket.socket]] = set()
    try:
        while True:
            if untried:
                attempts.add(asyncio.create_task(_connect(untried.pop(0), source)))
            delay = _NEXT_ADDRESS_SECONDS if untried else None
            done, _ = await asyncio.wait(
                attempts, timeout=delay, return_when=asyncio.FIRST_COMPLETED
            )
            for attempt in done:
                attempts.remove(attempt)
                if not (attempt.exception() and (untried or attempts)):
                    return attempt.result()
    finally:
        for attempt in attempts:
            if not (attempt.cancel() or attempt.exception()):
                attempt.result().close()


async def _connect(found: tuple[Any, ...], source: str | None) -> socket.socket:
    family, kind, protocol, _, address = found
    connection = socket.socket(family, kind, protocol)
    try:
        connection.setblocking(False)
        if source:
            connection.bind((source, 0))
        await asyncio.get_running_loop().sock_connect(connection, address)
    except BaseException:
        connection.close()
        raise
    return connection
