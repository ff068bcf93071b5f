"""The options, checks of files and output that the simulator's commands share."""

import argparse
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from ..errors import InputError

N = TypeVar("N", int, float)


def ranged(kind: type[N], low: float, high: float = 10**12) -> Callable[[str], N]:
    """Return an argparse type for a number within bounds."""

    def parse(text: str) -> N:
        try:
            if low <= (number := kind(text)) <= high:
                return number
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"{text!r} is not {noun} from {low:,} to {high:,}")

    return parse


def add_graph_options(add: Callable[..., object], graph_help: str | None) -> None:
    """Add ``--undirected`` and, given its help, ``--graph``."""
    if graph_help:
        add(
            "--graph",
            metavar="FILE",
            help=f"edge list, where 'a b' means a follows b; {graph_help}",
        )
    add("--undirected", action="store_true", help="each edge of the graph goes both ways")


def check_files(inputs: Iterable[str | None], outputs: Iterable[str | None]) -> None:
    """Refuse, before any work, files that would clash or could not be written."""
    reads, writes = [p for p in inputs if p], [p for p in outputs if p]
    if reads.count("-") > 1:
        raise InputError("only one file can be -")
    if writes.count("-") > 1:
        raise InputError("standard output has other things to carry: name a file in place of -")
    taken = [os.path.realpath(path) for path in reads if path != "-"]
    for path in (path for path in writes if path != "-"):
        real = os.path.realpath(path)
        if real in taken:
            raise InputError(f"{path} is named twice, and writing it would lose what it holds")
        if os.path.isdir(real) or not os.path.isdir(os.path.dirname(real)):
            raise InputError(f"{path}: this is not a file in a folder that exists")
        taken.append(real)


@contextmanager
def tidy_on_sigterm() -> Iterator[None]:
    """Make a kill or a closed terminal unwind the stack, so that temporary files are deleted."""
    names = ("SIGTERM", "SIGHUP", "SIGQUIT")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    previous = {
        number: signal.signal(number, lambda number, _: sys.exit(128 + number))
        for number in numbers
        if signal.getsignal(number) != signal.SIG_IGN  # As under nohup.
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def show(lines: Iterable[object], *, aside: bool = False) -> None:
    """Print text that may hold a file's name; with ``aside``, to standard error."""
    text = "\n".join(map(str, lines))
    safe = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    file = sys.stderr if aside else sys.stdout
    encoding = file.encoding or "utf-8"
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=file)
