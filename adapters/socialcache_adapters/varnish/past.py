"""What the log still holds of the time before it was followed."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import accumulate

from . import records
from .describe import Records
from .log import Log
from .objects import Object, Purge

_WAIT = 0.002
_IDS_A_LOOK = 2000


class Past:
    """The fetches that began after ``since``, and all bans and purges."""

    def __init__(self, since: float) -> None:
        self.unstored: set[str] = set()
        """The ids that were banned, or that take no room."""
        self.purges: list[Purge] = []
        self._since = since
        self._objects: dict[str, Object] = {}  # By id, least recently used first.

    def read(self, workdir: str) -> Iterator[None]:
        """Read the log, a little at a time."""
        reader = records.Reader(self)
        with closing(Log(workdir, records.options(trace_time=False), past=True)) as log:
            while log.status is None:
                reader.read(log.read(_WAIT)[0])
                yield

    def latest(self, room: float) -> list[Object]:
        """Return the objects that an LRU with so much room would still have, oldest first."""
        objects = [each for each in self._objects.values() if each.id not in self.unstored]
        totals = accumulate(each.cost for each in reversed(objects))
        return objects[sum(total > room for total in totals) :]

    def hit(self, id: str, record: str) -> None:
        if id in self._objects:
            self._objects[id] = self._objects.pop(id)

    def fetched(self, fetch: records.Fetch) -> None:
        if fetch.stored is None:
            self.unstored.add(fetch.id)
        elif fetch.stored.started > self._since:
            self._objects[fetch.id] = fetch.stored._replace(written=fetch.stored.started)

    def banned(self, id: str) -> None:
        self.unstored.add(id)

    def purged(self, purge: Purge) -> None:
        self.purges.append(purge)

    def evicted(self, id: str) -> None:
        pass

    def trace_time(self, text: str) -> None:
        pass


class Strangers:
    """The objects that were hit, but whose fetches were never seen. Their hits describe them."""

    def __init__(self, workdir: str) -> None:
        self.ids: set[str] = set()
        self._workdir = workdir
        self._log: Log | None = None
        self._hits: dict[str, Records] = {}
        self._look_at = 0.0

    def look_up(self, is_new: Callable[[str], bool]) -> Iterator[Object]:
        """Yield those that have been found since the last call, without waiting."""
        now = time.monotonic()
        if self._log is None and self.ids and now >= self._look_at:
            asked = [self.ids.pop() for _ in range(min(len(self.ids), _IDS_A_LOOK))]
            if ids := list(filter(is_new, asked)):
                self._log = Log(self._workdir, records.hit_options(ids), past=True)
                self._hits, self._look_at = {}, now
        if self._log:
            found = records.from_hits(self._log.read()[0], self._hits)
            yield from (stored for stored in found if is_new(stored.id))
            if self._log.status is not None:
                # A look reads the whole log, so looks may take only a fifth of the time.
                self._look_at = now + 4 * (now - self._look_at)
                self.close()

    def close(self) -> None:
        """End any look."""
        if self._log:
            self._log.close()
            self._log = None
