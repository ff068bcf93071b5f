"""A TCP relay with a delay and a rate: a shaped link that needs no root."""

import asyncio
import socket
import struct
import threading
from contextlib import suppress

from socialcache.address import Address

_CHUNK = 64 * 1024
# Up to 32 MiB in flight on a connection, which fills 1 Gbit/s over 250 ms.
_WINDOW = 512
# Sleeps overshoot, so a sender may run this many seconds ahead and keep the wire full.
_BACKLOG = 0.02

# Each chunk with its time of arrival. An empty chunk ends the stream, and None breaks it.
_InFlight = asyncio.Queue[tuple[float, bytes | None]]


def _now() -> float:
    return asyncio.get_running_loop().time()


class _Wire:
    """One direction of a link, which all its connections share."""

    def __init__(self, delay: float, rate: float) -> None:
        self._delay, self._rate = delay, rate
        self._free_at = 0.0

    async def carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Copy a stream to its end. Raise, once its last bytes are delivered, if it broke."""
        in_flight: _InFlight = asyncio.Queue(_WINDOW)
        sender = asyncio.create_task(self._send(reader, in_flight))
        try:
            await _deliver(in_flight, writer)
        finally:
            sender.cancel()

    async def _send(self, reader: asyncio.StreamReader, in_flight: _InFlight) -> None:
        while True:
            try:
                chunk = await reader.read(_CHUNK)
            except OSError:
                chunk = None
            sent = max(self._free_at, _now()) + len(chunk or b"") / self._rate
            self._free_at = sent
            await in_flight.put((sent + self._delay, chunk))
            if not chunk:
                return
            await asyncio.sleep(sent - _BACKLOG - _now())


async def _deliver(in_flight: _InFlight, writer: asyncio.StreamWriter) -> None:
    while True:
        due, chunk = await in_flight.get()
        await asyncio.sleep(due - _now())
        if chunk is None:
            raise ConnectionResetError
        try:
            if not chunk:
                return writer.write_eof()
            writer.write(chunk)
            await writer.drain()
        except OSError:
            # A peer that stopped reading may have answered first, and the answer must arrive.
            return


def _reset(writer: asyncio.StreamWriter) -> None:
    # An orderly close would make a cut body look whole if no length was declared.
    with suppress(OSError):
        linger = struct.pack("ii", 1, 0)
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
    writer.transport.abort()


class Link:
    """Relay a free loopback port, ``address``, to ``target`` from a thread, until closed.

    ``delay`` is in seconds one way, and ``rate`` in bytes a second each way.
    """

    def __init__(self, target: Address, delay: float, rate: float) -> None:
        self._target = target
        self._up, self._down = _Wire(delay, rate), _Wire(delay, rate)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = Address(*self._listener.getsockname())
        self._loop = asyncio.new_event_loop()
        self._closed = asyncio.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop listening and drop every connection."""
        self._loop.call_soon_threadsafe(self._closed.set)
        self._thread.join()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._relay, sock=self._listener, backlog=1024)
        await self._closed.wait()
        server.close()

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writers = [writer]
        try:
            far_reader, far_writer = await asyncio.open_connection(*self._target)
            writers.append(far_writer)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._up.carry(reader, far_writer))
                tasks.create_task(self._down.carry(far_reader, writer))
        except* (OSError, asyncio.CancelledError):
            for each in writers:
                _reset(each)
        finally:
            for each in writers:
                each.close()
