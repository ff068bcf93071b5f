"""Varnish as a host: what the policy evicts is removed, and so is what an operator purges."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack
from heapq import nlargest
from typing import Any

from cachetools import FIFOCache
from sortedcontainers import SortedList

from socialcache.errors import InputError

from ..sidecar.evictor import Settings
from ..sidecar.host import Warnings
from ..sidecar.target import Target, parse_target
from .follower import Follower
from .objects import Object, Purge
from .purger import Purger, RefusedError, UnservedError
from .records import Fetch
from .storage import Storage

_PROBE_WITHIN = 10.0
_RETRY_AFTER = 1.0
_FAULT_LASTS = 60.0
_MOST_KEPT = 2**16
_SITES_TRIED = 8


class Varnish(Follower):
    """Keeps Varnish's storage within the capacity."""

    def __init__(
        self, settings: Settings, warn: Warnings, workdir: str, limit: float | None, purger: Purger
    ) -> None:
        self._purger = purger
        self._purges: SortedList[Any] = SortedList()  # For the fetches that were in flight.
        self._unremoved: list[Object] = []
        # By an object's id: the ids of the older copies that it hides, and when they are gone.
        self._hidden: FIFOCache[str, dict[str, float]] = FIFOCache(_MOST_KEPT)
        self._probed = False
        self._awaited: set[str] = set()  # The ids of probes that the log has yet to show.
        self._retry_at = self._fault_until = self._uncounted = 0.0
        self._purge_trouble = self._fault = ""
        with ExitStack() as stack:
            stack.callback(purger.close)
            _lock(workdir, stack)
            _check(purger)
            super().__init__(settings, warn, workdir, limit)
            self._resources = stack.pop_all()

    @property
    def trouble(self) -> str | None:
        if trouble := super().trouble or self._purge_trouble:
            return trouble
        if not self._probed:
            return "nothing sent to --listen shows in the log, so check that it is --workdir's"
        return self._fault if time.monotonic() < self._fault_until else None

    def follow(self) -> bool:
        behind = super().follow()
        if self._unremoved or self._purge_trouble or not self._probed:
            self._send()
        return behind

    def load(self) -> Iterator[None]:
        deadline = time.monotonic() + _PROBE_WITHIN
        while self._log and not (
            self._probed or self._purge_trouble or time.monotonic() > deadline
        ):
            self._retry_at = 0.0
            time.sleep(0.02)
            yield
        yield from super().load()

    def remove(self, objects: dict[str, Object]) -> None:
        for stored in objects.values():
            self._catalog.discard(stored.id)
            # Without tags a variant cannot go alone, so it waits for the others.
            siblings = (other.key == stored.key for other in self._catalog.at(stored.url))
            if stored.removal == "tag" or not any(siblings):
                self._queue(stored)
        self._send()

    def purge(self, target: str) -> Iterator[int]:
        if not (self._log and self._probed):
            raise OSError(self.trouble)
        wanted = parse_target(target)
        yield from self._catch_up()
        purges = self._ban(wanted)
        self._purges.update(purges)
        objects = {stored.id: stored for purge in purges for stored in self._covered(purge)}
        if wanted.prefix and any(stored.removal == "unmarked" for stored in objects.values()):
            raise OSError(
                "some objects there are older than our lines in the VCL, so only varnishadm's ban"
                " or a restart of Varnish takes them by a prefix"
            )
        if not objects:
            self._check_site(purges[0])
        for stored in objects.values():
            self.banned(stored.id)
            self._queue(stored)
            yield 1
        self._send()

    def close(self) -> None:
        super().close()
        self._resources.close()

    def fetched(self, fetch: Fetch) -> None:
        if stored := fetch.stored:
            if stored.removal == "unmarked":
                self._report(
                    "Varnish stores objects without our marks, so include the lines of"
                    " --print-config before any sub of your own, and leave the headers they set",
                    stored,
                )
            # A ban passes over an object whose headers have not yet come.
            if any(purge.covers(stored) for purge in self._purges.irange((stored.started,))):
                self._queue(stored)
                fetch = fetch._replace(stored=None)
        super().fetched(fetch)

    def evicted(self, id: str) -> None:
        self._probed = True
        self._awaited.discard(id)

    def purged(self, purge: Purge) -> None:
        self._purges.add(purge)
        del self._purges[:-_MOST_KEPT]
        for stored in self._covered(purge):
            if stored.removal == "tag":  # By now any other way might take its successor.
                self._queue(stored)
        super().purged(purge)

    def _catch_up(self) -> Iterator[int]:
        """Read the log up to the present, which varnishlog passes on only after a while."""
        probe, deadline = self._purger.probe(), time.monotonic() + _PROBE_WITHIN
        self._awaited.add(probe)
        while probe in self._awaited and time.monotonic() < deadline:
            time.sleep(0.001)
            self.follow()
            yield 0
        self._awaited.discard(probe)

    def _ban(self, wanted: Target) -> list[Purge]:
        """Have Varnish ban a URL, and return what its VCL made of that."""
        if wanted.site:
            return self._purger.purge(wanted)
        # The VCL may tidy each site's URLs in its own way, or serve none but its own sites.
        sites, purges = self._catalog.sites, []
        for site in ("", *nlargest(_SITES_TRIED, sites, key=sites.__getitem__)):
            try:
                purges += self._purger.purge(wanted._replace(site=site))
            except UnservedError as error:
                refusal = error
        if not purges:
            raise refusal
        return purges

    def _check_site(self, purge: Purge) -> None:
        """Raise OSError if a purge that found nothing seems to have missed by its site's name."""
        other = next(self._catalog.at(purge.url, prefix=purge.prefix), None)
        if other and purge.site and purge.site not in self._catalog.sites:
            raise OSError(
                f"Varnish has stored nothing for {purge.site}. It has, for example,"
                f" {other.site + other.url!a}: name that site, or give the path alone"
            )

    def _note(self, stored: Object) -> None:
        # With hash_always_miss, Varnish keeps the old copy, and serves it if the new one goes.
        known = self.evictor.peek(stored.name)
        if known and known.removal == "tag" and known.stale > stored.started:
            older = self._hidden.pop(known.id, {}) | {known.id: known.gone}
            self._hidden[stored.id] = {id: end for id, end in older.items() if end > stored.started}
        super()._note(stored)

    def _queue(self, stored: Object) -> None:
        for id in filter(self._catalog.is_new, self._hidden.pop(stored.id, {})):
            self._queue(stored._replace(id=id, removal="tag"))
        if stored.removal not in ("none", "unmarked"):  # Those are left to Varnish's own LRU.
            self._catalog.ignored[stored.id] = None
            self._unremoved.append(stored)

    def _send(self) -> None:
        """Remove what is queued, once a probe has shown that --listen is the Varnish of the log."""
        if self._log is None or time.monotonic() < self._retry_at:
            return
        objects = [
            stored
            for stored in (self._unremoved if self._probed else ())
            if stored.removal == "tag" or not self.evictor.peek(stored.name)
        ]
        try:
            if self._purge_trouble or not self._probed:
                self._purger.probe()
            missed = self._purger.evict(objects)
        except OSError as error:
            self._purge_trouble = f"cannot evict: {error}"
            self.warn("cannot evict", str(error))
        else:
            self._purge_trouble = ""
            for stored in missed:
                self._catalog.ignored.pop(stored.id, None)
                self._report(
                    "your VCL changes Varnish's key, so evicting needs varnish-modules: replace our"
                    " part of it with the lines that --print-config prints without --upstream",
                    stored,
                )
            if self._probed:
                self._unremoved.clear()
                return
        self._retry_at = time.monotonic() + _RETRY_AFTER
        del self._unremoved[:-_MOST_KEPT]  # Varnish's own LRU will take them.

    def _report(self, fault: str, stored: Object) -> None:
        self._fault, self._fault_until = fault, time.monotonic() + _FAULT_LASTS
        self.warn(fault, ascii(stored.url))

    def _capacity(self, storage: Storage) -> float:
        held = self.evictor.held
        self._uncounted = storage.uncounted(held.currsize, len(held), self._uncounted)
        capacity = max(int(storage.room - self._uncounted), 1)
        return min(capacity, self._limit or capacity)

    def _start_empty(self) -> None:
        super()._start_empty()
        self._unremoved.clear()
        self._hidden.clear()
        self._probed = False


def _check(purger: Purger) -> None:
    try:
        purger.probe()
    except RefusedError as error:
        raise InputError(str(error)) from None
    except OSError:
        pass  # Varnish may start later.


def _lock(workdir: str, stack: ExitStack) -> None:
    descriptor = os.open(workdir, os.O_RDONLY | os.O_DIRECTORY)
    stack.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"another process is already following {workdir}") from None
