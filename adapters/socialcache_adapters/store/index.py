"""The stored responses by URL, and the URLs in the order of their canonical forms."""

from collections.abc import Iterator

from sortedcontainers import SortedList

from ..http.canonical import canonical, canonical_prefix, query_starts_with
from .entry import Entry

_AFTER_ALL = "\U0010ffff"


class Index:
    """A look-up is O(1). A purge finds each of its URLs in O(log n)."""

    def __init__(self) -> None:
        self._variants: dict[str, list[Entry]] = {}
        self._sorted: SortedList[tuple[str, str]] = SortedList()

    def add(self, entry: Entry) -> None:
        """List an entry as the latest of its URL."""
        url = entry.stored.url
        if url not in self._variants:
            self._sorted.add((canonical(url), url))
        self._variants.setdefault(url, []).append(entry)

    def remove(self, entry: Entry) -> None:
        """Forget an entry."""
        url = entry.stored.url
        self._variants[url].remove(entry)
        if not self._variants[url]:
            del self._variants[url]
            self._sorted.remove((canonical(url), url))

    def variants(self, url: str) -> list[Entry]:
        """Return the entries of a URL as it is spelt, the latest first."""
        return self._variants.get(url, [])[::-1]

    def urls(self, url: str, *, prefix: bool = False) -> Iterator[str]:
        """Yield the spellings of a URL, or of all that start with it, while the index changes."""
        first = canonical_prefix(url) if prefix else canonical(url)
        at, end = (first, ""), (first + _AFTER_ALL if prefix else first, _AFTER_ALL)
        while following := next(self._sorted.irange(at, end, inclusive=(False, True)), None):
            at = following
            if not prefix or query_starts_with(at[1], url):
                yield at[1]
