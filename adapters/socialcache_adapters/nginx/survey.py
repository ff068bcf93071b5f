"""Which directories are as the last process left them, so that a restart can skip their files."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from ..sidecar.host import Warn
from .folder import NAME, Folder, Parts, levels_of

_SLACK = 1.0  # For a coarse clock, and for events that were unread at the save.


class Survey:
    """One pass over the folder. ``saved`` is when the records to be checked were true."""

    def __init__(self, folder: Folder, saved: float) -> None:
        self._folder, self._saved = folder, saved
        self._files = Counter[Parts]()
        self._changed: dict[Parts, float] = {}
        self._unclaimed: dict[int, int] = {}  # Files of unchanged directories, by names' ending.
        self._endings = 1

    def note(self, parts: Parts, files: list[str]) -> None:
        """Take in part of the listing."""
        if files:
            self._files[parts] += len(files)
            self._changed[parts] = self._changed_at(*parts)

    def stored_since(self, start: float, parts: Parts, files: list[str]) -> Iterator[str]:
        """Yield the cache files, of those just noted, that are newer than a time."""
        if files and self._changed[parts] > start:
            for file in files:
                if levels_of(parts, file) is not None and self._changed_at(*parts, file) > start:
                    yield file

    def finish(self) -> None:
        """Note that the listing is whole, and the folder's levels known."""
        self._endings = 16 ** sum(self._folder.levels or ())
        for parts, count in self._files.items():
            if self._fits(parts) and self._changed[parts] < self._saved - _SLACK:
                self._unclaimed[_ending(parts)] = count

    def claim(self, name: int) -> bool:
        """Say whether a file with a record is sure to be there, unchanged."""
        ending = name % self._endings
        if unchanged := ending in self._unclaimed:
            self._unclaimed[ending] -= 1
        return unchanged

    def others(self, warn: Warn) -> Iterator[list[int]]:
        """Yield, in short lists, the names in each directory that may have unclaimed files."""
        for parts in self._files:
            fits = self._fits(parts)
            if not fits or self._unclaimed.get(_ending(parts)) != 0:
                for files in self._folder.scan(parts, []):
                    names, ending = list(filter(NAME.fullmatch, files)), "".join(reversed(parts))
                    placed = [int(name, 16) for name in names if fits and name.endswith(ending)]
                    if len(placed) < len(names):
                        where = self._folder.join(*parts)
                        warn("some files are not where nginx now puts them, so left alone", where)
                    yield placed

    def _fits(self, parts: Parts) -> bool:
        return tuple(map(len, parts)) == self._folder.levels

    def _changed_at(self, *parts: str) -> float:
        with suppress(OSError):
            return os.stat(self._folder.join(*parts)).st_ctime
        return 0.0


def _ending(parts: Parts) -> int:
    return int("".join(reversed(parts)) or "0", 16)
