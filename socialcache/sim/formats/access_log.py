"""The combined and common log formats of nginx and Apache."""

import re
from collections.abc import Iterator

from ..request import Request
from .numbers import parse_size
from .reading import Lines, Reading, is_filler
from .times import Times

LINE = re.compile(
    r"""(?: (?P<host>[\w.-]++):\d+ \s )?  # Apache's vhost_combined
    (?P<client>[^\s,]++) (?: ,\s[^\s,]++ )*+ \s \S+ \s [^\[]++
    \[ (?P<time>[^\]]++) \] \s
    " (?P<request> (?: [^"\\] | \\. )*+ ) " \s
    (?P<status>\d{3}) \s (?P<size>\d+|-) (?: \s | $ )""",
    re.VERBOSE,
)


def read(lines: Lines, reading: Reading) -> Iterator[tuple[int, Request]]:
    """Yield a view for each GET that was answered in full. The client's address is its user."""
    times = Times()
    for number, line in lines:
        match = LINE.match(line.strip())
        if match is None:
            if not is_filler(line):
                reading.skip(number, "stray lines that are not log entries")
            continue
        words = match["request"].split()
        if len(words) < 2 or words[0].upper() != "GET":
            reading.skip(number, "requests other than GET")
        elif match["status"] != "200":
            reading.skip(number, "responses other than 200")
        else:
            try:
                time, size = times(match["time"]), parse_size(match["size"].replace("-", "0"))
            except ValueError as cause:
                raise reading.error(number, cause) from None
            key = (match["host"] or "") + words[1]
            yield number, Request(time, False, match["client"], key, size)
