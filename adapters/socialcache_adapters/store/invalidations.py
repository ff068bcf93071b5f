"""Which URLs were invalidated, so that neither a fetch in flight nor a file brings a body back."""

from collections import OrderedDict

from ..http.canonical import canonical, canonical_prefix

_REMEMBERED = 10_000
_REMEMBERED_PREFIXES = 100


class Invalidations:
    """A record of invalidations. If it is bounded, it assumes one where it has forgotten."""

    def __init__(self, *, bounded: bool = True) -> None:
        self.mark = 0
        """Note this before asking upstream, and pass it to ``since`` before storing."""
        self._bounded = bounded
        self._latest: OrderedDict[int, int] = OrderedDict()
        self._forgotten = 0
        self._prefixes: list[tuple[int, str]] = []

    def add(self, url: str, *, prefix: bool = False) -> None:
        """Note that a URL has changed, or all that start with it."""
        self.mark += 1
        if prefix and "?" not in url:
            self._prefixes.append((self.mark, canonical_prefix(url)))
            if self._bounded and len(self._prefixes) > _REMEMBERED_PREFIXES:
                self._prefixes[:2] = [(self._prefixes[1][0], "")]  # Every URL starts with "".
            return
        # A prefix that ends in the query stands for the path, whatever its query.
        key = hash(canonical(url).partition("?")[0] if prefix else canonical(url))
        self._latest[key] = self.mark
        self._latest.move_to_end(key)
        if self._bounded and len(self._latest) > _REMEMBERED:
            _, self._forgotten = self._latest.popitem(last=False)

    def since(self, mark: int, url: str) -> bool:
        """Say whether a URL, however it was spelt, may have changed after a mark."""
        if mark == self.mark:
            return False
        name = canonical(url)
        keys = hash(name), hash(name.partition("?")[0])
        return any(self._latest.get(key, self._forgotten) > mark for key in keys) or any(
            at > mark and name.startswith(prefix) for at, prefix in self._prefixes
        )
