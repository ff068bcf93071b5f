"""Which responses a shared cache would store: as the user says, the log says, or the sizes show."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, compress, repeat

from ...errors import InputError
from .reading import quote
from .table import Table

CACHE_STATUS = {
    "pass": "bypass|pass|hitpass|hitmiss|pipe|dynamic|uncacheable",
    "hit": "hit|stale|updating|revalidated|expired|refresh",
    "miss": "miss",
}
"""The words in which caches report each outcome. Whatever expired or was refreshed was stored."""

_BY_USER = "views are uncacheable, as --uncacheable says"
_BY_LOG = "views are uncacheable, as the log says"
_API = "they are an API's answers"
STEADY_API = "they are an API's answers, though their size is steady"
_CHANGING = "their size keeps changing"
_ONE_OFF = "their queries are hardly ever repeated"
_NEVER_HIT = "the log's cache never hits them"

_NOT_SHARED = re.compile(r"no-store|(?:private|no-cache)(?!=)")
_LIFETIME = re.compile(r".*s-maxage=(\d+)|.*max-age=(\d+)")
_FILE_TYPE = re.compile(r"(?:image|video|audio|font)/|text/css|\w+/javascript", re.IGNORECASE)
_API_TYPE = re.compile(r"application/(?:[\w.-]+\+)?json|text/event-stream", re.IGNORECASE)
_API_PATH = re.compile(r"api\.|[^?]*/(?:api|graphql|wp-json|xrpc)(?:[/?]|$)")
_FILE_ENDING = re.compile(
    r"""jpe?g|png|gif|webp|avif|heic|jxl|svg|ico
    | mp[34]|m4[asv]|mov|mkv|webm|ts|og[agv]|opus|aac|flac|wav
    | css|m?js|wasm|woff2?|[ot]tf | pdf|zip|t?gz|xz|bz2|zst|iso|deb|rpm|apk|exe|dmg|bin""",
    re.VERBOSE | re.IGNORECASE,
)
_ID = re.compile(r"(?<![^/])[^/\d]*+\d[^/]*+")

_SIZES_KEPT = 12  # Of each URL.
_ENOUGH_MISSES, _MANY_QUERIES = 10, 100
# Compression and chunking give a stored page up to a dozen sizes, so some of its responses must
# match. That shows in many pairs of them, and a few pairs count only where there are no more.
_SELDOM, _ENOUGH_PAIRS = 1 / 12, (25, 6)
LARGEST_PAGE = 2_000_000  # Above this, sizes differ because people abandon downloads.
# Where sizes count headers, those of one object differ: usually by a little, and at most by this.
_USUAL_JITTER, _MOST_JITTER = 50, 500


@dataclass(slots=True)
class _Evidence:
    """Of some URLs: the requests after each one's first, and the pairs of each one's responses."""

    repeats: int = 0
    pairs: int = 0
    matches: int = 0
    """The pairs that are of one size."""
    stored: bool = False
    queries: int = 0
    """How many of the URLs have a query."""


class Cacheability:
    """Judges a row at once where something is stated of it, and other URLs once all are seen."""

    def __init__(self, cacheable: str | None, uncacheable: str | None) -> None:
        self._cacheable, self._uncacheable = _compiled(cacheable), _compiled(uncacheable)
        self._sizes: dict[str, tuple[int, ...]] = {}
        self._stored: set[str] = set()
        self._missed: set[str] = set()
        self._api: set[str] = set()
        self._disobeyed: set[str] = set()
        self._cache_hits = self._cache_misses = False

    def begin_file(self) -> None:
        """Forget that there is a cache, as the next file may be of a server without one."""
        self._cache_misses = False

    def learn(self, table: Table, sent: Sequence[int | None] | None) -> list[str]:
        """Return why each row is uncacheable, or "". With no ``sent``, nothing is inferred."""
        keys = table.columns["key"]
        said = self._statements(table)
        for pattern, verdict in (self._cacheable, "stored"), (self._uncacheable, _BY_USER):
            if pattern:
                said = [
                    verdict if _matches(pattern, k) else s for k, s in zip(keys, said, strict=True)
                ]
        if sent is not None:
            self._watch(table, sent, said)
        return [each if each in (_BY_USER, _BY_LOG) else "" for each in said]

    def _statements(self, table: Table) -> list[str]:
        columns = table.columns
        cells = [columns.get(name, ()) for name in ("cacheable", "cache_status", "cache_control")]
        if not any(cells):
            return [""] * len(table.lines)
        outcomes = set(map(_outcome, set(cells[1])))
        self._cache_hits |= "hit" in outcomes
        self._cache_misses |= "miss" in outcomes
        # Hits show that a Cache-Control is for browsers alone, as beside a Surrogate-Control.
        for status, control in set(zip(cells[1], cells[2], strict=False)):
            if _outcome(status) == "hit" and _stated("", "", control, False) == _BY_LOG:
                self._disobeyed.add(control)
        cells[2] = ["" if control in self._disobeyed else control for control in cells[2]]
        return list(map(_stated, *(c or repeat("") for c in cells), repeat(self._cache_misses)))

    def _watch(self, table: Table, sent: Sequence[int | None], said: list[str]) -> None:
        """Keep the evidence on each URL that does not name a file."""
        columns = table.columns
        types, statuses = (columns.get(name, repeat("")) for name in ("content_type", "status"))
        rows = zip(columns["key"], sent, said, types, statuses, strict=False)
        unnamed = (not _FILE_ENDING.fullmatch(_ending(key)) for key in columns["key"])
        for key, size, statement, kind, status in compress(rows, unnamed):
            if size is None or statement in (_BY_USER, _BY_LOG):
                continue
            if statement == "stored" or "206" in status or _FILE_TYPE.match(kind):
                self._stored.add(key)
            elif _API_TYPE.match(kind):
                self._api.add(key)
            if statement == "missed":
                self._missed.add(key)
            if len(sizes := self._sizes.get(key, ())) < _SIZES_KEPT:
                self._sizes[key] = (*sizes, size)

    def inferred(self, counts_headers: bool) -> dict[str, str]:
        """Return why each URL of which nothing was stated is uncacheable, if it is.

        A URL that was seldom requested is judged by those like it. That matters, since a flood of
        answers that are each wanted once would otherwise push everything else out of LRU.
        """
        alike: defaultdict[str, _Evidence] = defaultdict(_Evidence)
        for key, sizes in self._sizes.items():
            if "?" in key:
                alike[next(_families(key))].queries += 1
            if len(sizes) > 1 or key in self._stored:
                own = self._evidence(key, counts_headers)
                for family in _families(key):
                    alike[family].repeats += own.repeats
                    alike[family].pairs += own.pairs
                    alike[family].matches += own.matches
                    alike[family].stored |= own.stored
        reasons, examples = {}, {}
        for key in sorted(self._sizes.keys() - self._stored, key=self._most_requested_first):
            known = [self._evidence(key, counts_headers), *map(alike.get, _families(key))]
            if why := self._why(key, [each or _Evidence() for each in known]):
                if why not in examples:
                    example = quote(key.partition("?")[0])
                    examples[why] = f"views such as {example} seem uncacheable, as {why}"
                reasons[key] = examples[why]
        self._sizes.clear()
        return reasons

    def _most_requested_first(self, key: str) -> tuple[int, str]:
        return -len(self._sizes[key]), key

    def _evidence(self, key: str, counts_headers: bool) -> _Evidence:
        sizes, stored = self._sizes[key], key in self._stored
        usual, most = (_USUAL_JITTER, _MOST_JITTER) if counts_headers else (0, 0)
        matches = pairs = math.comb(len(sizes), 2)
        if not stored and min(sizes) + most < max(sizes) <= LARGEST_PAGE:
            matches = sum(abs(a - b) <= usual for a, b in combinations(sizes, 2))
        return _Evidence(len(sizes) - 1, pairs, matches, stored)

    def _why(self, key: str, known: list[_Evidence]) -> str | None:
        """Judge by the evidence on a URL itself, and then on ever wider families of it."""
        own, family = known[:2]
        nearest = next((each for n in _ENOUGH_PAIRS for each in known if each.pairs >= n), None)
        if (key in self._api or _API_PATH.match(key)) and not family.stored:
            steady = nearest and nearest.matches > nearest.pairs / 2
            return STEADY_API if steady else _API
        one_offs = family.queries > _MANY_QUERIES * (family.repeats + 1) and not family.stored
        if one_offs and "?" in key and not own.repeats:
            return _ONE_OFF
        if nearest and nearest.matches < _SELDOM * nearest.pairs:
            return _CHANGING
        nearest = next((each for each in known[1:] if each.repeats >= _ENOUGH_MISSES), None)
        if self._cache_hits and key in self._missed and nearest and not nearest.stored:
            return _NEVER_HIT
        return None


def _compiled(pattern: str | None) -> re.Pattern[str] | None:
    try:
        return None if pattern is None else re.compile(pattern)
    except (re.error, OverflowError) as error:
        raise InputError(f"{quote(pattern or '')} is not a regular expression: {error}") from None


def _matches(pattern: re.Pattern[str], key: str) -> bool:
    """Search a key with and without its host, so that ``^/api/`` works on any log."""
    return bool(pattern.search(key) or pattern.search(key[max(key.find("/"), 0) :]))


def _ending(key: str) -> str:
    return key.partition("?")[0].rpartition(".")[2]


def _families(key: str) -> Iterator[str]:
    """Yield a URL's path with its ids blanked, and then each folder above that but the root."""
    path = _ID.sub("*", key.partition("?")[0])
    yield path
    while "/" in (path := path.rpartition("/")[0]):
        yield path + "/"


def _outcome(cache_status: str) -> str:
    status = {"1": "hit", "0": "miss"}.get(cache_status, cache_status.lower())  # Akamai's.
    return next((name for name, words in CACHE_STATUS.items() if re.search(words, status)), "")


@lru_cache(maxsize=1024)
def _stated(cacheable: str, cache_status: str, cache_control: str, has_cache: bool) -> str:
    """Return "stored", "missed", "" or the reason why a response is uncacheable."""
    outcome, control = _outcome(cache_status), cache_control.lower()
    if outcome == "hit" or cacheable.lower() in ("1", "true", "yes"):
        return "stored"
    if outcome == "pass" or cacheable.lower() in ("0", "false", "no"):
        return _BY_LOG
    if has_cache and cache_status in ("", "-"):  # The request did not go through the cache.
        return _BY_LOG
    lifetime = _LIFETIME.match(control)
    if _NOT_SHARED.search(control) or (lifetime and not (lifetime[1] or lifetime[2]).strip("0")):
        return _BY_LOG
    if lifetime or "public" in control:
        return "stored"
    return "missed" if outcome else ""
