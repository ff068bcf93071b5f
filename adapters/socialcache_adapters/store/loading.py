"""The files of an earlier run, read a few at a time while the node serves.

A purge cannot find a file that is yet to be read. So until all are, each purge is added to the
folder's ``purged-v1``, which holds across a crash: a line of JSON, ``[URL, whether a prefix]``.
"""

import json
import logging
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from operator import itemgetter

from socialcache.errors import InputError

from .body import DamagedError, Record
from .disk import FileBody, Folder
from .entry import Slice
from .invalidations import Invalidations

logger = logging.getLogger(__name__)


class Loading:
    """One pass over a folder. After a shortage of descriptors or memory it goes on where it was."""

    def __init__(self, folder: Folder) -> None:
        self.done = False
        self.time = time.time()
        """The last use of the latest file, which is the policy's time for as long as this lasts."""
        self.used: dict[Slice, None] = {}
        """What clients have used since the start."""
        self.replaced: set[str] = set()
        """The URLs that have had a response stored or removed since the start."""
        self._folder, self._journal = folder, folder.path / "purged-v1"
        self._purged = Invalidations(bounded=False)
        self._files: list[tuple[float, str]] = []
        self._damaged = 0
        try:
            self._scan: Iterator[tuple[float, str]] | None = folder.scan()
            lines = self._journal.read_bytes().splitlines() if self._journal.exists() else []
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        for line in lines:
            with suppress(ValueError, TypeError):  # A line that was cut short was never confirmed.
                url, prefix = json.loads(line)
                self._purged.add(str(url), prefix=prefix)

    def purge(self, url: str, *, prefix: bool, durably: bool) -> None:
        """Keep the files of a URL, or of all that start with it, from being loaded."""
        self._purged.add(url, prefix=prefix)
        with self._journal.open("a", buffering=1) as journal:
            journal.write(f"\n{json.dumps([url, prefix])}\n")
            if durably:
                os.fsync(journal.fileno())

    def step(self) -> tuple[Record, FileBody] | None:
        """List one file or, once all are listed, return the least recently used if it is sound."""
        if self._scan:
            if file := next(self._scan, None):
                self._files.append(file)
            else:
                self._files.sort(key=itemgetter(0), reverse=True)
                self._scan = None
        elif self._files:
            self.time, path = self._files[-1]
            found = self._read(path)
            self._files.pop()
            return found
        else:
            self._finish()
        return None

    def _read(self, path: str) -> tuple[Record, FileBody] | None:
        with FileBody(path) as body:
            body.kept = True
            try:
                record = body.load(self._folder.default_ttl)
            except DamagedError:
                self._damaged += 1
            else:
                if not self._purged.since(0, record.stored.url):
                    return record, body
            body.drop()
        return None

    def _finish(self) -> None:
        if self._journal.exists():
            self._folder.sync()
            self._journal.unlink()
        if self._damaged:
            logger.warning("removed %d unfinished or damaged files from the store", self._damaged)
        self.done = True
