"""Delete every variant and slice of a URL, or of all that start alike, or say why that failed."""

import math
import os
import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from ..sidecar.target import Target
from . import advice, patterns, rewrites
from .cachefile import File, Head
from .folder import Folder, levels_of
from .patterns import Pattern
from .zones import Zone

_FIRST_BYTE = 60  # nginx's default proxy_read_timeout.
_LONGEST_FETCH = 3600
_REMEMBERED = 10_000
_SAMPLE = 1000
_TEMPORARY = re.compile(r"(?:[0-9a-f]{32}\.)?[0-9]{10}")


class Purge:
    """One purge. ``zone`` says what the keys look like, if nginx's configuration was found."""

    def __init__(self, target: Target, zone: Zone | None) -> None:
        self.time = time.time()
        self.removed = 0
        self.fetching_until: dict[int, float] = {}
        """For some files, the last second in which a response from before the purge may arrive."""
        self._target, self._zone = target, zone
        self._forms = patterns.forms(zone, target.site) if zone and zone.places else None
        self._unfollowed: set[str] = set()  # Where there are rewrites whose results are unknown.
        self.patterns = self._patterns(target, self._unfollowed)

    def matches(self, key: bytes) -> bool:
        """Say whether a key is to go."""
        return any(pattern.matches(key) for pattern in self.patterns)

    def note(self, name: int, file: File | None) -> None:
        """Count a file as removed."""
        self.removed += 1
        if file and file.expires > self.time:  # nginx had no cause to be fetching it.
            self.fetching_until[name] = math.floor(self.time) - 1

    def finish(self, sample: Callable[[], list[bytes]], complete: bool) -> None:
        """Raise OSError if files may be left. ``sample`` returns some of the cache's keys."""
        if not complete:
            raise OSError("some files could not be read or deleted, so the purge may be incomplete")
        if self._zone and (cause := advice.hidden_hits(self._zone)):
            raise OSError(f"{self.removed} files went, but nginx may still serve them: {cause}")
        if self._unfollowed and (self._target.site or not self.removed):
            raise OSError(
                f"{self.removed} files went, but others may hold {self._target}, which nginx"
                f" changes at {min(self._unfollowed)}: give the path alone, as a key has it"
                + "".join(f". One is {key.decode('latin-1')!a}" for key in sample()[:1])
            )
        if not self.removed and (keys := sample()) and (key := self._stranger(keys)):
            raise OSError(
                f"nothing was purged, as the keys do not seem to hold URLs like {self._target}."
                f" One is {key.decode('latin-1')!a}: give the path alone, as a key has it"
            )

    def _patterns(self, target: Target, unfollowed: set[str]) -> set[Pattern]:
        forms, found = self._forms, set[Pattern]()
        for form in forms or ():
            targets, lost = rewrites.follow(form.rewrites, target)
            unfollowed |= lost
            found.update(pattern for each in targets for pattern in form.patterns(each))
        # A path alone may be given as a key has it.
        if forms is None or not target.site or not all(form.has_path for form in forms):
            found.update(patterns.usual(target))
        return found

    def _stranger(self, keys: list[bytes]) -> bytes | None:
        """Return a key that shows that the URL's own might not have matched."""
        if self._zone and self._forms and all(form.has_path for form in self._forms):
            return None if patterns.fits(self._zone, self._target, keys) else keys[0]
        path, _, query = self._target.path.partition("?")
        opaque = not all(form.has_path for form in self._forms or ())
        if query and opaque and not any(b"?" in key for key in keys):  # A map may drop queries.
            return keys[0]
        # All is well if a key matches the URL's start, and not if one has that start elsewhere.
        for start in (path, path[: path.find("/", 1) + 1] or "/"):
            alike = self._patterns(self._target._replace(path=start, prefix=True), set())
            near = keys if start != "/" else filter(patterns.is_at_top, keys)
            if any(pattern.matches(key) for key in near for pattern in alike):
                return None
            if key := next((key for key in keys if start.encode() in key), None):
                return key
        return keys[0] if self._zone or not any(b"/" in key for key in keys) else None


class RecentPurges:
    """Tells which new files may have been fetched from before a purge.

    A file says when its response began to arrive, but not when it was asked for. So unless a fresh
    copy was there to purge, the first response within a minute is taken to be an old one.
    """

    def __init__(self) -> None:
        self._purges = deque[Purge](maxlen=_REMEMBERED)

    def add(self, purge: Purge) -> None:
        """Remember a purge, from before it starts."""
        while self._purges and self._purges[0].time < purge.time - _LONGEST_FETCH:
            self._purges.popleft()
        self._purges.append(purge)

    def cover(self, name: int, head: Head) -> bool:
        """Say whether a new file must be deleted."""
        covered = False
        for purge in reversed(self._purges):
            if purge.time + _FIRST_BYTE < head.received:
                break
            until = purge.fetching_until.get(name, math.inf)
            if head.received <= until and purge.matches(head.key):
                # Without proxy_cache_lock, more responses may be arriving beside this one.
                purge.fetching_until[name] = min(until, max(head.received, purge.time))
                covered = True
        return covered


def purge_folder(folder: Folder, purge: Purge, zone: Zone | None) -> Iterator[int]:
    """Purge by reading every file, and those of fetches in flight. Yield 1 for each deletion."""
    failures, sample = folder.failures, list[bytes]()
    for path in _temporary_folders(zone):
        for directory, _, files in os.walk(path):
            for file in filter(_TEMPORARY.fullmatch, files):
                head = folder.read_at(f"{directory}/{file}")
                if head and purge.matches(head.key):
                    Path(directory, file).unlink(missing_ok=True)
                    purge.note(0, None)
                    yield 1
    for parts, files in folder.walk():
        for file in files:
            name = int(file, 16) if levels_of(parts, file) is not None else None
            if name is None and not _TEMPORARY.fullmatch(file):
                continue
            relative = "/".join([*parts, file])
            head = folder.read_at(folder.join(relative), name)
            if head and purge.matches(head.key):
                folder.delete_at(relative)
                purge.note(name or 0, head.file)
                yield 1
                continue
            if head and len(sample) < _SAMPLE:
                sample.append(head.key)
            yield 0
    purge.finish(lambda: sample, complete=failures == folder.failures)


def _temporary_folders(zone: Zone | None) -> set[Path]:
    if zone is None or zone.options.get("use_temp_path") == "off":
        return set()
    paths = (place.setting("temp_path") for place in zone.places)
    return {zone.source.prefix / path for path in paths if path}
