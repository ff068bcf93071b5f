"""Edge lists, as SNAP publishes them or a spreadsheet saves them: ``a b`` means a follows b."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, TextIO

from ...textfile import Source
from .columns import find_header, read_rows, user_name, write_rows
from .reading import Lines, Reading, is_filler, quote, start

if TYPE_CHECKING:
    import networkx as nx

_COLUMNS = {
    "follower": ("source", "src", "from", "fromnodeid", "followerid", "node1", "user1", "id1"),
    "followee": (
        *("target", "dst", "to", "tonodeid", "followeeid", "node2", "user2", "id2"),
        *("followed", "follows", "following"),
    ),
}
_UNDIRECTED = re.compile(r"\s*[#%]\s*(undirected|sym)\b", re.IGNORECASE)


def read_graph(source: Source, *, undirected: bool = False) -> nx.DiGraph[str]:
    """Return who follows whom. ``graph.graph["reading"]`` says how the file was read.

    With ``undirected``, or under SNAP's comment ``# Undirected graph``, each edge goes both ways.
    """
    import networkx as nx

    reading, head, lines = start(source)
    undirected = undirected or any(_UNDIRECTED.match(line) for _, line in head)
    reading.format = "undirected edge list" if undirected else "edge list"
    graph: nx.DiGraph[str] = nx.DiGraph(reading=reading)
    for number, pair in _pairs(head, lines, reading):
        follower, followee = map(user_name, pair)
        if not follower or not followee:
            raise reading.error(number, "an edge needs two users")
        if follower == followee:
            reading.skip(number, "users who follow themselves")
            continue
        reading.rows += 1
        graph.add_edge(follower, followee)
        if undirected:
            graph.add_edge(followee, follower)
    if not reading.rows:
        raise reading.error(None, "there are no edges")
    return graph


def write_graph(graph: nx.DiGraph[str], file: TextIO) -> None:
    """Write a graph as CSV with the columns follower and followee."""
    write_rows(file, _COLUMNS, graph.edges)


def _pairs(
    head: list[tuple[int, str]], lines: Lines, reading: Reading
) -> Iterator[tuple[int, list[str]]]:
    sample = [(number, line) for number, line in head if not _is_comment(line)]
    header = find_header(sample, _COLUMNS)
    if header:
        yield from read_rows(lines, header, _COLUMNS, _COLUMNS, reading)
        return
    first, order = _layout(sample)
    width = None
    for number, line in lines:
        if _is_comment(line):
            continue
        if number < first:
            reading.skip(number, "text above the first edge")
            continue
        fields = _split(line)
        width = width or len(fields)
        if len(fields) < 2:
            raise reading.error(number, f"{quote(line)} is not two users, as in 'alice bob'")
        if len(fields) != width:
            cause = f"{quote(line)} has {len(fields)} fields, where line {first} has {width}"
            raise reading.error(number, cause)
        if width > 2 and not fields[2].startswith("{") and not re.match(r"[-+.]?\d", fields[2]):
            raise reading.error(number, f"{quote(line)} is not two users and perhaps a weight")
        yield number, fields[:2][::order]


def _layout(sample: list[tuple[int, str]]) -> tuple[int, int]:
    """Return the line of the first edge, and -1 if a header puts the follower second, else 1."""
    rows = [(number, _split(line)) for number, line in sample]
    for number, fields in rows:
        if header := find_header([(number, ",".join(fields))], _COLUMNS):
            return number + 1, 1 if header.columns["follower"] == [0] else -1
    # Where users are numbers, words at the top can only be a title.
    numeric = [n for n, fields in rows if len(fields) > 1 and "".join(fields[:2]).isdecimal()]
    above = [number for number, _ in rows if numeric and number < numeric[0]]
    if above and len(above) <= len(numeric):
        return numeric[0], 1
    return (rows[0][0] if rows else 0), 1


def _split(line: str) -> list[str]:
    """Return a line's fields, separated by tabs, semicolons, commas or else spaces."""
    line = line.partition(" #")[0].partition("\t#")[0].strip()
    for delimiter in "\t;,|":
        if delimiter in line.partition("{")[0]:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip() for cell in cells if cell.strip()]
    users, brace, _ = line.partition(" {")  # networkx writes each edge's attributes as a dict
    return [word.strip('"') for word in users.split()] + ["{"] * bool(brace)


def _is_comment(line: str) -> bool:
    return is_filler(line) or line.lstrip().startswith("%")
