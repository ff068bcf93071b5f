"""The access log through which nginx reports requests, which is followed and kept short.

A file, because nginx drops what a syslog socket has no room for (10 messages, by Linux's default),
and writes an alert for each request while nothing listens there.
"""

import fcntl
import os
import re
import stat
from pathlib import Path

from socialcache.errors import InputError

from .folder import Warn

TAG = b"socialcache1"
"""Starts each line, and gives the format's version."""

VARY_FIELDS = (b"accept", b"accept-encoding", b"accept-language", b"origin")
"""The request's fields that a line carries, to tell a key's variants apart."""

FORMAT = r"\t".join(
    [TAG.decode(), "$upstream_cache_status", "$http_social_trace_time", "$socialcache_key"]
    + [f"$http_{field.decode().replace('-', '_')}" for field in VARY_FIELDS]
)

_ESCAPE = re.compile(rb"\\x([0-9A-F]{2})")
_CHUNK = 2**18
_USUAL_SIZE = 4 * 2**20
_MAX_SIZE = 64 * 2**20


def unescape(value: bytes) -> bytes:
    """Return the value of a variable that nginx has logged."""
    if b"\\" in value:
        return _ESCAPE.sub(lambda match: bytes([int(match[1], 16)]), value)
    return b"" if value == b"-" else value


def request_fields(rest: bytes) -> dict[bytes, bytes]:
    """Return the request's fields from the part of a line after the key."""
    return dict(zip(VARY_FIELDS, map(unescape, rest.split(b"\t")), strict=False))


class Log:
    """The lines that nginx appends from now on. Only one process at a time may follow them."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self._path = path
        self._warn = warn
        self._descriptor = self._open()
        self._offset = 0
        self.behind = False
        """Whether the last ``read`` left lines for the next."""
        try:
            self._empty()
        except InputError:
            self.close()
            raise

    def read(self) -> list[bytes]:
        """Return the next whole lines, without waiting."""
        status = os.fstat(self._descriptor)
        if status.st_size > _MAX_SIZE:
            self._warn("too far behind nginx, so skipped requests", str(self._path))
            self._empty()
        elif status.st_size < self._offset:
            self._offset = 0
        chunk = os.pread(self._descriptor, _CHUNK, self._offset)
        self.behind = len(chunk) == _CHUNK
        self._offset += chunk.rfind(b"\n") + 1 or self.behind * _CHUNK
        if self._offset > _USUAL_SIZE and not self.behind:
            # What nginx wrote since the read is lost, and the next sweep makes up for it.
            self._empty()
        elif not chunk:
            self._follow_rotation(status)
        return chunk.split(b"\n")[:-1]

    def close(self) -> None:
        """Let another process follow the log."""
        os.close(self._descriptor)

    def _open(self) -> int:
        try:
            if not stat.S_ISREG(self._path.stat().st_mode):
                raise InputError(f"{self._path} is not a plain file")
            descriptor = os.open(self._path, os.O_RDWR)
        except FileNotFoundError:
            raise InputError(
                f"{self._path} does not exist: nginx makes it on loading the configuration"
            ) from None
        except PermissionError:
            raise InputError(
                f"cannot write to {self._path}: 'nginx -s reopen' gives it to nginx's workers' user"
            ) from None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise InputError(f"another process is already following {self._path}") from None
        return descriptor

    def _follow_rotation(self, followed: os.stat_result) -> None:
        try:
            if os.path.samestat(self._path.stat(), followed):
                return
            old, self._descriptor, self._offset = self._descriptor, self._open(), 0
        except (OSError, InputError) as error:
            self._warn("the log was moved, and there is no new one to follow yet", str(error))
        else:
            os.close(old)

    def _empty(self) -> None:
        if os.pread(self._descriptor, len(TAG) + 1, 0) not in (b"", TAG + b"\t"):
            raise InputError(
                f"{self._path} holds another kind of log, which must not be emptied:"
                " give --log a file of its own, in the format that --print-config prints"
            )
        os.ftruncate(self._descriptor, 0)
        self._offset = 0
