"""What following nginx takes, whether or not files are deleted."""

import time
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path

from socialcache.errors import InputError

from ..sidecar.evictor import Settings
from ..sidecar.host import Host, Warnings
from . import advice, log
from .cachefile import File, Head
from .folder import Folder
from .watch import OPENED, STORED, WRITTEN, Watch
from .zones import Zone

_CHECK_EVERY = 1.0
_BUSY = 250  # Hits since the last check.
_SLIGHT_TURNOVER = 0.01


class Follower(Host[File]):
    """Tells the evictor of each hit and fill. ``zone`` is None if no configuration was found."""

    grace = 0.75  # A request that waits on proxy_cache_lock looks again every 0.5 s.

    def __init__(
        self, settings: Settings, warn: Warnings, folder: Folder, zone: Zone | None, log: Path
    ) -> None:
        super().__init__(settings, warn, folder.identity)
        self._folder, self._zone, self._log = folder, zone, log
        self._watch = Watch(folder)
        self._blindness: dict[str, str] = {}  # Why nginx cannot be followed, by the kind of cause.
        self._unused = False
        self._hits = 0  # Not yet counted. It is below zero if too many have been.
        self._check_at = 0.0
        # In a busy spell, the policy hears only of a file's first hit and, at the end, its last.
        # A spell is too short, in time and in turnover, for such a file to come up for eviction.
        self._used: dict[int, bool] = {}  # Whether an open of each counts as a hit.
        self._used_again: dict[int, None] = {}  # By last hit.
        self._uses = self._changes = 0

    @property
    def trouble(self) -> str | None:
        if self._unused:  # Evicting goes on, as nginx may not have been reloaded.
            return f"nginx's configuration no longer has a cache in {self._folder.path}"
        return next(iter(self._blindness.values()), None)

    @property
    def blind(self) -> bool:
        return bool(self._blindness)

    def follow(self) -> bool:
        events = self._watch.read()
        if events and self.evictor.settings.trace_time:
            self._drain_log()
        used, again = self._used, self._used_again
        for kind, name in events:
            if kind != OPENED:
                self._changed(kind, name)
            elif name in used:
                again[name] = again.pop(name, None)
                self._hits += used[name]
            else:
                self._opened(name)
        self.requests["hit"] += max(self._hits, 0)
        self._hits = min(self._hits, 0)
        if time.monotonic() >= self._check_at:
            self._check_at = time.monotonic() + _CHECK_EVERY
            self._check()
        if self._watch.lost and "lost" not in self._blindness:
            self._set_blindness("lost", "lost track of the folder, and is reading it again")
            self.missed_lines = True
        return bool(self._folder.opened)  # Left unread, our own open could merge with a hit.

    def load(self) -> Iterator[None]:
        self._check_zone()
        while True:
            yield from self._read_folder()
            if not self._watch.lost:
                break
        self.missed_lines = False
        self._set_blindness("lost", None)
        self._set_blindness("unwatched", self._watch.trouble)

    def sweep(self) -> Iterator[None]:
        self._check_zone()
        self.missed_lines |= self._watch.trouble is not None
        return iter(())

    def close(self) -> None:
        self._watch.close()
        super().close()

    @abstractmethod
    def _read_folder(self) -> Iterator[None]:
        """Start the watch, and make up for what it has not seen."""

    @abstractmethod
    def _request(self, name: int, head: Head, *, fetched: bool) -> None:
        """Tell the evictor of a request for a file that has just been read."""

    @abstractmethod
    def _gone(self, name: int) -> None:
        """Note that someone has deleted a file."""

    def _opened(self, name: int) -> None:
        file = self.evictor.use(name)
        if file is None:
            head = self._folder.read(name)
            if head and time.time() < head.file.expires:
                self._hits += not head.file.variant
                self._request(name, head, fetched=False)
            return
        size, cost, _, expires, variant = file.unpack()
        if time.time() < expires:  # Otherwise a fill or a revalidation follows, and is counted.
            self._hits += not variant  # nginx has also opened the main file.
            self.evictor.saving.hit(name, size, cost)
            self._uses += 1
            if self._uses > _BUSY:
                self._used[name] = not variant

    def _changed(self, kind: int, name: int) -> None:
        known = self.evictor.peek(name)
        self._changes += 1
        if self._changes > len(self.evictor.held) * _SLIGHT_TURNOVER:
            self._end_spell()
        if kind == STORED:
            self._stored(name, known)
        elif kind != WRITTEN:
            self._gone(name)
        elif known and known.written != self._folder.written(name):
            head = self._folder.read(name)
            if head and known.expires <= time.time() and head.file.size == known.size:
                self.requests["revalidated"] += 1
                self._request(name, head, fetched=False)

    def _stored(self, name: int, known: File | None) -> None:
        head = self._folder.read(name)
        unreadable = head is None and self._folder.written(name) > 0
        self._set_blindness("unreadable", "cannot read nginx's new files" if unreadable else None)
        if head and head.file != known:  # A new directory's file may be reported twice.
            self.requests["miss"] += 1
            self._hits -= head.file.variant  # The main file was opened, and did not match.
            self.upstream_bytes += head.file.size
            self._request(name, head, fetched=True)

    def _check(self) -> None:
        """Look, once a second, at what makes no event."""
        self._end_spell()
        self._watch.check()
        if self._watch.trouble:
            self._set_blindness("unwatched", self._watch.trouble)
        self._drain_log()

    def _end_spell(self) -> None:
        for name in self._used_again:
            self.evictor.use(name)
            self.evictor.saving.touch(name)
        self._used.clear()
        self._used_again.clear()
        self._uses = self._changes = 0

    def _check_zone(self) -> None:
        if self._zone:
            zone = self._zone.reread()
            self._zone, self._unused = zone or self._zone, zone is None
            if self._zone.unread:
                self.warn("a purge may miss what an unread file caches", self._zone.unread)
            self._set_blindness("hidden", advice.hidden_hits(self._zone))

    def _drain_log(self) -> None:
        try:
            trace_time = log.drain(self._log)
        except FileNotFoundError:
            return
        except (InputError, OSError) as error:
            self.warn("cannot empty the log", str(error))
        else:
            if self.evictor.settings.trace_time:
                self.evictor.set_trace_time(trace_time)

    def _set_blindness(self, kind: str, cause: str | None) -> None:
        if cause is None:
            self._blindness.pop(kind, None)
        elif self._blindness.get(kind) != cause:
            self._blindness[kind] = cause
            self.warn(f"cannot follow nginx ({kind})", cause)
