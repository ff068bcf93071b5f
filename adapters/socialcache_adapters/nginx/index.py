"""The keys of the files, in order, so that a purge need not list the folder.

They are in the state's file, because they would take as much memory as all the rest. Version 1
has one table, ``keys``, of each file's name, as 16 bytes, and its key.
"""

from collections.abc import Iterator

from ..sidecar.state import State
from .patterns import Pattern, site_of

_ROWS_A_STEP = 256
_SAMPLE = 1000


class Index:
    """Each change or look-up is O(log n)."""

    def __init__(self, state: State) -> None:
        self._state, self._execute = state, state.execute
        self._failures = state.failures
        self._create()

    @property
    def complete(self) -> bool:
        """Whether it has every key that it was given."""
        return self._failures == self._state.failures

    def clear(self) -> None:
        """Start again, after a failure."""
        self._failures = self._state.failures
        self._create()
        self._execute("DELETE FROM keys")

    def add(self, name: int, key: bytes) -> None:
        """Note a file's key."""
        self._execute("INSERT OR IGNORE INTO keys VALUES (?, ?)", name.to_bytes(16), key)

    def remove(self, name: int) -> list[int]:
        """Forget a file, and return the other files of its key."""
        others = self._execute(
            "SELECT name FROM keys WHERE key = (SELECT key FROM keys WHERE name = ?1)"
            " AND name != ?1",
            name.to_bytes(16),
        )
        self._execute("DELETE FROM keys WHERE name = ?", name.to_bytes(16))
        return [int.from_bytes(other) for (other,) in others]

    def sample(self) -> list[bytes]:
        """Return some keys. Names are hashes, so the first are as good as any."""
        rows = self._execute("SELECT key FROM keys ORDER BY name LIMIT ?", _SAMPLE)
        return [key for (key,) in rows]

    def candidates(self, pattern: Pattern) -> Iterator[tuple[int, bytes]]:
        """Yield the name and key of each file whose key starts as a pattern's must."""
        if pattern.site is None:
            yield from self._starting(b"")
            return
        for site in filter(pattern.site.fullmatch, self._sites()):
            yield from self._starting(site + pattern.start)

    def _starting(self, start: bytes) -> Iterator[tuple[int, bytes]]:
        query = "SELECT key, name FROM keys WHERE (key, name) > (?, ?) ORDER BY key, name LIMIT ?"
        after = start, b""
        while rows := self._execute(query, *after, _ROWS_A_STEP):
            for key, name in rows:
                if not key.startswith(start):
                    return
                yield int.from_bytes(name), key
            after = rows[-1]

    def _sites(self) -> Iterator[bytes]:
        least = b""
        while rows := self._execute(
            "SELECT key FROM keys WHERE key >= ? ORDER BY key LIMIT 1", least
        ):
            [(key,)] = rows
            site = site_of(key)
            yield site
            least = site + (b"\0" if site == key else b"0")  # "0" is the byte after "/".

    def _create(self) -> None:
        self._execute(
            "CREATE TABLE IF NOT EXISTS keys (name BLOB PRIMARY KEY, key BLOB) WITHOUT ROWID"
        )
        self._execute("CREATE INDEX IF NOT EXISTS by_key ON keys (key)")
