"""Tables about users: where they live, and which communities they are in."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TextIO

from ...places import Place
from ...textfile import Source
from .columns import find_header, read_rows, user_name, write_rows
from .csv_trace import COLUMNS
from .numbers import parse_place
from .reading import Reading, quote, start

_PLACES = {"user": ("id", *COLUMNS["user"]), "lat": COLUMNS["lat"], "lon": COLUMNS["lon"]}
_COMMUNITIES = {"community": ("group",), "user": ("member", *COLUMNS["user"])}


def read_places(source: Source) -> dict[str, Place]:
    """Read CSV with the columns user, lat and lon."""
    reading, rows = _table(source, _PLACES)
    places: dict[str, Place] = {}
    for number, (user, lat, lon) in rows:
        try:
            place = parse_place(lat, lon)
            if place and places.setdefault(user_name(user), place) != place:
                raise ValueError(f"user {quote(user)} has a different place on an earlier line")
        except ValueError as cause:
            raise reading.error(number, cause) from None
    if not places:
        raise reading.error(None, "there are no places")
    return places


def read_communities(source: Source) -> list[set[str]]:
    """Read CSV with the columns community and user: a row for each membership."""
    reading, rows = _table(source, _COMMUNITIES)
    communities: dict[str, set[str]] = {}
    for number, (community, user) in rows:
        if not community or not user:
            raise reading.error(number, "a membership needs a community and a user")
        communities.setdefault(community, set()).add(user_name(user))
    if not communities:
        raise reading.error(None, "there are no communities")
    return list(communities.values())


def write_communities(communities: Iterable[Collection[str]], file: TextIO) -> None:
    """Write what ``read_communities`` reads."""
    rows = ((index, user) for index, users in enumerate(communities) for user in sorted(users))
    write_rows(file, _COMMUNITIES, rows)


def _table(
    source: Source, columns: Mapping[str, Collection[str]]
) -> tuple[Reading, Iterator[tuple[int, list[str]]]]:
    reading, head, lines = start(source)
    header = find_header(head, columns)
    if header is None:
        raise reading.error(None, f"there is no header with the columns {', '.join(columns)}")
    return reading, read_rows(lines, header, columns, columns, reading)
