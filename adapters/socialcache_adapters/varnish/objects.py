"""The objects in Varnish's storage, found by id or by URL."""

from collections.abc import Callable, Iterator
from heapq import heapify, heappop, heappush
from itertools import takewhile
from typing import Any, Literal, NamedTuple

from cachetools import FIFOCache
from sortedcontainers import SortedList

from ..http.fields import Fields

PIECE = 200
"""So much of a URL is sure to fit in a record of the log, which by default holds 255 bytes."""
LONGEST_URL = 10 * PIECE
"""The VCL keeps only so much of a URL."""

Removal = Literal["tag", "hash", "key", "none", "unmarked"]
"""How an object is evicted. By its ``hash``, or the ``key`` that the first release's VCL gave it,
all its variants go too. There is ``none`` for a URL that cannot be repeated, and an ``unmarked``
object is one that our VCL has not seen."""

_REMEMBERED = 2**16
_MANY_SITES = 1000


class Object(NamedTuple):
    """One stored response. Times are Unix times."""

    url: str
    """As the operator's ``vcl_recv`` left it, like ``site``."""
    id: str
    """That of the transaction that fetched it, by which the log names it."""
    site: str
    name: str
    """What the policy knows it by. A later fetch of the same variant has the same name."""
    removal: Removal
    key: str
    size: int
    cost: int
    started: float
    """When its fetch began."""
    written: float
    stale: float
    gone: float
    """When its TTL, grace and keep have all passed."""
    hints: tuple[tuple[str, str], ...]

    @property
    def fields(self) -> Fields:
        """The response's fields that a hint is read from."""
        return Fields(self.hints)


class Purge(NamedTuple):
    """A purge of a URL as the operator's VCL has tidied it. An empty ``site`` is every site."""

    time: float
    site: str
    url: str
    prefix: bool

    @classmethod
    def parse(cls, text: str, time: float) -> "Purge":
        """Read a site and a URL, as our VCL joins them. Of a long one, only the start counts."""
        site, slash, rest = text[:PIECE].removesuffix("*").partition("/")
        return cls(time, site, slash + rest, text.endswith("*") or len(text) > PIECE)

    def covers(self, stored: Object) -> bool:
        """Say whether an object is one of those to go."""
        return (
            stored.started < self.time
            and self.site in ("", stored.site.lower())
            and (stored.url.startswith(self.url) if self.prefix else stored.url == self.url)
        )


class Catalog:
    """Finds an object by its id in O(1), and the first of a URL or a prefix in O(log n)."""

    def __init__(self) -> None:
        self.by_id: dict[str, Object] = {}
        self.ignored: FIFOCache[str, None] = FIFOCache(_REMEMBERED)
        """The ids whose hits mean nothing. A slow viewer's is logged long after its object went."""
        self.sites: dict[str, int] = {}
        """How many objects each has. Unless they are very many, it keeps those that have none."""
        self._by_url: SortedList[Any] = SortedList()
        self._expiries: list[tuple[float, str, str]] = []

    def add(self, stored: Object) -> None:
        """Add an object, whose id must be new."""
        self.by_id[stored.id] = stored
        self._by_url.add(stored)
        heappush(self._expiries, (stored.gone, stored.id, stored.name))
        site = stored.site.lower()
        self.sites[site] = self.sites.get(site, 0) + 1

    def is_new(self, id: str) -> bool:
        """Say whether nothing is known of an id."""
        return id not in self.by_id and id not in self.ignored

    def discard(self, id: str) -> None:
        """Take an object out, if it is there."""
        if stored := self.by_id.pop(id, None):
            self._by_url.remove(stored)
            site = stored.site.lower()
            self.sites[site] -= 1
            if not self.sites[site] and len(self.sites) > _MANY_SITES:
                del self.sites[site]

    def at(self, url: str, *, prefix: bool = False) -> Iterator[Object]:
        """Yield every site's objects at a URL, or under it."""
        matches = str.startswith if prefix else str.__eq__
        return takewhile(lambda stored: matches(stored.url, url), self._by_url.irange((url,)))

    def expired(self, now: float) -> Iterator[tuple[str, str]]:
        """Yield the ids and names whose time is up, once.

        Discarded ones come too, since the LRU that the policy is compared with may have them.
        """
        while self._expiries and self._expiries[0][0] <= now:
            yield heappop(self._expiries)[1:]

    def compact(self, matters: Callable[[str], bool]) -> None:
        """Let go of the discarded objects, but for those whose name still ``matters``."""
        if len(self._expiries) > 3 * len(self.by_id):
            discarded = {each[2]: each for each in self._expiries if each[1] not in self.by_id}
            self._expiries = [each for each in self._expiries if each[1] in self.by_id]
            self._expiries += (each for name, each in discarded.items() if matters(name))
            heapify(self._expiries)
