"""nginx's cache folder, in which a file's name is a hash, and is handled as a number.

Every path is made of a hash's digits, and no deletion follows a link.
"""

import fcntl
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from socialcache.errors import InputError

from ..sidecar.host import Warn
from . import cachefile
from .cachefile import Head

Parts = tuple[str, ...]
"""The directories that lead from the folder to a file."""

NAME = re.compile(r"[0-9a-f]{32}")

_LEVEL = re.compile(r"[0-9a-f]{1,2}")
_MAX_LEVELS = 3
_FILES_A_STEP = 512


def levels_of(parts: Parts, name: str) -> tuple[int, ...] | None:
    """Return the ``levels=`` under which nginx would put a file there, if there are any."""
    fits = NAME.fullmatch(name) and name.endswith("".join(reversed(parts)))
    return tuple(map(len, parts)) if fits else None


def is_level(parts: Parts, name: str) -> bool:
    """Say whether nginx may have made a directory."""
    return len(parts) < _MAX_LEVELS and _LEVEL.fullmatch(name) is not None


class Folder:
    """The files under one ``proxy_cache_path`` or the like. Trouble with one goes to ``warn``."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self.path = str(path.absolute())
        self.identity = os.path.realpath(path)
        self.levels: tuple[int, ...] | None = None
        """None until a file shows them."""
        self.opened = Counter[int]()
        """The files that were read here, which is no request."""
        self.failures = 0
        """How many files and directories could not be read or deleted."""
        self._warn = warn
        self._lock: int | None = None

    def check(self, *, deleting: bool) -> None:
        """Raise an InputError unless this user can do the work."""
        path = self.path
        if not os.path.isdir(path):
            raise InputError(f"{path} is not a folder: nginx makes it on loading the configuration")
        if not os.access(path, os.R_OK | os.X_OK | deleting * os.W_OK):
            work = "delete" if deleting else "read"
            raise InputError(f"cannot {work} files in {path}: run as the user of nginx's workers")

    def lock(self) -> None:
        """Keep other processes from evicting here, also if the folder has been made anew."""
        try:
            if self._lock is None or not os.path.samestat(os.stat(self._lock), os.stat(self.path)):
                self.unlock()
                self._lock = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another process is already following {self.path}") from None
        except FileNotFoundError:
            raise InputError(f"{self.path} is gone") from None
        except OSError as error:
            raise InputError(f"cannot lock {self.path}: {error.strerror}") from None

    def unlock(self) -> None:
        """Let another process evict here."""
        if self._lock is not None:
            os.close(self._lock)
        self._lock = None

    def read(self, name: int) -> Head | None:
        """Return the head of the cache file of this name, if there is one."""
        return self.read_at(self.join(self._relative(name)), name)

    def read_at(self, path: str, name: int | None = None) -> Head | None:
        """Return the head of a cache file, or with no ``name`` of one that is being fetched."""
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
        try:
            try:
                descriptor = os.open(path, flags | os.O_NOATIME)
            except PermissionError:  # That flag is for the owner alone.
                descriptor = os.open(path, flags)
            try:
                if name is not None:
                    self.opened[name] += 1
                head = cachefile.read(descriptor, name)
            finally:
                os.close(descriptor)
        except OSError as error:
            self._failed("cannot read", path, error)
            return None
        if head is None and name is not None:
            self._warn("not a cache file that this release can read, so left alone", path)
        return head

    def written(self, name: int) -> float:
        """Return when a file was written, or 0 if there is none."""
        try:
            return os.lstat(self.join(self._relative(name))).st_mtime
        except OSError:
            return 0.0

    def delete(self, name: int) -> bool:
        """Delete a file that ``read`` has returned, and say whether it is gone."""
        return self.delete_at(self._relative(name))

    def delete_at(self, relative: str) -> bool:
        """Delete a file by its path from the folder, and say whether it is gone."""
        *parts, name = relative.split("/")
        flags = os.O_PATH | os.O_DIRECTORY
        try:
            parent = os.open(self.path, flags)
            try:
                for part in parts:
                    above, parent = parent, os.open(part, flags | os.O_NOFOLLOW, dir_fd=parent)
                    os.close(above)
                os.unlink(name, dir_fd=parent)
            finally:
                os.close(parent)
        except OSError as error:
            return not self._failed("cannot delete", self.join(relative), error)
        return True

    def walk(
        self, parts: Parts = (), entering: Callable[[Parts], None] = lambda parts: None
    ) -> Iterator[tuple[Parts, list[str]]]:
        """Yield each directory that nginx may have made, with the names of its files."""
        entering(parts)
        directories: list[str] = []
        for files in self.scan(parts, directories):
            yield parts, files
        for directory in directories:
            yield from self.walk((*parts, directory), entering)

    def scan(self, parts: Parts, directories: list[str]) -> Iterator[list[str]]:
        """Yield the names of a directory's files, a few at a time, and add to ``directories``."""
        files = []
        try:
            with os.scandir(self.join(*parts)) as entries:
                for entry in entries:
                    if not entry.is_dir(follow_symlinks=False):
                        files.append(entry.name)
                    elif is_level(parts, entry.name):
                        directories.append(entry.name)
                    if len(files) == _FILES_A_STEP:
                        yield files
                        files = []
        except OSError as error:
            self._failed("cannot list", self.join(*parts), error)
        yield files

    def join(self, *parts: str) -> str:
        """Return a path in the folder."""
        return "/".join([self.path, *parts])

    def usage(self) -> tuple[int, int]:
        """Return how many files there are, and the bytes of disk that they take."""
        count = used = 0
        for parts, files in self.walk():
            for name in files:
                with suppress(OSError):
                    used += cachefile.cost(os.lstat(self.join(*parts, name)))
                    count += 1
        return count, used

    def _relative(self, name: int) -> str:
        text, directories, end = f"{name:032x}", "", 32
        for width in self.levels or ():
            directories += text[end - width : end] + "/"
            end -= width
        return directories + text

    def _failed(self, what: str, path: str, error: OSError) -> bool:
        if isinstance(error, FileNotFoundError):  # nginx deletes files too.
            return False
        self.failures += 1
        self._warn(what, f"{path}: {error.strerror}")
        return True
