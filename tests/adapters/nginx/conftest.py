import itertools
import math
import os
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from socialcache.policies import table
from socialcache_adapters.nginx import host, zones
from socialcache_adapters.nginx.dry_run import DryRun
from socialcache_adapters.nginx.folder import Folder
from socialcache_adapters.sidecar.evictor import Settings
from socialcache_adapters.sidecar.host import Warnings
from tests.adapters.sidecar.rig import wait_for

from .rig import BLOCK, Nginx


class Stepped(Nginx):
    """nginx, and a host in this process that deals with each request before the next."""

    host = None

    def attach(self, capacity=3 * BLOCK, policy="lru", load=True, configured=True, **options):
        """Start a new host, as after a crash unless the old one was told to ``save``."""
        self.detach()
        self.warnings = []
        warn = Warnings(self.warnings.append)
        spec = table.lookup(policy) if isinstance(policy, str) else policy
        settings = Settings(spec, capacity, state=self.prefix / "state", **options)
        zone = zones.read(zones.Source(self.conf, self.prefix))[0] if configured else None
        kind = DryRun if settings.dry_run else host.Nginx
        self.host = kind(settings, warn, Folder(self.cache, warn), zone, self.log)
        self.evictor = self.host.evictor
        if load:
            self.finish(self.host.load())
            self.evictor.loaded()
            self.finish()

    def detach(self):
        if self.host:
            self.host.close()
        self.host = None

    def save(self):
        self.finish(self.host.save())

    def finish(self, steps=()):
        """Do as the service does, until nothing is left to do."""
        for _ in itertools.chain(steps, [None]):
            self.evictor.tick()
            while self.host.follow():
                pass
        if self.host.missed_lines:
            self.host.missed_lines = False
            self.finish(self.host.load())
        while not self.host.blind and (due := self.evictor.due()):
            if not self.evictor.settings.dry_run:
                self.host.remove(due)

    def sweep(self):
        self.finish(self.host.sweep())

    def purge(self, url):
        return sum(self.host.purge(url))

    def unseen(self, *args, **options):
        """Make a request, and wait until nginx has ended it, but leave its events unread."""
        response = super().get(*args, **options)
        super().get("/done")  # nginx ends a request before it reads the connection's next.
        return response

    def get(self, *args, **options):
        response = self.unseen(*args, **options)
        if self.host:
            self.finish()
        return response

    def overflow(self):
        """Fill inotify's queue, by opening two files in turn."""
        first, second, *_ = self.files()
        for _ in range(int(Path("/proc/sys/fs/inotify/max_queued_events").read_text()) // 2 + 1):
            for path in (first, second):
                os.close(os.open(path, os.O_RDONLY))

    def tick(self):
        """Wait until the coarse clock of files has passed this moment."""
        now, clock = time.time(), self.prefix / "clock"
        wait_for(lambda: clock.touch() or clock.stat().st_mtime > now, pause=0.001)

    def agrees(self):
        """Say whether the policy holds exactly the folder's files, at their sizes."""
        held = {name: file.cost for name, file in self.evictor.held.items()}
        return held == {int(path[-32:], 16): size for path, size in self.files().items()}


@pytest.fixture
def stepped(tmp_path, monkeypatch):
    """Start a ``Stepped``. By default it has room for three of the origin's default objects."""
    numbers = itertools.count()
    monkeypatch.setattr(host.Follower, "grace", 0)
    monkeypatch.setattr("socialcache_adapters.nginx.follower._CHECK_EVERY", 0)
    monkeypatch.setattr(host, "_start_of_process", lambda: math.inf)

    def start(capacity=3 * BLOCK, policy="lru", *, own=None, printing=(), edits=(), **options):
        prefix = tmp_path / str(next(numbers))
        prefix.mkdir()
        edits = *edits, (r"listen .*?;", r"\g<0> location = /done { return 204; }")
        nginx = Stepped(
            prefix, "--capacity", f"{capacity}B", own=own, printing=printing, edits=edits
        )
        stack.enter_context(nginx).attach(capacity, policy, **options)
        stack.callback(nginx.detach)
        return nginx

    with ExitStack() as stack:
        yield start
