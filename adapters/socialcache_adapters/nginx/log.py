"""The log of a replay, which has the trace's time, or of an older configuration, which has no use.

A line is tab-separated, and starts with a tag, the cache status and the time.
"""

import os
import stat
from pathlib import Path

from socialcache.errors import InputError

DEFAULT = Path("/var/log/nginx/socialcache.log")
FORMAT = r"socialcache3\t$upstream_cache_status\t$http_social_trace_time"

_TAGS = (b"socialcache1\t", b"socialcache2\t", b"socialcache3\t")
_TAIL = 2**14


def drain(path: Path) -> bytes:
    """Empty the log, and return the time in its last line. Raise OSError or InputError."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is not a plain file")
    if not status.st_size:
        return b""
    with path.open("r+b", buffering=0) as file:
        if not os.pread(file.fileno(), _TAIL, 0).startswith(_TAGS):
            raise InputError(f"{path} holds another kind of log, which must not be emptied")
        file.seek(max(file.seek(0, os.SEEK_END) - _TAIL, 0))
        lines = file.read().splitlines()
        file.truncate(0)
    fields = lines[-1].split(b"\t") if lines else []
    return b"".join(fields[2:3])
