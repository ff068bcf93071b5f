import itertools
from contextlib import ExitStack, closing

import pytest

from socialcache.policies import table
from socialcache_adapters.nginx.evictor import Evictor
from socialcache_adapters.nginx.folder import Folder, parse_levels
from socialcache_adapters.nginx.log import Log

from .rig import Nginx, wait_for


class Stepped(Nginx):
    """nginx, and an evictor in this process that deals with each request before the next."""

    def attach(self, capacity, spec, levels, **options):
        self.warnings = []
        self.folder = Folder(self.cache, parse_levels(levels), self.warn)
        self.evictor = Evictor(self.folder, spec, capacity, self.warn, **options)
        list(self.evictor.rebuild())

    def warn(self, kind, instance):
        self.warnings.append(kind)

    def get(self, *args, lost=False, **options):
        response, lines = super().get(*args, **options), []
        wait_for(lambda: lines.extend(self.followed.read()) or lines, pause=0.0001)
        if not lost:
            self.evictor.observe(lines)
        return response

    def hits(self, paths):
        return [self.get(f"/{path}").hit for path in paths]

    def agrees(self):
        """Say whether the policy holds exactly the folder's files, at their sizes."""
        held = {name: file.size for name, file in self.evictor.files.items()}
        return held == {path[-32:]: size for path, size in self.files().items()}


@pytest.fixture
def stepped(tmp_path):
    """Start a ``Stepped``. By default it has room for three of the origin's default objects."""
    numbers = itertools.count()

    def start(capacity=5000, policy="lru", levels="1:2", printing=(), edits=(), **options):
        prefix = tmp_path / str(next(numbers))
        prefix.mkdir()
        arguments = "--capacity", f"{capacity}B", "--levels", levels
        if "--backstop" not in printing:
            printing = "--backstop", "1GB", *printing
        edits = (" buffer=64k flush=5ms", ""), *edits
        nginx = stack.enter_context(Stepped(prefix, *arguments, printing=printing, edits=edits))
        spec = table.lookup(policy) if isinstance(policy, str) else policy
        nginx.attach(capacity, spec, levels, **options)
        nginx.followed = stack.enter_context(closing(Log(nginx.log, nginx.warn)))
        return nginx

    with ExitStack() as stack:
        yield start
