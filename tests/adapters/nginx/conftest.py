import itertools
import math
from contextlib import ExitStack

import pytest

from socialcache.policies import table
from socialcache_adapters.nginx import host, zones
from socialcache_adapters.nginx.dry_run import DryRun
from socialcache_adapters.nginx.folder import Folder
from socialcache_adapters.sidecar.evictor import Settings
from socialcache_adapters.sidecar.host import Warnings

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

    def get(self, *args, **options):
        response = super().get(*args, **options)
        super().get("/done")  # nginx ends a request before it reads the connection's next.
        if self.host:
            self.finish()
        return response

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
