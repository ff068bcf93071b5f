"""What the tests of chains share."""

import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pytest

from socialcache.topology import Topology

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it reads processes from /proc")


def unshaped(topology):
    """Return the topology with links that cost no time."""
    return Topology(replace(node, delay=0, rate=float("inf")) for node in topology.nodes.values())


def served_by(response):
    """Return the name of the cache that hit, or "origin"."""
    name, _, status = response.headers["Cache-Status"].split(",")[0].partition(";")
    return name if "hit" in status else "origin"


@contextmanager
def command(*arguments, **options):
    """Run ``socialcache`` in the background."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    argv = [sys.executable, "-m", "socialcache", *map(str, arguments)]
    with subprocess.Popen(argv, start_new_session=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def processes():
    """Return the parent of each living process."""
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, parent = path.read_text().rpartition(")")[2].split()[:2]
            if state != "Z":
                parents[int(path.parent.name)] = int(parent)
    return parents


def descendants(pid):
    parents, found = processes(), {pid}
    while more := {child for child, parent in parents.items() if parent in found} - found:
        found |= more
    return found - {pid}


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
