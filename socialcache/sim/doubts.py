"""The doubts that could change the advice: why a real cache might give another answer."""

from collections.abc import Iterator

from .formats.cacheability import STEADY_API
from .formats.reading import STRAY, Reading
from .formats.rules import NO_QUERY, SIGNED
from .formats.sizes import NO_RANGE
from .metrics import Simulation
from .routing import TraceStats

# With fewer views, or fewer refills of a cache, most misses are those of a cache that starts empty.
_ENOUGH_VIEWS = 10_000
_ENOUGH_TURNOVERS = 3
# A guess about less than this share of a log moves a saving by a point at most.
_MUCH = 0.05
# A sample misleads where the largest object would take more than this share of the scaled cache.
_LARGEST_SHARE = 0.1
# From these shares of the objects on, generated logs put the saving off by over a point.
_MANY_MIXED, _MANY_BODILESS = 0.1, 0.5

_NO_RANGE = (
    "are in 206 responses whose range is not in the log, so their sizes and hits are guesses. With"
    ' nginx, add "$sent_http_content_range" to the end of your log format.'
)
_QUERIES = (
    "are in signed links, or others that differ only in their query, and each is taken for an"
    " object of its own. If your cache ignores the query, add --fields query= to the command."
)
_API = (
    "are an API's answers of a steady size, which are taken for private but may be public. Name"
    " them with --cacheable or --uncacheable."
)


def doubts(simulation: Simulation, reading: Reading) -> Iterator[str]:
    """Yield each doubt, and how to settle it."""
    yield from _of_the_log(reading)
    yield from _of_its_objects(reading, simulation.census)
    if not simulation.fits:
        yield from _of_its_length(simulation)
    if simulation.sample < 1:
        yield (
            f"A sample of {100 * simulation.sample:g}% of the keys can be off by several points, or"
            " more if a few URLs draw much of the traffic. To be sure, leave out --sample."
        )
        if simulation.largest_share > _LARGEST_SHARE:
            yield "The sample's cache is too small for the largest objects: raise --sample."
    if simulation.census.sized and simulation["lru"].counts_objects:
        yield (
            "These caches count objects, so keeping a large one costs nothing. A real cache is"
            " limited in bytes and will save less: give --capacity a unit, as in 500MB."
        )


def _of_the_log(reading: Reading) -> Iterator[str]:
    noted = reading.noted_bytes
    guesses = {
        _NO_RANGE: noted[NO_RANGE],
        _QUERIES: max(noted[SIGNED], reading.requeried_bytes),
        _API: sum(sent for note, sent in noted.items() if note.endswith(STEADY_API)),
    }
    for doubt, sent in guesses.items():
        if sent > _MUCH * reading.bytes > 0:
            yield f"{min(sent / reading.bytes, 1):.0%} of the bytes {doubt}"
    if "Squid" in reading.format and noted[NO_QUERY] > _MUCH * reading.bytes:
        yield "Squid left out the queries, so objects may share a key: set strip_query_terms off."
    if reading.overlapping:
        yield (
            f"{' and '.join(reading.overlapping)} cover the same hours and name no host, so they"
            " may be of different sites. If so, add --site-per-file, and if not, --fields host= to"
            " the command."
        )
    if reading.skipped[STRAY] > _MUCH * reading.lines:
        yield (
            f"{reading.skipped[STRAY] / reading.lines:.0%} of the lines were not understood. If"
            " they are requests, give their format with --log-format, and if not, remove them."
        )


def _of_its_objects(reading: Reading, census: TraceStats) -> Iterator[str]:
    if reading.mixed_bytes > _MANY_MIXED * census.object_bytes > 0:
        yield (
            "Many URLs are answered at very different sizes, and each is taken for one object of"
            " the largest. They may be several encodings or formats, or of several sites. If they"
            " are of several sites, log the host."
        )
    if reading.bodiless_urls > _MANY_BODILESS * census.objects > 0:
        yield (
            f"{reading.bodiless_urls:,} URLs have a HEAD or a 304, which is not replayed. A cache"
            " that answers those from stored objects pulls more, and may save more."
        )


def _of_its_length(simulation: Simulation) -> Iterator[str]:
    start = f"The {'log' if simulation.sample == 1 else 'sample'} is too short to tell: it"
    census, turnovers = simulation.census, simulation["lru"].turnovers
    views = census.views - census.uncacheable_views
    if views < _ENOUGH_VIEWS:
        kind = "cacheable views" if census.uncacheable_views else "views"
        yield f"{start} has {views:,} {kind}, and needs {_ENOUGH_VIEWS:,} or more."
    elif turnovers is not None and turnovers < _ENOUGH_TURNOVERS:
        yield (
            f"{start} fills the cache only {turnovers:.1f} times, and needs to fill it"
            f" {_ENOUGH_TURNOVERS} times or more."
        )
