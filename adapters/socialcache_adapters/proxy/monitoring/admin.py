"""The admin listener. It runs in the node's own event loop, so a stuck node fails its routes."""

import asyncio
import socket
from contextlib import closing, suppress

from socialcache.address import Address, cannot_listen

from ...http.messages import Response, plain_text
from .monitor import Monitor

_TIMEOUT = 30.0


class Admin:
    """Binds at once, and then answers one request on each connection."""

    def __init__(self, address: Address, monitor: Monitor) -> None:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        try:
            self._socket = socket.create_server(address, family=family)
        except OSError as error:
            raise cannot_listen(address, error) from None
        self._monitor = monitor
        self._server: asyncio.Server | None = None
        self._starting = asyncio.create_task(self._start())

    def close(self) -> None:
        """Stop listening."""
        self._starting.cancel()
        (self._server or self._socket).close()

    async def _start(self) -> None:
        self._server = await asyncio.start_server(
            self._serve, sock=self._socket, start_serving=False
        )
        await self._server.start_serving()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, ValueError):
            async with asyncio.timeout(_TIMEOUT):
                method, target, _ = (await reader.readline()).split()
                while (await reader.readline()).strip():
                    pass
            response, body = self._route(method, target.partition(b"?")[0])
            lines = [f"HTTP/1.1 {response.status} {response.reason}", "Connection: close"]
            lines += [f"{name}: {value}" for name, value in response.fields]
            writer.write("\r\n".join([*lines, "", ""]).encode())
            writer.write(b"" if method == b"HEAD" else body)

    def _route(self, method: bytes, path: bytes) -> tuple[Response, bytes]:
        if method not in (b"GET", b"HEAD"):
            return plain_text(405, "Use GET.", ("Allow", "GET, HEAD"))
        if path == b"/health":
            return plain_text(200, "ok")
        if path == b"/metrics":
            response, body = plain_text(200, self._monitor.metrics().removesuffix("\n"))
            prometheus = ("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            return response.replacing(prometheus), body
        return plain_text(404, "Try /health or /metrics.")
