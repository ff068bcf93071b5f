"""The addon that puts a cache into a running mitmproxy, and takes it out again."""

import asyncio
import signal
from contextlib import ExitStack, closing

from ..proxy.settings import Settings
from .cache import Cache
from .downstream import Downstream
from .limits import limits
from .stream import serving


class Caching:
    """Make it in mitmproxy's event loop. It has no hook for requests: ``stream`` says why."""

    def __init__(self, settings: Settings, *, is_guest: bool, path: str = "") -> None:
        self.addons = [Downstream()]
        with ExitStack() as stack:
            self.cache = stack.enter_context(closing(Cache(settings, is_guest=is_guest, path=path)))
            stack.enter_context(limits(settings.timeout))
            stack.enter_context(serving(self.cache))
            if settings.access_log and hasattr(signal, "SIGHUP"):
                loop = asyncio.get_running_loop()
                loop.add_signal_handler(signal.SIGHUP, self.cache.node.reopen_log)
            self._installed = stack.pop_all()

    def done(self) -> None:
        """Leave mitmproxy as it was, and close the store."""
        self._installed.close()
