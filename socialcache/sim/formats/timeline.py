"""The SocialCache authors' timeline, whose fields are joined by plus signs."""

import re
from collections.abc import Iterator

from ..request import Request
from .csv_trace import UNKNOWN_SIZE
from .numbers import MAX_SIZE, parse_number
from .reading import Lines, Reading, is_filler, quote

LINE = re.compile(
    r"""([^+]+) \+ ([^+]+) \+
    \{ \s* ['"]lat['"]: \s* ['"]? ([^'",\s]+) ['"]? \s* ,
       \s* ['"]lon['"]: \s* ['"]? ([^'"}\s]+) ['"]? \s* \}
    \+ ([^+]+) \+ (?: ([^+]+) \+ post | view )""",
    re.VERBOSE | re.IGNORECASE,
)


def read(lines: Lines, reading: Reading) -> Iterator[tuple[int, Request]]:
    """Yield each line's number and request.

    The authors' ``lat`` holds a longitude. It stays as written, as it did in their experiment.
    """
    started = False
    for number, line in lines:
        if match := LINE.fullmatch(line.strip()):
            started = True
            try:
                yield number, _request(*match.groups())
            except ValueError as cause:
                raise reading.error(number, cause) from None
        elif is_filler(line):
            continue
        elif started or "+" in line:
            raise reading.error(
                number,
                f"{quote(line)} is neither time+KiB+{{place}}+user+key+post"
                " nor time+key+{place}+user+view",
            )
        else:
            reading.skip(number, "text above the first request")


def _request(time: str, second: str, lat: str, lon: str, user: str, key: str | None) -> Request:
    seconds = parse_number(time, "time")
    place = parse_number(lat, "latitude"), parse_number(lon, "longitude")
    if key is None:
        return Request(seconds, False, user, second, UNKNOWN_SIZE, place)
    size = parse_number(second, "size") * 1024
    if not 0 <= size <= MAX_SIZE:
        raise ValueError(f"the size {quote(second)} is not from 0 to 10^15 bytes")
    return Request(seconds, True, user, key, round(size), place)
