"""The stored responses by URL. A policy alone decides which of them stay."""

import logging
import time
from dataclasses import dataclass

from socialcache import Hint, header
from socialcache.capacity import Capacity
from socialcache.policies.table import Spec

from ..http.fields import Fields
from ..http.messages import Request
from ..http.storing import Stored
from .body import Body, DamagedError
from .changes import Changes
from .disk import Folder
from .room import Room

ENTRY_BYTES = 2048
"""What an entry counts for beside its body, unless its key and fields exceed 1,024 bytes."""

_BOOKKEEPING = 1024
_MOST_VARIANTS = 32

logger = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class Entry:
    """A stored response."""

    key: str
    stored: Stored
    body: Body

    def cost(self) -> int:
        """Return the bytes that it counts for under a byte limit."""
        text = len(self.key) + len(self.stored.url) + len(self.stored.head)
        return self.body.size + max(ENTRY_BYTES, _BOOKKEEPING + text)


class Store:
    """Responses in memory, or in a folder. Only ``use``, ``put`` and ``refresh`` count as a use."""

    def __init__(
        self,
        spec: Spec,
        capacity: Capacity,
        *,
        max_object: float | None,
        max_boost: float,
        folder: Folder | None = None,
    ) -> None:
        self.room = Room(capacity, max_object, folder.new_body if folder else Body)
        self.changes = Changes()
        self.time: float | None = None
        """If set, what the policy's clock reads in place of the real time."""
        self.size = 0
        self.evictions = 0
        self._selective = spec.selective
        self._max_boost = max_boost
        self._folder = folder
        self._variants: dict[str, list[Entry]] = {}
        self._policy = spec.build(
            capacity.limit, Entry.cost if capacity.in_bytes else None, self.now, self._evicted
        )
        if folder:
            self._load(folder)

    def __len__(self) -> int:
        return len(self._policy)

    def now(self) -> float:
        """Return the time on the policy's clock."""
        return time.time() if self.time is None else self.time

    def variants(self, url: str) -> list[Entry]:
        """Return a URL's entries, the latest first."""
        return self._variants.get(url, [])[::-1]

    def find(self, request: Request) -> Entry | None:
        """Return the latest entry that a request selects, however stale."""
        for entry in self.variants(request.url):
            if entry.stored.matches(request):
                return entry
        return None

    def hint(self, fields: Fields, size: int, *, upload: bool = False) -> Hint:
        """Return what a response's fields tell the policy, with the boost clamped."""
        priority = header.decode(fields.get(header.NAME.lower()), self._max_boost)
        if priority is None:
            return Hint(size=size, upload=upload)
        age = max(self.now() - priority.posted, 0.0)
        return Hint(priority.boost, age=age, size=size, upload=upload)

    def use(self, entry: Entry) -> None:
        """Count a hit, if the entry is still here."""
        if self._holds(entry):
            self._policy.get(entry.key)
            entry.body.touch(self.now())

    def put(
        self, request: Request, stored: Stored, body: Body, *, upload: bool = False
    ) -> Entry | None:
        """Offer a whole body, in use, in place of what the request selects; None if refused."""
        while old := self.find(request):
            self.remove(old)
        body.save(stored)
        return self._admit(stored, body, upload=upload, selective=self._selective)

    def refresh(self, entry: Entry, stored: Stored) -> None:
        """Give an entry, whose body is in use, the head that a validation has brought."""
        if not self._holds(entry):
            return
        try:
            entry.body.save(stored)
        except OSError:
            self.remove(entry)
            raise
        renewed = Entry(stored.key, stored, entry.body)
        if (renewed.key, renewed.cost()) == (entry.key, entry.cost()):
            entry.stored = stored
            self._policy.rehint(entry.key, self.hint(stored.response.fields, entry.body.size))
            self.use(entry)
        else:
            del self._policy[entry.key]
            self._unlist(entry)
            self._admit(stored, entry.body)

    def remove(self, entry: Entry) -> None:
        """Remove an entry, if it is still here."""
        if self._holds(entry):
            self._unlist(entry)
            entry.body.drop()
            del self._policy[entry.key]

    def invalidate(self, url: str, *, durably: bool = False) -> int:
        """Remove a URL's variants, void those being fetched, and return how many were here."""
        self.changes.add(url)
        entries = self.variants(url)
        for entry in entries:
            self.remove(entry)
        # Even with none here, a loss of power could undo the eviction of one.
        if self._folder and (entries or durably):
            self._folder.sync()
        return len(entries)

    def _holds(self, entry: Entry) -> bool:
        return entry in self._variants.get(entry.stored.url, ())

    def _admit(
        self, stored: Stored, body: Body, *, upload: bool = False, selective: bool = False
    ) -> Entry | None:
        entry = Entry(stored.key, stored, body)
        for place, old in enumerate(self.variants(stored.url), 1):
            if old.key == entry.key or place >= _MOST_VARIANTS:
                self.remove(old)
        hint = self.hint(stored.response.fields, body.size, upload=upload)
        if not self._policy.put(entry.key, entry, hint, selective=selective):
            body.drop()
            return None
        self._variants.setdefault(stored.url, []).append(entry)
        self.size += entry.cost()
        body.kept = True
        body.touch(self.now())
        return entry

    def _evicted(self, key: str, entry: Entry) -> None:
        self.evictions += 1
        self._unlist(entry)
        entry.body.drop()

    def _unlist(self, entry: Entry) -> None:
        variants = self._variants[entry.stored.url]
        variants.remove(entry)
        if not variants:
            del self._variants[entry.stored.url]
        self.size -= entry.cost()
        entry.body.kept = False
        self.room.evicted(entry.body)

    def _load(self, folder: Folder) -> None:
        """Replay the last use of each file, so that the policy gives it its old priority."""
        damaged = 0
        for self.time, body in folder.scan():
            with body:
                try:
                    self._admit(body.load(), body)
                except DamagedError:
                    damaged += 1
                    body.drop()
        self.time = None
        if damaged:
            logger.warning("removed %d unfinished or damaged files from the store", damaged)
