"""The stored responses by URL. A policy alone decides which of their slices stay."""

import time
from operator import attrgetter
from typing import Any

from socialcache import Hint
from socialcache.capacity import Capacity
from socialcache.policies.table import Spec

from ..http.fields import Fields
from ..http.hints import read_hint
from ..http.messages import Request
from ..http.partial import Version
from ..http.storing import Stored
from ..learning import Learning
from ..saving import Saving
from .allocator import Allocator
from .body import Body, Record
from .disk import Folder, is_shortage
from .entry import ENTRY_BYTES, Entry, Slice, key_of, overhead
from .index import Index
from .invalidations import Invalidations
from .loading import Loading

__all__ = ["ENTRY_BYTES", "Store"]

_MOST_VARIANTS = 32
# A store of about a thousand files is warm from the first request.
_FIRST_STEPS = 2000


class Store:
    """Responses in memory, or in a folder. Only ``use`` and ``put`` count as a use.

    An entry is here for as long as the policy holds a slice of it.
    """

    def __init__(
        self,
        spec: Spec,
        capacity: Capacity,
        *,
        max_object: float | None,
        max_boost: float,
        folder: Folder | None = None,
        saving: Saving | None = None,
    ) -> None:
        self.allocator = Allocator(capacity, max_object, folder.new_body if folder else Body)
        self.folder = folder
        self.index = Index()
        self.invalidations = Invalidations()
        self.time: float | None = None
        """If set, what the policy's clock reads in place of the real time."""
        self.size = 0
        self.evictions = 0
        self.saving = saving
        self.loading = Loading(folder) if folder else None
        """Until this is None, ``load_next`` has more to do."""
        self._in_bytes = capacity.in_bytes
        self._selective = spec.selective
        self._max_boost = max_boost
        self._policy = spec.build(
            capacity.limit,
            attrgetter("cost") if capacity.in_bytes else None,
            self._clock,
            self._evicted,
        )
        self.learning = Learning(self._policy, folder.path / "learning.json") if folder else None
        if folder:
            for _ in range(_FIRST_STEPS):
                self.load_next()

    def __len__(self) -> int:
        return len(self._policy)

    def now(self) -> float:
        """Return the time on the policy's clock."""
        return time.time() if self.time is None else self.time

    def variants(self, url: str) -> list[Entry]:
        """Return a URL's entries, the latest first."""
        return self.index.variants(url)

    def find(self, request: Request, version: Version | None = None) -> Entry | None:
        """Return the latest entry that a request selects, however stale; or only one version."""
        for entry in self.variants(request.url):
            if version in (None, entry.version) and entry.stored.matches(request):
                return entry
        return None

    def hint(self, fields: Fields, size: int, *, at: float | None = None, **more: Any) -> Hint:
        """Return what a response's fields tell the policy, now or ``at`` another time."""
        return read_hint(fields, at or self.now(), size=size, max_boost=self._max_boost, **more)

    def use(self, part: Slice, *, sent: bool = True) -> None:
        """Count a hit, if the slice is still here. ``sent`` is false if only a head was wanted."""
        if part.is_held:
            self._policy.get(part.key)
            part.entry.hits += 1
            self._touch(part)
            if self.saving and sent:
                self.saving.hit(part.key, part.body.size, part.cost if self._in_bytes else 1)
            elif self.saving:
                self.saving.touch(part.key)

    def put(
        self, request: Request, record: Record, body: Body, *, upload: bool = False
    ) -> Slice | None:
        """Offer a finished body, which is in use; None if it is refused.

        It replaces whatever the request selects, but for other slices of the same version.
        """
        for old in self.variants(record.stored.url):
            if old.stored.matches(request) and not old.takes(record):
                self.remove(old)
            elif self.saving and old.takes(record) and record.offset in old.slices:
                self.saving.discard(key_of(record))  # Upstream would have sent it to LRU again too.
        self._note_replaced(record.stored.url)
        self._follow(record, body, fetched=not upload)
        body.save(record)
        part = self._admit(record, body, upload=upload, selective=self._selective)
        if part:
            self._touch(part)
        return part

    def refresh(self, entry: Entry, stored: Stored) -> None:
        """Give an entry the head that a validation has brought."""
        parts = list(entry.slices.values())
        if not parts:
            return
        # One file is enough, since the latest head among an object's slices counts for them all.
        with parts[0].body as body:
            try:
                body.save(Record(stored, entry.version, parts[0].offset))
            except OSError as error:
                if not is_shortage(error):
                    self.remove(entry)
                raise
        if (stored.key, overhead(stored)) == (entry.stored.key, overhead(entry.stored)):
            entry.stored, fields = stored, stored.response.fields
            for part in parts:
                self._policy.rehint(part.key, self.hint(fields, part.body.size, offset=part.offset))
            return
        for part in parts:
            del self._policy[part.key]
            self._unlist(part)
        for part in parts:
            self._admit(Record(stored, entry.version, part.offset), part.body)

    def remove(self, entry: Entry) -> None:
        """Remove what is still here of an entry."""
        self._note_replaced(entry.stored.url)
        for part in list(entry.slices.values()):
            self.discard(part)

    def discard(self, part: Slice) -> None:
        """Remove a slice, if it is still here."""
        if part.is_held:
            self._unlist(part)
            part.body.drop()
            del self._policy[part.key]
            if self.saving:
                self.saving.discard(part.key)

    def load_next(self) -> None:
        """Take one small step in loading the folder.

        The policy's clock replays each file's last use, which gives it its old priority. As that
        clock cannot go back and forth, what clients use meanwhile is used again at the end.
        """
        if not self.loading:
            return
        if found := self.loading.step():
            record, body = found
            url = record.stored.url
            current = any(entry.takes(record) for entry in self.variants(url))
            if current or url not in self.loading.replaced:
                self._follow(record, body, fetched=False)
                self._admit(record, body, at=self.loading.time)
            else:
                body.drop()
        elif self.loading.done:
            used, self.loading = self.loading.used, None
            for part in used:
                self._policy.get(part.key)

    def _clock(self) -> float:
        return self.loading.time if self.loading else self.now()

    def _note_replaced(self, url: str) -> None:
        if self.loading:
            self.loading.replaced.add(url)

    def _touch(self, part: Slice) -> None:
        part.body.touch(self.now())
        if self.loading:
            self.loading.used[part] = None

    def _follow(self, record: Record, body: Body, *, fetched: bool) -> None:
        """Offer a body to the LRU against which the saving is measured."""
        if self.saving:
            cost = body.size + overhead(record.stored) if self._in_bytes else 1
            if fetched:
                self.saving.miss(key_of(record), body.size, cost)
            else:
                self.saving.store(key_of(record), cost)

    def _admit(
        self,
        record: Record,
        body: Body,
        *,
        upload: bool = False,
        selective: bool = False,
        at: float | None = None,
    ) -> Slice | None:
        stored, _, offset = record
        entry = self._entry_for(record, body)
        if offset in entry.slices:
            body.drop()
            return entry.slices[offset]
        key = key_of(record)
        part = Slice(entry, offset, body, key, body.size + overhead(stored))
        hint = self.hint(stored.response.fields, body.size, upload=upload, offset=offset, at=at)
        if not self._policy.put(key, part, hint, selective=selective):
            body.drop()
            return None
        if not entry.slices:
            self.index.add(entry)
        entry.slices[offset] = part
        self.size += part.cost
        body.kept = True
        return part

    def _entry_for(self, record: Record, body: Body) -> Entry:
        """Return the entry that a body belongs to, or else make way for a new one."""
        stored, version, _ = record
        for old in self.variants(stored.url):
            if old.takes(record):
                old.stored = max(stored, old.stored, key=attrgetter("born"))
                return old
            if old.stored.key == stored.key:
                self.remove(old)
        if len(variants := self.variants(stored.url)) >= _MOST_VARIANTS:
            # The latest of the least used, so that a stranger's variants displace only each other.
            self.remove(min(variants, key=attrgetter("hits")))
        return Entry(
            stored, version.size if version else body.size, None if version else body, version
        )

    def _evicted(self, key: str, part: Slice) -> None:
        self.evictions += 1
        self._unlist(part)
        part.body.drop()

    def _unlist(self, part: Slice) -> None:
        entry = part.entry
        del entry.slices[part.offset]
        if not entry.slices:
            self.index.remove(entry)
        self.size -= part.cost
        part.body.kept = False
        self.allocator.evicted(part.body)
