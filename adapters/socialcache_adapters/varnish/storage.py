"""What Varnish's own counters say of its storage."""

import os
import subprocess
from pathlib import Path
from typing import NamedTuple

from .log import tool

_SHARE = 0.99  # The rest is for what is fetched between a fill and the eviction that it causes.
_FADE = 0.99
_PATIENCE = 5


class Storage(NamedTuple):
    """All of Varnish's storages but Transient, taken together."""

    child: str
    """Tells this run of Varnish's child process from any other. Ids start again with each."""
    size: int | None
    """None if one of them has no limit."""
    used: int
    objects: int
    nuked: int
    """How many objects Varnish's own LRU has evicted."""

    @property
    def room(self) -> int:
        """The bytes that Varnish should have in use."""
        assert self.size is not None
        return int(self.size * _SHARE)

    def uncounted(self, held_bytes: float, held_objects: int, before: float) -> float:
        """Return the bytes in use beyond those that a policy counts, for which it must leave room.

        They are negative after purges that the log does not show, and positive where Varnish took
        more than it needed, as it may for a body that it compresses. But if Varnish has more
        objects than the policy, they may be old ones that nobody asks for. Those must not crowd the
        policy out, so the figure from ``before`` fades until Varnish's own LRU has taken them.
        """
        excess = self.used - held_bytes
        return excess if self.objects <= held_objects else min(excess, max(before, 0) * _FADE)


def read_storage(workdir: str) -> Storage | None:
    """Return the counters, or None if no Varnish that this user may read is running."""
    command = [tool("varnishstat"), "-n", workdir, "-t", "0", "-1"]
    command += ["-f", "SM?.*.g_*", "-f", "MAIN.n_lru_nuked", "-f", "MAIN.n_object"]
    try:
        # The index of the child's shared memory starts with its process id and the time.
        with Path(workdir, "_.vsm_child", "_.index").open("rb") as index:
            child = os.fsdecode(index.readline()).strip()
        printed = subprocess.run(command, capture_output=True, timeout=_PATIENCE).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    rows = (line.split() for line in os.fsdecode(printed).splitlines())
    counters = {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}
    stores = [name.removesuffix(".g_space") for name in counters if name.endswith(".g_space")]
    stores = [store for store in stores if not store.endswith(".Transient")]
    if not stores or "MAIN.n_lru_nuked" not in counters:
        return None
    used = sum(counters[f"{store}.g_bytes"] for store in stores)
    free = {store: counters[f"{store}.g_space"] for store in stores}
    # Only a file, which is given out in pages, is likely to be full to the last byte.
    limited = all(space or store.startswith("SMF.") for store, space in free.items())
    size = used + sum(free.values()) if limited else None
    # Most of Transient's objects are marks of what cannot be cached, with one allocation each.
    objects = counters["MAIN.n_object"] - counters.get("SMA.Transient.g_alloc", 0)
    return Storage(child, size, used, objects, counters["MAIN.n_lru_nuked"])
