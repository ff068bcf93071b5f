"""Edge lists, as SNAP publishes them or a spreadsheet saves them: ``a b`` means a follows b."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, TextIO

from ...textfile import Source
from .columns import Header, find_header, read_rows, user_name, write_rows
from .reading import Lines, Reading, is_filler, quote, start

if TYPE_CHECKING:
    import networkx as nx

_FOLLOWER = ("source", "src", "from", "fromnodeid", "followerid", "node1", "user1", "id1")
_FOLLOWEE = (
    *("target", "dst", "to", "tonodeid", "followeeid", "node2", "user2", "id2", "targetaccountid"),
    *("followed", "followedid", "follows", "following", "followingid", "friend", "friendid"),
    *("leader", "leaderid"),
)
_EITHER = ("user", "userid", "account", "accountid")  # Whichever the other column is not.
_COLUMNS = {"follower": _FOLLOWER, "followee": _FOLLOWEE}
_NAMINGS = (
    _COLUMNS,
    {"follower": _EITHER, "followee": _FOLLOWEE},
    {"follower": _FOLLOWER, "followee": _EITHER},
)
_NUMBERED = re.compile(r'[ "]*(?:id|index|row|no\.?)?[ "]*([\t;,|]).+\1', re.IGNORECASE)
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
    lines = ((number, line) for number, line in lines if not _is_comment(line))
    if header := _header(sample):
        yield from read_rows(lines, header, _COLUMNS, _COLUMNS, reading)
        return
    first, order = _layout(sample)
    width = None
    for number, line in lines:
        fields = _split(line)
        if number < first:
            # Taken for a title, this would make each row's number a follower.
            if len(fields) > 1 and _NUMBERED.match(line):
                cause = f"{quote(line)} does not say who follows whom: name two columns"
                raise reading.error(number, f"{cause} follower and followee")
            reading.skip(number, "text above the first edge")
            continue
        width = width or len(fields)
        if len(fields) < 2:
            raise reading.error(number, f"{quote(line)} is not two users, as in 'alice bob'")
        if len(fields) != width:
            cause = f"{quote(line)} has {len(fields)} fields, where line {first} has {width}"
            raise reading.error(number, cause)
        if width > 2 and not fields[2].startswith("{") and not re.match(r"[-+.]?\d", fields[2]):
            raise reading.error(number, f"{quote(line)} is not two users and perhaps a weight")
        yield number, fields[:2][::order]


def _header(sample: list[tuple[int, str]]) -> Header | None:
    return next(filter(None, (find_header(sample, names) for names in _NAMINGS)), None)


def _layout(sample: list[tuple[int, str]]) -> tuple[int, int]:
    """Return the line of the first edge, and -1 if a header puts the follower second, else 1."""
    rows = {number: _split(line) for number, line in sample}
    for number, fields in rows.items():
        if header := _header([(number, ",".join(fields))]):
            return number + 1, 1 if header.columns["follower"] == [0] else -1
    # Where users are numbers, words at the top can only be a title.
    edges = [n for n, fields in rows.items() if len(fields) > 1 and "".join(fields[:2]).isdecimal()]
    if not edges or sum(number < edges[0] for number in rows) > len(edges):
        # Among names, a title shows by its shape.
        shapes = {n: (len(rows[n]), _delimiter(line)) for n, line in sample}
        usual = Counter(shapes.values()).most_common(1)
        edges = [n for n, shape in shapes.items() if shape == usual[0][0]]
        edges = edges if 2 * len(edges) > len(rows) else list(rows)
    return (edges[0] if edges else 0), 1


def _delimiter(line: str) -> str | None:
    users = _uncommented(line).partition("{")[0]
    return next((delimiter for delimiter in "\t;,|" if delimiter in users), None)


def _uncommented(line: str) -> str:
    return line.partition(" #")[0].partition("\t#")[0].strip()


def _split(line: str) -> list[str]:
    """Return a line's fields, separated by tabs, semicolons, commas or else spaces."""
    line = _uncommented(line)
    if delimiter := _delimiter(line):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells if cell.strip()]
    users, brace, _ = line.partition(" {")  # networkx writes each edge's attributes as a dict
    return [word.strip('"') for word in users.split()] + ["{"] * bool(brace)


def _is_comment(line: str) -> bool:
    return is_filler(line) or line.lstrip().startswith("%")
