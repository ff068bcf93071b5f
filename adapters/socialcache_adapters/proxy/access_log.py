"""A log of cacheable traffic in the simulator's trace format. It names no user, address or URL."""

import hashlib
from pathlib import Path

from socialcache.errors import InputError

_COLUMNS = b"time,action,key,size,boost\n"


class AccessLog:
    """Appends whole lines, and starts again with the header if the file is emptied."""

    def __init__(self, path: Path) -> None:
        try:
            start = b""
            if path.is_file():
                with path.open("rb") as old:
                    start = old.read(len(_COLUMNS))
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            raise InputError(f"cannot write the access log {path}: {error.strerror}") from None
        if not start:
            self._file.write(_COLUMNS)
        elif start != _COLUMNS:
            self.close()
            raise InputError(f"{path} exists and is not an access log: choose another file")

    def add(self, time: float, action: str, key: str, size: int, boost: float) -> None:
        """Log a "view" or a "post". The key is hashed, since a URL can name a user or a secret."""
        digest = hashlib.sha256(key.encode()).hexdigest()[:20]
        line = f"{time:.3f},{action},{digest},{size},{boost}\n".encode()
        end = self._file.seek(0, 2) if self._file.seekable() else None  # A pipe has no end.
        if end == 0:
            line = _COLUMNS + line
        if self._file.write(line) != len(line):
            self._file.truncate(end)
            raise OSError("the disk of the access log is full")

    def close(self) -> None:
        """Close the file."""
        self._file.close()
