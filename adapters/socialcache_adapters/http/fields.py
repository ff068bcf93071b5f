"""Header fields, and the small grammars that they share (RFC 9110 section 5)."""

import re
from collections.abc import Iterable, Iterator, Set
from datetime import UTC, datetime
from typing import Self

_HOP_BY_HOP = frozenset(
    {
        "connection",
        "keep-alive",
        "proxy-authenticate",
        "proxy-authentication-info",
        "proxy-authorization",
        "proxy-connection",
        "te",
        "trailer",
        "transfer-encoding",
        "upgrade",
    }
)
_MEMBER = re.compile(r'(?:"(?:[^"\\]|\\.)*+"|[^,])++')
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?P<month>{'|'.join(_MONTHS)})"
_TIME = r"(?P<time>\d\d:\d\d:\d\d)"
_DATES = [
    re.compile(form, re.ASCII | re.IGNORECASE)
    for form in (
        rf"[a-z]{{3}}, (?P<day>\d\d) {_MONTH} (?P<year>\d{{4}}) {_TIME} GMT",
        rf"[a-z]{{3,6}}day, (?P<day>\d\d)-{_MONTH}-(?P<year>\d\d) {_TIME} GMT",
        rf"[a-z]{{3}} {_MONTH} (?P<day>[ \d]\d) {_TIME} (?P<year>\d{{4}})",
    )
]
_LONGEST_DELTA = 2**31


class Fields:
    """Immutable header fields, as Latin-1 text. Ask for a name in lower case."""

    __slots__ = ("_lines", "names")

    def __init__(self, lines: Iterable[tuple[str, str]] = ()) -> None:
        self._lines = list(lines)
        self.names = [name.lower() for name, _ in self._lines]

    @classmethod
    def decode(cls, lines: Iterable[tuple[bytes, bytes]]) -> Self:
        """Return the fields of a message as it came off the wire."""
        return cls([(name.decode("latin-1"), value.decode("latin-1")) for name, value in lines])

    def encode(self) -> list[tuple[bytes, bytes]]:
        """Return the fields as they go on the wire."""
        return [(name.encode("latin-1"), value.encode("latin-1")) for name, value in self._lines]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._lines)

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def get(self, name: str, separator: str = ", ") -> str | None:
        """Return a field's lines as one value."""
        if name not in self.names:
            return None
        if self.names.count(name) == 1:
            return self._lines[self.names.index(name)][1]
        return separator.join([value for key, value in self._lines if key.lower() == name])

    def members(self, name: str) -> list[str]:
        """Return the members of a list, which a comma in quotes does not split."""
        if name not in self.names:
            return []
        found = _MEMBER.findall(self.get(name) or "")
        return [member for text in found if (member := text.strip(" \t"))]

    def without(self, names: Set[str]) -> "Fields":
        """Return the other fields."""
        if names.isdisjoint(self.names):
            return self
        return Fields([line for line in self._lines if line[0].lower() not in names])

    def replacing(self, *lines: tuple[str, str]) -> "Fields":
        """Return the fields with these lines in place of any of the same names."""
        new = Fields(lines)
        kept = self.without(set(new.names))
        new._lines[:0], new.names[:0] = kept._lines, kept.names
        return new

    def extended(self, name: str, member: str) -> tuple[str, str]:
        """Return the line of a list with one more member at its end."""
        before = self.get(name.lower())
        return name, f"{before}, {member}" if before else member

    def end_to_end(self) -> "Fields":
        """Return the fields that a proxy passes on (RFC 9110 section 7.6.1)."""
        if _HOP_BY_HOP.isdisjoint(self.names):
            return self
        named = {name.lower() for name in self.members("connection")} - {"content-length"}
        if "transfer-encoding" in self:
            named.add("content-length")
        return self.without(_HOP_BY_HOP | named)


def parse_date(text: str | None, now: float) -> float | None:
    """Return the Unix time of a date in one of HTTP's three forms, or None for anything else."""
    match = next(filter(None, (form.fullmatch(text or "") for form in _DATES)), None)
    if match is None:
        return None
    year = int(match["year"])
    if len(match["year"]) == 2:
        latest = datetime.fromtimestamp(now, UTC).year + 50
        year = latest - (latest - year) % 100
    month = _MONTHS.index(match["month"].lower()) + 1
    hour, minute, second = map(int, match["time"].split(":"))
    try:
        moment = datetime(year, month, int(match["day"]), hour, minute, min(second, 59), tzinfo=UTC)
    except ValueError:
        return None
    return moment.timestamp()


def parse_seconds(text: str | None) -> int | None:
    """Return delta-seconds (RFC 9111 section 1.2.2), or None for anything else."""
    if not text or not (text.isascii() and text.isdigit()):
        return None
    return min(int(text.lstrip("0")[:11] or 0), _LONGEST_DELTA)
