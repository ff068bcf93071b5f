"""The addon that puts a cache into a running mitmproxy, and takes it out again."""

import asyncio
import signal
from contextlib import ExitStack, closing

from mitmproxy import connection

from ..proxy.network.sockets import limit_unsent
from ..proxy.settings import Settings
from .cache import Cache
from .downstream import PATIENCE, handler_of, writer_of
from .limits import limits
from .stream import serving


class Caching:
    """Make it in mitmproxy's event loop. It has no hook for requests: ``stream`` says why."""

    name = "socialcache-caching"

    def __init__(self, settings: Settings, *, is_guest: bool, path: str = "") -> None:
        self._writers: dict[str, asyncio.StreamWriter] = {}
        with ExitStack() as stack:
            self.cache = stack.enter_context(closing(Cache(settings, is_guest=is_guest, path=path)))
            stack.enter_context(limits(settings.timeout))
            stack.enter_context(serving(self.cache))
            if settings.access_log and hasattr(signal, "SIGHUP"):
                loop = asyncio.get_running_loop()
                loop.add_signal_handler(signal.SIGHUP, self.cache.node.reopen_log)
            self._installed = stack.pop_all()

    def client_connected(self, client: connection.Client) -> None:
        """Bound what a client's socket holds."""
        handler = handler_of(client)
        if handler and isinstance(writer := writer_of(handler), asyncio.StreamWriter):
            self._writers[client.id] = writer
            limit_unsent(writer)

    def client_disconnected(self, client: connection.Client) -> None:
        """Give a client a last while to take what is unsent."""
        writer = self._writers.pop(client.id, None)
        if writer and writer.transport.get_write_buffer_size():
            asyncio.get_running_loop().call_later(PATIENCE, writer.transport.abort)

    def done(self) -> None:
        """Leave mitmproxy as it was, and close the store."""
        self._installed.close()
