"""What the simulator's experiments share: the data sets, and Markdown tables."""

import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

JOBS = min(os.cpu_count() or 1, 8)


def data(name: str) -> Path:
    """Return the path of a data set, or exit saying how to provide it."""
    folder = os.environ.get("SOCIALCACHE_DATA")
    if not folder:
        sys.exit("set SOCIALCACHE_DATA to the folder of data sets (see docs/data.md)")
    return Path(folder) / name


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, a row at a time."""
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
