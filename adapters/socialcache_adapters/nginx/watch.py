"""What nginx does in its folder, from inotify.

A hit opens a file, and a fill renames one into place. That is exactly what nginx served and stored,
under any key. The kernel merges equal events in a row, so a run of hits on one file may count once.
"""

import errno
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from inotify_simple import INotify, flags  # type: ignore[import-untyped]

from .folder import NAME, Folder, Parts, is_level, levels_of

OPENED = int(flags.OPEN)
STORED = int(flags.MOVED_TO)
WRITTEN = int(flags.CLOSE_WRITE)
"""The end of a fill, or of a revalidation."""
_GONE = int(flags.DELETE | flags.MOVED_FROM)

_MASK = OPENED | STORED | WRITTEN | _GONE | flags.CREATE | flags.ONLYDIR | flags.EXCL_UNLINK
_NEW_DIRECTORY = int(flags.CREATE | flags.ISDIR)
_LOST = {int(flags.Q_OVERFLOW), flags.MOVED_TO | flags.ISDIR, flags.MOVED_FROM | flags.ISDIR}
_LIMITS = {errno.ENOSPC: "max_user_watches", errno.EMFILE: "max_user_instances"}

Event = tuple[int, int]
"""What happened, and the file's name. Any kind that is not named above means that it has gone."""


class Watch:
    """Watches every directory of a folder, and learns the folder's levels."""

    def __init__(self, folder: Folder) -> None:
        self.lost = False
        """Whether events have been lost since ``start``."""
        self.trouble: str | None = None
        """Why some directory is not watched."""
        self._folder = folder
        self._inotify: INotify | None = None
        self._directories: dict[int, Parts] = {}
        self._root = self._identity()

    def start(self) -> Iterator[tuple[Parts, list[str]]]:
        """Watch the folder anew, and yield what ``Folder.walk`` does."""
        folder, counts = self._folder, Counter[tuple[int, ...] | None]()
        self.close()
        self.lost, self.trouble, self._root = False, None, self._identity()
        if self._root is None:
            self.trouble = f"{folder.path} is gone"
        for parts, files in folder.walk(entering=self._add):
            if first := next(filter(NAME.fullmatch, files), None):
                counts[levels_of(parts, first)] += len(files)
            yield parts, files
        del counts[None]
        if folder.levels is None and counts:  # If they are wrong, the next fill corrects them.
            folder.levels = counts.most_common(1)[0][0]

    def read(self) -> list[Event]:
        """Return what has happened to cache files, without waiting."""
        events: list[Event] = []
        ours, self._folder.opened = self._folder.opened, Counter()
        for directory, mask, _, name in self._inotify.read(timeout=0) if self._inotify else ():
            if len(name) != 32 or mask & _NEW_DIRECTORY:
                events += self._other(directory, mask, name)
                continue
            try:
                number = int(name, 16)
            except ValueError:
                continue
            if mask == OPENED and number in ours and ours[number]:
                ours[number] -= 1
            elif mask != STORED or self._learn(self._directories[directory], name):
                events.append((mask, number))
        return events

    def check(self) -> None:
        """Notice that the path has come to lead to another folder, or to none."""
        self.lost |= self._identity() != self._root

    def close(self) -> None:
        """Stop watching."""
        if self._inotify:
            self._inotify.close()
        self._inotify, self._directories = None, {}

    def _other(self, directory: int, mask: int, name: str) -> Iterator[Event]:
        if mask in _LOST:
            self.lost = True
        elif mask == flags.IGNORED:  # The directory was removed, or unmounted.
            self.lost |= self._directories.pop(directory, None) == ()
        elif mask == _NEW_DIRECTORY and is_level(self._directories[directory], name):
            # nginx makes a directory for a file, which is there before the watch.
            for parts, files in self._folder.walk((*self._directories[directory], name), self._add):
                yield from ((STORED, int(file, 16)) for file in files if self._learn(parts, file))

    def _learn(self, parts: Parts, name: str) -> bool:
        """Take the levels from a file that was just stored, and say whether it is nginx's."""
        levels = levels_of(parts, name)
        if levels is not None:
            self.lost |= self._folder.levels not in (None, levels)
            self._folder.levels = levels
        return levels is not None

    def _add(self, parts: Parts) -> None:
        path = self._folder.join(*parts)
        try:
            self._inotify = self._inotify or INotify()
            self._directories[self._inotify.add_watch(path, _MASK)] = parts
        except FileNotFoundError:
            pass
        except OSError as error:
            limit = _LIMITS.get(error.errno or 0)
            cause = f"raise the sysctl fs.inotify.{limit}" if limit else error.strerror
            self.trouble = f"cannot watch {path}: {cause}"

    def _identity(self) -> tuple[int, int] | None:
        with suppress(OSError):
            status = os.stat(self._folder.path)
            return status.st_dev, status.st_ino
        return None
