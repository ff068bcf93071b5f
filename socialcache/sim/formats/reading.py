"""What the readers share: the account of how a file was read."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from ...errors import InputError
from ...textfile import Source, name_of, read_lines

Lines = Iterator[tuple[int, str]]

STRAY = "stray lines that are not log entries"

HEAD_LINES = 100
"""A header must show within this many lines."""


@dataclass
class Reading:
    """How files were read: their format, the rows used, and what was left out or assumed."""

    file: str
    format: str = ""
    rows: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, int] = field(default_factory=dict)
    """The first line that was skipped for each reason."""
    notes: Counter[str] = field(default_factory=Counter)
    """How many rows needed each kind of repair or assumption."""
    first_skipped_in: dict[str, str] = field(default_factory=dict)
    """The file of that first line, where there are several."""
    lines: int = 0
    bytes: int = 0
    """What the rows used sent."""
    skipped_bytes: Counter[str] = field(default_factory=Counter)
    noted_bytes: Counter[str] = field(default_factory=Counter)
    sample: float = 1.0
    """The share of the keys that was kept. Rows, bytes and notes are of those keys alone."""
    unsampled_views: int = 0
    unsampled_bytes: int = 0
    other_requests: int = 0
    """The skipped requests that the origin answers with or without a cache: all but the 304s."""
    other_bytes: int = 0
    counts_headers: bool = False
    """Whether sizes are known to include the responses' headers."""
    requeried_bytes: int = 0
    """The sizes of the objects that have another's path and size, and differ only in the query."""
    mixed_bytes: int = 0
    """The sizes of the small objects that were also sent at a far smaller size."""
    bodiless_urls: int = 0
    """How many URLs had a HEAD or a 304."""
    overlapping: list[str] = field(default_factory=list)
    """Two files that name no host and cover the same hours, if there are such."""

    def __str__(self) -> str:
        lines = [f"{self.file}: {self.format}, {self.rows:,} rows"]
        if self.sample < 1:
            lines[0] += f" in a sample of {self.sample * 100:g}% of the keys"
        logged = self.bytes + self.unsampled_bytes + self.skipped_bytes.total()
        for reason, count in self.skipped.items():
            file = f" of {self.first_skipped_in[reason]}" if self.first_skipped_in else ""
            lines.append(
                f"skipped {count:,}: {reason} (first at line {self.first_skipped[reason]}{file})"
                + _share(self.skipped_bytes, reason, logged, "logged")
            )
        for note, count in self.notes.items():
            lines.append(f"{count:,} {note}{_share(self.noted_bytes, note, self.bytes, 'used')}")
        return "\n  ".join(lines)

    def skip(self, line: int, reason: str, count: int = 1, sent: int | None = None) -> None:
        """Count lines that are left out, from ``line`` on, and the bytes that they sent."""
        self.skipped[reason] += count
        self.first_skipped.setdefault(reason, line)
        if sent is not None:
            self.skipped_bytes[reason] += sent

    def note(self, note: str, sent: int, count: int = 1) -> None:
        """Count rows of which something was assumed, and the bytes that they sent."""
        self.notes[note] += count
        self.noted_bytes[note] += sent

    def add(self, part: "Reading") -> None:
        """Add the account of one of the files."""
        if part.format not in self.format.split("; "):
            self.format = "; ".join(filter(None, (self.format, part.format)))
        for reason, line in part.first_skipped.items():
            self.first_skipped.setdefault(reason, line)
            if part.file != self.file:
                self.first_skipped_in.setdefault(reason, part.file)
        for name, value in vars(part).items():
            if isinstance(value, Counter):
                getattr(self, name).update(value)
            elif type(value) is int and name != "sample":
                setattr(self, name, getattr(self, name) + value)
        self.counts_headers |= part.counts_headers

    def error(self, line: int | None, cause: object) -> InputError:
        """Return an error that names the file, the line and the cause."""
        return InputError(f"{self.file}{f', line {line}' if line else ''}: {cause}")


def _share(counts: Counter[str], name: str, total: int, of: str) -> str:
    if name not in counts or not total:
        return ""
    return f"; {counts[name]:,} bytes, {counts[name] / total:.1%} of those {of}"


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
