"""Follows Varnish, and tells the policy what it stores and serves. That is all of a dry run."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..sidecar.evictor import Settings
from ..sidecar.host import Host, Warnings
from . import records
from .log import Log
from .objects import Catalog, Object, Purge
from .past import Past, Strangers
from .storage import Storage, read_storage

_POLL_EVERY = 1.0


class Follower(Host[Object]):
    """``limit`` is the operator's capacity, if the policy is not to have all the storage."""

    grace = 0.05  # Varnish wakes the waiting requests as soon as a fetch has its headers.

    def __init__(
        self, settings: Settings, warn: Warnings, workdir: str, limit: float | None
    ) -> None:
        super().__init__(settings, warn, workdir)
        self._workdir, self._limit = workdir, limit
        self._storage: Storage | None = None
        self._child = ""
        self._log: Log | None = None
        self._poll_at = self._nuked_at = self._saved_until = 0.0
        self._reader = records.Reader(self)
        self._catalog, self._strangers = Catalog(), Strangers(workdir)
        self._waiters = Counter[str]()  # The hits that were logged before their objects' fetches.
        self._poll()
        self.missed_lines = False

    @property
    def trouble(self) -> str | None:
        if self._storage is None:
            return f"no Varnish that this user may read runs in {self._workdir}"
        if self._storage.size is None and self._limit is None:
            return "Varnish's storage has no limit, so give --capacity"
        return None if self._log else "cannot follow Varnish's log"

    @property
    def blind(self) -> bool:
        return self._log is None or not (self._limit or (self._storage and self._storage.size))

    def follow(self) -> bool:
        if time.monotonic() >= self._poll_at:
            self._poll()
        if (log := self._log) is None:
            return False
        lines, said = log.read()
        self._reader.read(lines)
        if "overrun" in said:
            self.warn("too far behind Varnish, so skipped requests", "raise its vsl_space")
            self._reader, self.missed_lines = records.Reader(self), True
        elif "abandoned" in said or log.status is not None:
            self.warn("lost Varnish's log", ascii(said.strip() or "varnishlog has exited")[1:-1])
            self._close_log()
        for id, name in self._catalog.expired(time.time()):
            self._lose(id, name)
        for stored in self._strangers.look_up(self._catalog.is_new):
            self._find(self._apart(stored), recent=True)
        return log.behind

    def load(self) -> Iterator[None]:
        """Find the objects that were saved, or that the log shows. Hits show any others."""
        yield from self.restore()
        while self._log and not self._log.attached:  # So that the past reaches the present.
            time.sleep(0.002)
            yield
        past = Past(self._saved_until)
        yield from past.read(self._workdir)
        for stored in past.latest((self._storage and self._storage.size) or math.inf):
            known = self.evictor.peek(stored.name)
            if self._catalog.is_new(stored.id) and not (known and known.started > stored.started):
                self._find(stored)
            yield
        for id in past.unstored:
            self.banned(id)
        for purge in past.purges:
            self.purged(purge)
            yield

    def sweep(self) -> Iterator[None]:
        """Forget the evicted objects that neither Varnish nor its LRU is likely to have."""
        saving, by_id = self.evictor.saving, self._catalog.by_id
        self._waiters.clear()
        if self.evictor.settings.dry_run:
            room = 2 * saving.capacity
            for stored in reversed(list(by_id.values())):
                room -= stored.cost
                if room < 0 and stored.name not in self.evictor.held:
                    self._catalog.discard(stored.id)
                yield
        self._catalog.compact(saving.holds)

    def record(self, name: str, stored: Object) -> Any:
        return self._child, *stored

    def revive(self, name: str, record: Any) -> Object | None:
        child, *values, hints = record
        if child != self._child:
            return None
        stored = Object._make([*values, tuple(map(tuple, hints))])
        self._saved_until = max(self._saved_until, stored.started)
        if not self._catalog.is_new(stored.id) or self.evictor.peek(name):
            return None
        self._note(stored)
        return stored

    def close(self) -> None:
        self._close_log()
        super().close()

    def hit(self, id: str, record: str) -> None:
        self.requests["hit"] += 1
        if stored := self._catalog.by_id.get(id):
            if not self.evictor.hit(stored.name):
                self.evictor.request(stored.name, stored, stored.fields, fetched=False)
        elif id not in self._catalog.ignored:
            self._waiters[id] += 1
            # The record of an object that is still coming is longer, and a stale one's is negative.
            if record.count(" ") == 3 and " -" not in record:
                self._strangers.ids.add(id)

    def fetched(self, fetch: records.Fetch) -> None:
        if fetch.result:
            self.requests[fetch.result] += 1
        waiters = self._waiters.pop(fetch.id, 0)
        if (stored := fetch.stored) is None:
            if fetch.result != "pass":
                self._catalog.ignored[fetch.id] = None
            return
        self._drop(fetch.id)  # Ids wrap round, and the log's past overlaps its present.
        self.upstream_bytes += stored.size * fetch.pulled
        known, evictor = self.evictor.peek(stored.name), self.evictor
        replaced = fetch.pulled and self._must_fetch(stored, known)
        self._note(stored)
        evictor.request(stored.name, stored, stored.fields, fetched=fetch.pulled, replaced=replaced)
        for _ in range(waiters):
            if not evictor.hit(stored.name):
                evictor.request(stored.name, stored, stored.fields, fetched=False, waited=True)

    def banned(self, id: str) -> None:
        self._drop(id)
        self._catalog.ignored[id] = None

    def purged(self, purge: Purge) -> None:
        for stored in self._covered(purge):
            self.banned(stored.id)

    def evicted(self, id: str) -> None:
        pass

    def trace_time(self, text: str) -> None:
        self.evictor.set_trace_time(text.encode("latin-1"))

    def _covered(self, purge: Purge) -> list[Object]:
        return list(filter(purge.covers, self._catalog.at(purge.url, prefix=purge.prefix)))

    def _must_fetch(self, stored: Object, known: Object | None) -> bool:
        """Say whether any cache would have had to fetch an object that it may have held."""
        if known and known.stale < stored.started + 1:
            return True
        if self.evictor.settings.dry_run:  # Varnish's LRU had room for it, and yet it fetched.
            return self.evictor.saving.holds(stored.name)
        # If Varnish's LRU has not taken what we kept, then a purge has.
        return known is not None and self._nuked_at < known.started

    def _note(self, stored: Object) -> None:
        """Put an object in the catalog, in place of the one that had its name."""
        if known := self.evictor.peek(stored.name):
            self._catalog.discard(known.id)
        self._catalog.add(stored)

    def _find(self, stored: Object, *, recent: bool = False) -> None:
        if stored.gone > time.time():
            self._note(stored)
            self.evictor.find(stored.name, stored, stored.fields, recent=recent)

    def _drop(self, id: str) -> None:
        """Note that Varnish has lost an object, as it would have under any policy."""
        if stored := self._catalog.by_id.get(id):
            self._lose(id, stored.name)

    def _lose(self, id: str, name: str) -> None:
        self._catalog.discard(id)
        if (known := self.evictor.peek(name)) is None or known.id == id:
            self.evictor.forget(name)

    def _apart(self, stored: Object) -> Object:
        """Give an object a name of its own, if Varnish has another by its name."""
        if self.evictor.peek(stored.name) is None:
            return stored
        if self.evictor.settings.dry_run and not stored.key:
            self.warn(
                "the saving is rough, as Varnish's key has more than the host and URL",
                "include the lines of --print-config to make it exact",
            )
        return stored._replace(name=stored.id)

    def _poll(self) -> None:
        """Read Varnish's counters. They tell of its storage, and of a restart."""
        self._poll_at = time.monotonic() + _POLL_EVERY
        before, self._storage = self._storage, read_storage(self._workdir)
        if (storage := self._storage) is None:
            return
        if storage.child != self._child:
            self._child = storage.child
            self._start_empty()
        elif before and storage.nuked > before.nuked:
            self._nuked_at = time.time()
        if self._log is None:
            options = records.options(trace_time=self.evictor.settings.trace_time)
            self._log, self._reader = Log(self._workdir, options), records.Reader(self)
            self.missed_lines = True
        if storage.size is not None:
            self.evictor.resize(self._capacity(storage), storage.size)

    def _capacity(self, storage: Storage) -> float:
        return self._limit or storage.room

    def _start_empty(self) -> None:
        self._close_log()
        for _, name in self._catalog.expired(math.inf):
            self.evictor.forget(name)
        self._catalog, self._strangers = Catalog(), Strangers(self._workdir)
        self._waiters.clear()

    def _close_log(self) -> None:
        if self._log:
            self._log.close()
            self._log = None
        self._strangers.close()
