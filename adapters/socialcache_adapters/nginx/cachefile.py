"""How nginx names a cache file and what it writes at its start (ngx_http_file_cache.c)."""

import os
import re
import stat
import struct
from collections.abc import Mapping
from hashlib import md5
from typing import NamedTuple

from socialcache import header

_VERSION = 5  # NGX_HTTP_CACHE_VERSION

# ngx_http_file_cache_header_t. The fields read are version, header_start, body_start, vary_len,
# vary and variant. The key's line follows it, and then the response as upstream sent it.
_START = struct.Struct(f"@N {struct.calcsize('5l')}x 6x H H 129x B 128s 16s 0l")
_USUAL_HEAD = 2048
_KEY_LINE = b"\nKEY: "
_HINT = re.compile(rb"\n%b:([^\r\n]*)" % header.NAME.encode(), re.IGNORECASE)
_WORD = re.compile(rb"[^ ,]+")
_LISTS = (b"accept-charset", b"accept-encoding", b"accept-language")


class CacheFile(NamedTuple):
    """One stored response."""

    inode: int
    size: int
    """The whole file, with nginx's header and the response's."""
    hint: str
    """The value of the hint's header, or nothing."""
    vary: bytes
    variant: str
    """With ``vary``, the ``variant_name`` of the requests that it answers."""


def main_name(key: bytes) -> str:
    """Return the name of the file that nginx looks in first for a key."""
    return md5(key, usedforsecurity=False).hexdigest()


def variant_name(main: str, vary: bytes, request: Mapping[bytes, bytes]) -> str:
    """Return the name of the file that nginx looks in next, if the first is another variant."""
    text = bytes.fromhex(main)
    for field in _WORD.findall(vary.lower()):
        value = request.get(field, b"")
        if field in _LISTS:
            value = b",".join(_WORD.findall(value))
        text += b"%b:%b\r\n" % (field, value)
    return main_name(text)


def read(descriptor: int, name: str) -> CacheFile | None:
    """Return what an open file holds, or None unless nginx wrote it, and under this name."""
    status = os.fstat(descriptor)
    head = os.read(descriptor, _USUAL_HEAD) if stat.S_ISREG(status.st_mode) else b""
    if not head.startswith(_KEY_LINE, _START.size):
        return None
    version, header_start, body_start, vary_length, vary, variant = _START.unpack_from(head)
    if body_start > len(head):
        head += os.read(descriptor, body_start - len(head))
    key = head[_START.size + len(_KEY_LINE) : header_start - 1]
    variant = variant.hex() if vary_length else ""
    if version != _VERSION or name not in (variant, main_name(key)):
        return None
    hint = b",".join(_HINT.findall(head, header_start, body_start)).strip().decode("latin-1")
    return CacheFile(status.st_ino, status.st_size, hint, vary[:vary_length], variant)
