"""What outlives a restart: an SQLite file for each cache, with its version in ``user_version``.

In version 1, ``learned`` holds what the policy has learned, as JSON. Each row of ``objects`` holds
some objects, least recently used first: a JSON list of their names and records, and then their
histories, as little-endian doubles. ``saved`` has the Unix time at which those were all that the
host had, or 0. A host may add tables. Only a save commits, so after a crash all of them are as they
were at the last one.
"""

import json
import os
import sqlite3
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from hashlib import sha256
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from socialcache.core.policy import Policy

VERSION = 1

N = TypeVar("N", int, float)

Saved = tuple[Any, Any, tuple[float, ...]]
"""An object's name, the host's record of it, and the policy's history of it."""

DAMAGE = (ArithmeticError, TypeError, ValueError, struct.error)
"""What reading a damaged record may raise."""

_TABLES = f"""
CREATE TABLE IF NOT EXISTS learned (state TEXT);
CREATE TABLE IF NOT EXISTS saved (time REAL);
CREATE TABLE IF NOT EXISTS objects (records TEXT, histories BLOB);
PRAGMA user_version = {VERSION};
"""
_CORRUPT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


@lru_cache(maxsize=4096, typed=True)
def shared(number: N) -> N:
    """Return one object for equal numbers, to save 32 bytes wherever a common one is kept."""
    return number


def default_folder() -> Path:
    """Return systemd's folder for the service's state, or the user's, or one in /var/tmp."""
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.partition(":")[0])
    if given := os.environ.get("XDG_STATE_HOME"):
        return Path(given, "socialcache")
    if os.access(home := os.path.expanduser("~"), os.W_OK):
        return Path(home, ".local/state/socialcache")
    return Path(f"/var/tmp/socialcache-{os.geteuid()}")  # A server's user often has no home.


class State:
    """The file for one cache. With no ``folder``, or none that can be used, it is a temporary one.

    A failure is never raised. It undoes all since the last save, and goes to ``warn``.
    """

    def __init__(
        self, folder: Path | None, identity: str, warn: Callable[[str, str], None]
    ) -> None:
        self.failures = 0
        self._warn = warn
        self._path: Path | None = None
        self._unread = True
        self._database = _connect("")
        if folder is not None:
            path = folder / f"{sha256(os.fsencode(identity)).hexdigest()[:16]}.sqlite"
            try:
                database = _open(path)
            except (OSError, sqlite3.Error) as error:
                warn("a restart will lose the order of eviction", f"see --state; {path}: {error}")
            else:
                self._database.close()
                self._database, self._path = database, path

    def execute(self, statement: str, *values: Any) -> list[Any]:
        """Run a statement, and return its rows."""
        try:
            return self._database.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            self._failed(error)
            return []

    def saved_at(self) -> float:
        """Return the ``time`` of the last save, or 0."""
        return float(sum(time for (time,) in self.execute("SELECT total(time) FROM saved")))

    def read(self, policy: Policy[Any, Any]) -> Iterator[list[Saved]]:
        """Restore what a policy had learned, and yield its objects. Only the first call does."""
        unread, self._unread = self._unread, False
        if not unread:
            return
        try:
            for (learned,) in self.execute("SELECT state FROM learned"):
                if policy.learned() is not None:
                    policy.restore(json.loads(learned))
        except ValueError as error:
            self._warn("the policy learns anew", f"{self._path}: {error}")
        for (row,) in self.execute("SELECT rowid FROM objects ORDER BY rowid"):
            for columns in self.execute("SELECT * FROM objects WHERE rowid = ?", row):
                try:
                    objects = _decode(*columns)
                except DAMAGE as error:
                    self._warn("some of the order of eviction is lost", f"{self._path}: {error}")
                else:
                    yield objects

    @contextmanager
    def replacing(self, learned: Any, time: float) -> Iterator[Callable[[Sequence[Saved]], None]]:
        """Give a function that writes objects. They replace the old ones when the block ends."""

        def write(objects: Sequence[Saved]) -> None:
            if objects and self._path and self.failures == failures:
                self.execute("INSERT INTO objects VALUES (?, ?)", *_encode(objects))

        failures = self.failures
        self.execute("DELETE FROM objects")
        self.execute("DELETE FROM saved")
        self.execute("INSERT INTO saved VALUES (?)", time)
        yield write
        if learned is not None:
            self.execute("DELETE FROM learned")
            self.execute("INSERT INTO learned VALUES (?)", json.dumps(learned))
        if self.failures == failures:
            self.execute("COMMIT")

    def close(self) -> None:
        """Close the file, without what has not been saved."""
        self._database.close()

    def _failed(self, error: sqlite3.Error) -> None:
        self.failures += 1
        self._warn("cannot keep the state", f"{self._path or 'a temporary file'}: {error}")
        with suppress(OSError, sqlite3.Error):
            self._database.rollback()
            if self._path and getattr(error, "sqlite_errorcode", None) in _CORRUPT:
                self._database.close()
                self._path.unlink()
                self._database = _open(self._path)


def _open(path: Path) -> sqlite3.Connection:
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    if path.parent.lstat().st_uid not in (0, os.geteuid()):
        raise OSError("its folder belongs to another user")
    os.close(os.open(path, os.O_CREAT | os.O_NOFOLLOW, 0o600))  # It names what viewers asked for.
    try:
        return _connect(str(path))
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode not in _CORRUPT:
            raise
    os.truncate(path, 0)
    return _connect(str(path))


def _connect(path: str) -> sqlite3.Connection:
    # The service's lock keeps threads apart.
    database = sqlite3.connect(path, timeout=0, check_same_thread=False)
    try:
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        [version] = database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise OSError(f"it is of version {version}, and this release reads {VERSION}")
        database.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; {_TABLES}")
    except BaseException:
        database.close()
        raise
    return database


def _encode(objects: Sequence[Saved]) -> tuple[str, bytes]:
    numbers = list(chain.from_iterable(history for _, _, history in objects))
    return json.dumps([each[:2] for each in objects]), struct.pack(f"<{len(numbers)}d", *numbers)


def _decode(text: str, numbers: bytes) -> list[Saved]:
    records = json.loads(text)
    flat = tuple(map(shared, struct.unpack(f"<{len(numbers) // 8}d", numbers)))
    length = len(flat) // len(records)
    histories = (flat[index * length : (index + 1) * length] for index in range(len(records)))
    pairs = zip(records, histories, strict=True)
    return [(name, record, history) for (name, record), history in pairs]
