"""A log of cacheable traffic in the simulator's trace format. It names no user, address or URL."""

import hashlib
import logging
from io import FileIO
from pathlib import Path

from socialcache.errors import InputError

_COLUMNS = b"time,action,key,size,boost,offset,length\n"
_WITHOUT_RANGES = b"time,action,key,size,boost\n"

logger = logging.getLogger(__name__)


class AccessLog:
    """Appends whole lines, and starts again with the header if the file is emptied.

    A file that was begun without the columns for a range goes on without them.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file, self._has_ranges = _open(path)

    def add(
        self, time: float, action: str, key: str, size: int, boost: float, span: range | None = None
    ) -> None:
        """Log a "view" or a "post". The key is hashed, since a URL can name a user or a secret."""
        digest = hashlib.sha256(key.encode()).hexdigest()[:20]
        end = self._file.seek(0, 2) if self._file.seekable() else None  # A pipe has no end.
        self._has_ranges |= end == 0
        text = f"{time:.3f},{action},{digest},{size},{boost}"
        if self._has_ranges:
            text += f",{span.start},{len(span)}" if span and len(span) < size else ",,"
        line = (_COLUMNS if end == 0 else b"") + f"{text}\n".encode()
        if self._file.write(line) != len(line):
            self._file.truncate(end)
            raise OSError("the disk of the access log is full")

    def reopen(self) -> None:
        """Open the path anew. If that fails, the old file stays in use."""
        if self._file.seekable():
            old, (self._file, self._has_ranges) = self._file, _open(self._path)
            old.close()

    def close(self) -> None:
        """Close the file."""
        self._file.close()


def _open(path: Path) -> tuple[FileIO, bool]:
    """Return the file, and whether it has the columns for a range."""
    try:
        header = b""
        if path.is_file():
            with path.open("rb") as old:
                header = old.readline(len(_COLUMNS))
        if header not in (b"", _COLUMNS, _WITHOUT_RANGES):
            raise InputError(f"{path} exists and is not an access log: choose another file")
        file = path.open("ab", buffering=0)
    except OSError as error:
        raise InputError(f"cannot write the access log {path}: {error.strerror}") from None
    if not header:
        file.write(_COLUMNS)
    elif header == _WITHOUT_RANGES:
        logger.warning("%s has no columns for ranges: start a new file to record them", path)
    return file, header != _WITHOUT_RANGES
