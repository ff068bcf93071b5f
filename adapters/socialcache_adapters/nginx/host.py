"""nginx as a host: the policy holds the folder's files, and those that it evicts are deleted."""

import os
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from socialcache.errors import InputError

from ..sidecar.evictor import Settings
from ..sidecar.host import Warnings
from ..sidecar.target import parse_target
from . import advice
from .cachefile import File, Head, main_name
from .folder import Folder, levels_of
from .follower import Follower
from .index import Index
from .purge import Purge, RecentPurges, purge_folder
from .survey import Survey
from .volume import Volume
from .zones import Zone

_SUSPICIOUS = 10
_FOUND = struct.Struct(">d16s")  # A time and a name, which sort as bytes.


class Nginx(Follower):
    """Keeps nginx's cache folder within the capacity.

    nginx finds a key's other variants through its main file. Without that file they would lie
    unseen until the next was stored, so they go with it.
    """

    def __init__(
        self, settings: Settings, warn: Warnings, folder: Folder, zone: Zone | None, log: Path
    ) -> None:
        folder.lock()
        super().__init__(settings, warn, folder, zone, log)
        self._index = Index(self.state)
        self._purges = RecentPurges()
        self._started = _start_of_process()
        self._survey = Survey(folder, 0)
        self._loaded = False
        self._taken = 0  # Files that someone else has deleted since the last sweep.
        self._undeleted: set[int] = set()
        self._full = False

    @property
    def trouble(self) -> str | None:
        if self._full:
            return f"the disk that holds {self._folder.path} is full"
        if self._undeleted:
            return f"cannot delete {len(self._undeleted)} files in {self._folder.path}"
        return super().trouble

    def remove(self, objects: dict[int, File]) -> None:
        for name, file in objects.items():
            for variant in self._delete(name, file):
                if known := self.evictor.peek(variant):
                    self.evictor.evict(variant, known)

    def purge(self, target: str) -> Iterator[int]:
        # All that has happened so far must be known, and the files just stored be in the index.
        self._check_at = 0.0
        self.follow()
        self._check_zone()
        if self._unused:
            raise OSError(f"nothing was purged, as {self.trouble}")
        purge = Purge(parse_target(target), self._zone)
        self._purges.add(purge)
        if not (self._loaded and self._index.complete) or self.blind:
            yield from purge_folder(self._folder, purge, self._zone)
            return
        failures = self._folder.failures
        for pattern in purge.patterns:
            for name, key in self._index.candidates(pattern):
                if matched := pattern.matches(key):
                    file = self.evictor.peek(name)
                    purge.note(name, file)
                    self.evictor.forget(name)
                    self._delete(name, file)
                yield matched
        purge.finish(self._index.sample, failures == self._folder.failures and self._index.complete)

    def sweep(self) -> Iterator[None]:
        yield from super().sweep()
        self.missed_lines |= not self._index.complete
        if self._taken >= _SUSPICIOUS:
            cause = f"{self._taken} of them; unless you deleted them, see --print-config"
            self.warn("files that the policy kept are gone", cause)
        self._taken = 0
        for name in list(self._undeleted):
            self._undeleted.discard(name)
            if self.evictor.peek(name) is None:
                self._delete(name, None)
            yield

    def save(self) -> Iterator[None]:
        # The next process takes the index to have the key of every file that was saved.
        return super().save() if self._index.complete else iter(())

    def record(self, name: int, stored: File) -> str:
        return stored.hex()

    def revive(self, name: int, record: Any) -> File | None:
        file = File.fromhex(record)
        if self._survey.claim(name) or self._folder.written(name) == file.written:
            return file
        if head := self._folder.read(name):
            self._index.add(name, head.key)  # It may have been evicted during the save.
            return head.file
        self._forget(name, file)
        return None

    def close(self) -> None:
        super().close()
        self._folder.unlock()

    def _read_folder(self) -> Iterator[None]:
        first, reindex = not self._loaded, not self._index.complete
        trusted = first and not reindex
        self._survey = survey = Survey(self._folder, self.state.saved_at() if trusted else 0)
        for parts, files in self._watch.start():
            survey.note(parts, files)
            # What nginx stored while this process was starting need not wait for the rest.
            for file in survey.stored_since(self._started, parts, files) if first else ():
                self._folder.levels = levels_of(parts, file)
                self._find(int(file, 16), recent=True)
            yield
        survey.finish()
        if reindex:
            self._index.clear()
        yield from self.restore()
        yield from self._catch_up(check_held=not trusted, reindex=reindex)
        self._loaded = True
        if first and self._zone:
            held = self.evictor.held
            usage = len(held), int(held.currsize)
            for obstacle in advice.obstacles(self._zone, int(held.maxsize), usage):
                self.warn(obstacle.cause, "socialcache nginx --print-config shows what to change")

    def _catch_up(self, *, check_held: bool, reindex: bool) -> Iterator[None]:
        """Take in the files that the policy lacks, oldest first, and forget those that are gone."""
        unseen, found = set(self.evictor.held if check_held else ()), list[bytes]()
        for names in self._survey.others(self.warn):
            unseen.difference_update(names)
            for name in names:
                if check_held or name not in self.evictor.held:
                    known, written = self.evictor.peek(name), self._folder.written(name)
                    if reindex or not known or known.written != written:
                        found.append(_FOUND.pack(written, name.to_bytes(16)))
            yield
        for name in unseen:
            if not self._folder.written(name):
                self._forget(name, self.evictor.peek(name))
            yield
        # Joined, as objects that were freed one by one would leave gaps among the policy's entries.
        oldest_first = b"".join(sorted(found))
        del found
        for _, packed in _FOUND.iter_unpack(oldest_first):
            self._find(int.from_bytes(packed))
            yield

    def _find(self, name: int, *, recent: bool = False) -> None:
        """Take in a file that nginx stored unseen."""
        head = self._folder.read(name)
        if head is None:
            return
        orphan = head.file.variant and not self._folder.written(main_name(head.key))
        if orphan or self._purges.cover(name, head):
            self._discard(name, head.file)
            return
        self._index.add(name, head.key)
        if head.file != self.evictor.peek(name):
            if head.file.variant:  # Whoever wanted it came through the main file.
                self.evictor.use(main_name(head.key))
            self.evictor.find(name, head.file, head.fields, recent=recent, offset=head.offset)

    def _request(self, name: int, head: Head, *, fetched: bool) -> None:
        self._index.add(name, head.key)
        replaced = fetched and self.evictor.peek(name) is not None
        self.evictor.request(
            name, head.file, head.fields, fetched=fetched, replaced=replaced, offset=head.offset
        )
        if fetched and self._purges.cover(name, head):
            self._discard(name, head.file)

    def _gone(self, name: int) -> None:
        if known := self.evictor.peek(name):
            self._taken += 1
            self._forget(name, known)

    def _discard(self, name: int, file: File) -> None:
        self._delete(name, file)
        self.evictor.forget(name)

    def _delete(self, name: int, file: File | None) -> list[int]:
        """Delete a file, and return the variants that were found through it."""
        if not self._folder.delete(name):
            self._undeleted.add(name)
            return []
        others = self._index.remove(name)
        return others if file and not file.variant else []

    def _forget(self, name: int, file: File | None) -> None:
        """Note that someone else has deleted a file, which purges its variants too."""
        self.evictor.forget(name)
        others = self._index.remove(name)
        for variant in others if file and not file.variant else ():
            self.evictor.forget(variant)
            self._delete(variant, None)

    def _check(self) -> None:
        super()._check()
        try:
            self._folder.lock()
        except InputError as error:
            self._set_blindness("locked", str(error))
        else:
            self._set_blindness("locked", None)
        held = self.evictor.held
        self._full = Volume.of(self._folder.path).is_full(int(held.maxsize - held.currsize))
        if self._full:
            self.warn(
                "the disk is full", "nginx may fail to store, so make room or lower --capacity"
            )


def _start_of_process() -> float:
    ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
    return time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) + ticks / os.sysconf("SC_CLK_TCK")
