"""nginx as a host: its log says which file a request wanted, and the file says the rest.

Whether a response was stored, its size and its hint all come from the file, so ranges, uncacheable
responses, lost lines and restarts need no rules of their own.
"""

import time
from collections.abc import Iterator
from contextlib import suppress

from ..sidecar.evictor import Settings
from ..sidecar.host import Warnings
from . import lines
from .audit import Audit
from .cachefile import CacheFile, main_name, variant_name
from .folder import Folder
from .follower import Follower
from .log import Log
from .purge import purge


class Nginx(Follower):
    """Keeps nginx's cache folder within the capacity."""

    def __init__(self, settings: Settings, warn: Warnings, log: Log, folder: Folder) -> None:
        super().__init__(settings, warn, log)
        self._folder = folder
        # nginx finds a key's other variants through its main file. Without that file they would
        # lie unseen until the next was stored, so they go with it.
        self._variants: dict[str, set[str]] = {}
        self._audit = Audit(warn)

    def remove(self, objects: dict[str, CacheFile]) -> None:
        for name, file in objects.items():
            self._folder.delete(name)
            self._audit.gone(name)
            for variant in self._drop_variant(name, file):
                if known := self.evictor.peek(variant):
                    self.evictor.evict(variant, known)

    def load(self) -> Iterator[None]:
        # The end of the log names the files that were last in use.
        for line in self._log.backlog:
            with suppress(ValueError):
                self._find(main_name(lines.parse(line)[2]), recent=True)
            yield
        files = []
        for name, _ in self._folder.scan():
            files.append((self._folder.written(name), name))
            yield
        for _, name in sorted(files):
            if self.evictor.peek(name) is None:
                self._find(name)
            yield

    def sweep(self) -> Iterator[None]:
        unseen, unnamed = set(self.evictor.held), []
        for name, inode in self._folder.scan():
            unseen.discard(name)
            known = self.evictor.peek(name)
            # The line for a file that is very new may be on its way.
            if (known is None or known.inode != inode) and self._is_settled(name):
                file = self._find(name)
                if file and not known and name != file.variant:
                    unnamed.append(file.key)
            yield
        lost = 0
        for name in unseen:
            lost += name in self.evictor.held and self._find(name) is None
            yield
        self._audit.swept(unnamed, lost)

    def purge(self, target: str) -> Iterator[int]:
        for name in purge(self._folder, target, self.evictor.peek):
            if name:
                self._variants.pop(name, None)  # The purge comes to them too.
                self._forget(name)
            yield name is not None

    def _request(self, status: bytes, key: bytes, rest: bytes) -> None:
        name = main_name(key)
        main = self.evictor.hit(name) if status == b"HIT" else None
        if main is None:
            main = self._read(name, status, key, rest)
        if main is not None and main.vary:
            variant = variant_name(name, main.vary, lines.request_fields(rest))
            if variant != main.variant and not (status == b"HIT" and self.evictor.hit(variant)):
                self._read(variant, status, key, rest)

    def _read(self, name: str, status: bytes, key: bytes, rest: bytes) -> CacheFile | None:
        """Tell the evictor of a request from what the folder now holds, and return that file."""
        file, fields = self._folder.read(name)
        known = self.evictor.peek(name)
        if file is None:
            if known is not None:
                self._forget(name)
            elif status == b"HIT" and name == main_name(key):
                self._audit.stray_hit(name, key)
            return None
        self._audit.matched()
        # A request for another variant only passes through the main file.
        own = not file.vary or file.variant == variant_name(
            main_name(key), file.vary, lines.request_fields(rest)
        )
        fetched = own and status in (b"MISS", b"EXPIRED", b"BYPASS")
        rewritten = known is not None and known.written != file.written
        if rewritten and fetched and status == b"MISS":  # Someone deleted it.
            self._forget(name)
        self.upstream_bytes += file.size * fetched
        replaced = fetched and status != b"MISS"
        self.evictor.request(
            name, file, fields, fetched=fetched, replaced=replaced, offset=file.offset
        )
        self._add_variant(name, file)
        return file

    def _find(self, name: str, *, recent: bool = False) -> CacheFile | None:
        """Make the evictor agree with the folder about one file, and return that file."""
        file, fields = self._folder.read(name)
        if file is None:
            self._forget(name)
        elif not self._folder.written(main_name(file.key)):
            self._forget(name)
            self._folder.delete(name)
            return None
        else:
            if name == file.variant:  # Whoever wanted it came through the main file.
                self.evictor.held.get(main_name(file.key))
            self.evictor.find(name, file, fields, recent=recent, offset=file.offset)
            self._add_variant(name, file)
        return file

    def _forget(self, name: str) -> None:
        """Note that a file was purged. If it was a main file, purge the other variants."""
        if known := self.evictor.peek(name):
            self._audit.gone(name)
            for variant in self._drop_variant(name, known):
                self.evictor.forget(variant)
                self._folder.delete(variant)
        self.evictor.forget(name)

    def _add_variant(self, name: str, file: CacheFile) -> None:
        if name == file.variant:
            self._variants.setdefault(main_name(file.key), set()).add(name)

    def _drop_variant(self, name: str, file: CacheFile) -> set[str]:
        """Note that a file is gone, and return the variants that were found through it."""
        if name == file.variant:
            self._variants.get(main_name(file.key), set()).discard(name)
        return self._variants.pop(name, set())

    def _is_settled(self, name: str) -> bool:
        return abs(time.time() - self._folder.written(name)) >= self.grace
