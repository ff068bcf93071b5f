"""The W3C extended format of IIS and CloudFront, in which a ``#Fields:`` line names the columns."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from ...textfile import Block
from .access_log import entries
from .fields import Fields, recognise, settle
from .reading import Reading
from .table import Table

DIRECTIVE = "#Fields:"

_CELL = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S++)')


def read(blocks: Iterable[Block], fields: Fields, reading: Reading) -> Iterator[Table]:
    """Yield the entries. The columns can change, as IIS names them again when it restarts."""
    names: list[str] = []
    reading.counts_headers = True
    for number, block in blocks:
        for is_directive, group in groupby(block, lambda line: line.startswith(DIRECTIVE)):
            lines = list(group)
            if is_directive:
                names = lines[-1].removeprefix(DIRECTIVE).split()
            else:
                rows = [_cells(line, len(names)) for line in lines]
                if numbers := entries(number, lines, rows, reading):
                    try:
                        yield _table(numbers, list(filter(None, rows)), names, fields)
                    except ValueError as cause:
                        raise reading.error(number, cause) from None
            number += len(lines)


def _table(
    numbers: Sequence[int], rows: list[list[str]], names: list[str], fields: Fields
) -> Table:
    # A name in this format has one meaning, so only the time needs a look at its values.
    places = recognise(names)
    places = settle(places, names, fields, lambda at: [rows[0][at]] * (at == places.get("time")))
    return Table.of(numbers, rows, places)


def _cells(line: str, width: int) -> list[str]:
    """Return a line's cells, or none if it is not an entry."""
    if line.startswith("#"):
        return []
    if "\t" in line:
        cells = line.split("\t")
    elif '"' not in line or len(cells := _quoted(line)) != width:
        cells = line.split()
    return cells if len(cells) == width else []


def _quoted(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _CELL.findall(line)]
