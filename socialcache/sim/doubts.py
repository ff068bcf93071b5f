"""The doubts that could change the advice: why a real cache might give another answer."""

from collections.abc import Iterator

from .formats.reading import STRAY, Reading
from .formats.rules import NO_QUERY, SIGNED
from .formats.sizes import NO_RANGE
from .metrics import Simulation

# With fewer views, or fewer refills of a cache, most misses are those of a cache that starts empty.
_ENOUGH_VIEWS = 10_000
_ENOUGH_TURNOVERS = 3
# A guess about less than this share of a log moves a saving by a point at most.
_MUCH = 0.05
# A sample misleads where the largest object would take more than this share of the scaled cache.
_LARGEST_SHARE = 0.1

_GUESSES = {
    NO_RANGE: "are in 206 responses whose range is not in the log, so their sizes and hits are"
    ' guesses. With nginx, add "$sent_http_content_range" to the end of your log format.',
    SIGNED: "are in signed links, and each link is taken for an object of its own. If your cache"
    " ignores the query, add --fields query= to the command.",
}


def doubts(simulation: Simulation, reading: Reading) -> Iterator[str]:
    """Yield each doubt, and how to settle it."""
    yield from _of_the_log(reading)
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
    for note, doubt in _GUESSES.items():
        if reading.noted_bytes[note] > _MUCH * reading.bytes > 0:
            yield f"{reading.noted_bytes[note] / reading.bytes:.0%} of the bytes {doubt}"
    if "Squid" in reading.format and reading.noted_bytes[NO_QUERY] > _MUCH * reading.bytes:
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
