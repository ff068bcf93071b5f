"""Gather the figures of a run, and print them as Markdown tables."""

from collections import defaultdict
from collections.abc import Callable

import pytest

from benchmarks.experiment import print_table

Record = Callable[[str, str, int, str], None]

_tables: dict[str, dict[str, dict[int, str]]] = defaultdict(lambda: defaultdict(dict))


@pytest.fixture
def record() -> Record:
    """Return a function of the table's title, the class, the cache's size and the figure."""
    return lambda title, name, size, figure: _tables[title][name].update({size: figure})


def pytest_terminal_summary() -> None:
    for title, rows in _tables.items():
        sizes = sorted({size for row in rows.values() for size in row})
        lines = ([name, *(row.get(size, "") for size in sizes)] for name, row in rows.items())
        print_table([title, *(f"{size:,}" for size in sizes)], lines)
