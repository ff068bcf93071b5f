"""The stored responses by URL, and the URLs in the order of their canonical forms."""

from sortedcontainers import SortedList

from ..http.canonical import canonical, canonical_prefix, query_starts_with
from .entry import Entry

_AFTER_ALL = "\U0010ffff"


class Index:
    """A look-up is O(1). A purge finds its URLs in O(log n), plus their number."""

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

    def urls(self, url: str, *, prefix: bool = False) -> list[str]:
        """Return the listed spellings of a URL, or of all the URLs that start with it."""
        first = canonical_prefix(url) if prefix else canonical(url)
        last = first + _AFTER_ALL if prefix else first
        found = [each for _, each in self._sorted.irange((first, ""), (last, _AFTER_ALL))]
        if prefix and url.partition("?")[2]:
            return [each for each in found if query_starts_with(each, url)]
        return found
