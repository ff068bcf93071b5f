"""The socket through which a purge command reaches the running process.

It is an abstract Unix socket, named after the cache's folder, so it needs no option and leaves no
file. Anyone can take such a name or call it, so each end asks the kernel who the other is.
"""

import os
import socket
import struct
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from .target import parse_target

_CREDENTIALS = struct.Struct("iII")  # struct ucred
_PATIENCE = 600  # A prefix may name millions of objects.


def address(folder: Path) -> str:
    """Return the socket's name, which is the same by any path to the folder."""
    status = folder.stat()
    return f"\0socialcache-{status.st_dev}-{status.st_ino}"


def may_purge(peer: socket.socket, folder: Path) -> bool:
    """Say whether the other end is root, this user or the folder's owner."""
    return _credentials(peer)[0] in (0, os.geteuid(), folder.stat().st_uid)


def purge_running(folder: Path, url: str) -> int | None:
    """Have the process that follows a folder purge a URL, and return how many objects went.

    Return None if there is no such process for this user, and raise OSError if the purge fails.
    """
    target = str(parse_target(url))
    with closing(HTTPConnection("localhost")) as connection:
        connection.sock = peer = socket.socket(socket.AF_UNIX)
        peer.settimeout(_PATIENCE)
        try:
            peer.connect(address(folder))
        except (ConnectionRefusedError, FileNotFoundError):
            return None
        if not (may_purge(peer, folder) or _credentials(peer)[1] == folder.stat().st_gid):
            return None
        try:
            connection.putrequest("PURGE", target, skip_host=True)
            connection.endheaders()
            response = connection.getresponse()
            answer = response.read().decode().strip()
        except (HTTPException, OSError) as error:
            raise OSError(f"the running process did not finish the purge: {error}") from None
    if response.status == 401:
        return None
    if response.status != 200:
        raise OSError(answer)
    return int(answer.removeprefix("Purged ").removesuffix("."))


def _credentials(peer: socket.socket) -> tuple[int, ...]:
    """Return the other end's user and group."""
    packed = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return _CREDENTIALS.unpack(packed)[1:]
