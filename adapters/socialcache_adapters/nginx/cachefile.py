"""How nginx names a cache file and what it writes at its start (ngx_http_file_cache.c)."""

import os
import re
import stat
import struct
from collections.abc import Callable
from hashlib import md5
from typing import NamedTuple

from ..http.fields import Fields
from ..sidecar.evictor import RESPONSE_FIELDS
from ..sidecar.state import shared

_VERSION = 5  # NGX_HTTP_CACHE_VERSION

# ngx_http_file_cache_header_t. The fields read are version, valid_sec, date, header_start,
# body_start and variant. The key's line follows it, and then the response as upstream sent it.
_START = struct.Struct(f"@N l {struct.calcsize('3l')}x l 6x H H 258x 16s 0l")
_USUAL_HEAD = 2048
_KEY_LINE = b"\nKEY: "
_FASTCGI_RECORD = re.compile(rb"\A\x01\x06.{6}", re.DOTALL)
_FIELD = re.compile(rb"(?im)^(%b): *([^\r\n]*)" % "|".join(RESPONSE_FIELDS).encode())
_SLICE = re.compile(rb"bytes=([0-9]{1,19})-[0-9]+")
_FILE = struct.Struct("<QQdI?")
_unpack: Callable[[bytes], tuple[int, int, float, int, bool]] = _FILE.unpack
_LAST_SECOND = 2**32 - 1


class File(bytes):
    """What is kept in memory of a cache file. Packed, it takes less than half of a tuple's room."""

    __slots__ = ()

    def unpack(self) -> tuple[int, int, float, int, bool]:
        """Return all five properties at once."""
        return _unpack(self)

    @property
    def size(self) -> int:
        """The bytes of its body."""
        return _unpack(self)[0]

    @property
    def cost(self) -> int:
        """The blocks that the whole file takes on the disk, in bytes."""
        cost: int = shared(_unpack(self)[1])
        return cost

    @property
    def written(self) -> float:
        """The file's modification time."""
        return _unpack(self)[2]

    @property
    def expires(self) -> int:
        """The first second in which it is stale."""
        return _unpack(self)[3]

    @property
    def variant(self) -> bool:
        """Whether nginx finds it through its key's main file, which holds another variant."""
        return _unpack(self)[4]


class Head(NamedTuple):
    """The start of a cache file."""

    key: bytes
    file: File
    received: int
    """The second in which the response began to arrive."""
    fields: Fields
    """Those that a hint is read from."""

    @property
    def offset(self) -> int:
        """Where a slice starts in its object."""
        starts = _SLICE.findall(self.key)
        return int(starts[-1]) if starts else 0


def main_name(key: bytes) -> int:
    """Return the name of the file that nginx looks in first for a key, as a number."""
    return int.from_bytes(md5(key, usedforsecurity=False).digest())


def read(descriptor: int, name: int | None = None) -> Head | None:
    """Return the head of an open file, or None unless nginx wrote it, under any ``name`` given."""
    status = os.fstat(descriptor)
    head = os.read(descriptor, _USUAL_HEAD) if stat.S_ISREG(status.st_mode) else b""
    if not head.startswith(_KEY_LINE, _START.size):
        return None
    version, valid, received, header_start, body_start, variant = _START.unpack_from(head)
    if body_start > len(head):
        head += os.read(descriptor, body_start - len(head))
    key = head[_START.size + len(_KEY_LINE) : header_start - 1]
    main = main_name(key)
    if version != _VERSION or name not in (None, main, int.from_bytes(variant)):
        return None
    size, expires = max(status.st_size - body_start, 0), min(max(valid + 1, 0), _LAST_SECOND)
    file = File(_FILE.pack(size, cost(status), status.st_mtime, expires, name != main))
    response = _FASTCGI_RECORD.sub(b"", head[header_start:body_start])
    return Head(key, file, received, Fields.decode(_FIELD.findall(response)))


def cost(status: os.stat_result) -> int:
    """Return the bytes of disk that a file takes."""
    length, blocks = status.st_size, status.st_blocks * 512
    # As nginx does, distrust the blocks where a file system compresses or allocates ahead.
    return blocks if length < blocks < length + 8 * status.st_blksize else length
