"""What the readers share: the account of how a file was read."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from ...errors import InputError
from ...textfile import Source, name_of, read_lines

Lines = Iterator[tuple[int, str]]

HEAD_LINES = 100
"""A file's format must show within this many lines."""


@dataclass
class Reading:
    """How a file was read: its format, the rows used, and the lines skipped and why."""

    file: str
    format: str = ""
    rows: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, int] = field(default_factory=dict)
    """The first line that was skipped for each reason."""
    notes: Counter[str] = field(default_factory=Counter)
    """How many rows needed each kind of repair."""

    def __str__(self) -> str:
        lines = [f"{self.file}: {self.format}, {self.rows:,} rows"]
        for reason, count in self.skipped.items():
            lines.append(
                f"skipped {count:,}: {reason} (first at line {self.first_skipped[reason]})"
            )
        lines += [f"{count:,} {note}" for note, count in self.notes.items()]
        return "\n  ".join(lines)

    def skip(self, line: int, reason: str) -> None:
        """Count a line that is left out."""
        self.skipped[reason] += 1
        self.first_skipped.setdefault(reason, line)

    def error(self, line: int | None, cause: object) -> InputError:
        """Return an error that names the file, the line and the cause."""
        return InputError(f"{self.file}{f', line {line}' if line else ''}: {cause}")


def start(source: Source) -> tuple[Reading, list[tuple[int, str]], Lines]:
    """Open a file, and return its account, its first lines, and all of its lines."""
    lines = read_lines(source)
    head = list(islice(lines, HEAD_LINES))
    return Reading(name_of(source)), head, chain(head, lines)


def is_filler(line: str) -> bool:
    """Say whether a line is a comment or an empty row, which a spreadsheet saves as ``;;;``."""
    return not line.strip(' \t\xa0,;|"\x1a') or line.lstrip().startswith("#")


def quote(text: str) -> str:
    """Return a user's text for a message, cut short if it is long."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
