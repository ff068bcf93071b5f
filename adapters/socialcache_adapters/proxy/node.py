"""The parts of a node that all its requests and fetches share."""

import asyncio
import sys
import time
from contextlib import ExitStack

from socialcache.policies import table

from ..http.messages import Destination, Request, Response
from ..http.storing import Stored, to_store
from ..learning import SAVE_EVERY
from ..saving import Saving
from ..store.body import Body
from ..store.disk import Folder
from ..store.store import Store
from .monitoring.access_log import AccessLog
from .monitoring.admin import Admin
from .monitoring.monitor import Monitor
from .network.forwarding import Forwarding
from .network.upstream import Dial, Upstream
from .settings import Settings

# While the store loads, a request waits this long in each of its turns of the event loop.
_TURN_SECONDS = 0.001
_RETRY_SECONDS = 1.0


class Node:
    """A store, an upstream and their monitoring. Make it in a running event loop."""

    def __init__(
        self, settings: Settings, default: Destination | None, dial: Dial, path: str = ""
    ) -> None:
        """It fetches from ``path`` at ``default``, unless a request has a destination."""
        self.settings = settings
        with ExitStack() as stack:
            folder = self._log = None
            if settings.access_log:
                self._log = AccessLog(settings.access_log)
                stack.callback(self._log.close)
            if settings.store:
                folder = Folder(settings.store, settings.default_ttl)
                stack.callback(folder.close)
            self.store = Store(
                table.lookup(settings.policy, live=True, minimize=settings.minimize),
                settings.capacity,
                max_object=settings.max_object,
                max_boost=settings.max_boost,
                folder=folder,
                saving=Saving(settings.capacity.limit) if settings.admin else None,
            )
            if settings.trace_time:
                self.store.time = 0.0
            self.monitor = Monitor(self.store, settings.capacity)
            if settings.admin:
                stack.callback(Admin(settings.admin, self.monitor).close)
            if self.store.learning:
                stack.callback(self.store.learning.save)
                stack.callback(asyncio.create_task(self._load_and_save()).cancel)
            self.forwarding = Forwarding(settings, path)
            self.upstream = Upstream(default, dial, self.forwarding, settings.timeout, self.monitor)
            stack.callback(self.upstream.close)
            self._opened = stack.pop_all()

    def close(self) -> None:
        """Release the store, and say what it has saved if it has had traffic."""
        self._opened.close()
        self._log = None  # Responses that were cut off end only after this.
        saving = self.store.saving
        if saving and (saving.fill_bytes or saving.lru_fill_bytes):
            print(f"{self.settings.name}: {saving}", file=sys.stderr, flush=True)

    def to_store(self, request: Request, response: Response, sent: float) -> Stored | None:
        """Return what this node may keep of a response that has just come."""
        cookies, ttl = self.settings.share_cookies, self.settings.default_ttl
        return to_store(request, response, sent, time.time(), cookies=cookies, default_ttl=ttl)

    def grow(self, body: Body, chunk: bytes) -> bool:
        """Append to a body that is to be stored, and say whether it still can be."""
        with self.monitor.containing("storing a response"):
            return self.store.allocator.grow(body, chunk)
        return False

    def log(self, action: str, stored: Stored, size: int, span: range | None = None) -> None:
        """Add a line to the access log, if there is one. ``span`` is the part that was sent."""
        if self._log:
            with self.monitor.containing("writing the access log"):
                boost = self.store.hint(stored.response.fields, size).boost
                self._log.add(self.store.now(), action, stored.key, size, boost, span)

    def reopen_log(self) -> None:
        """Open the access log anew, as after it was moved away."""
        if self._log:
            with self.monitor.containing("reopening the access log"):
                self._log.reopen()

    async def _load_and_save(self) -> None:
        """Load the rest of the disk store, and then save the policy's learning now and again."""
        store = self.store
        while store.loading:
            pause = _RETRY_SECONDS
            with self.monitor.containing("loading the store"):
                end = time.monotonic() + _TURN_SECONDS
                while store.loading and time.monotonic() < end:
                    store.load_next()
                pause = 0
            await asyncio.sleep(pause)
        while store.learning:
            await asyncio.sleep(SAVE_EVERY)
            store.learning.save()
