"""Times as logs and spreadsheets write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache

from .numbers import parse_number
from .reading import quote

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NUMBER = re.compile(r"[+\-\u2212]?[\d.,'\s]+(?:e[+-]?\d+)?", re.IGNORECASE)
_DOTTED_DATE = re.compile(r"\d{1,2}\. ?\d{1,2}\. ?\d{2,4}|\d{4}\.\d\d?\.\d\d?")
_COMPACT = re.compile(
    r"((?:19[89]|20\d)\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))"
    r"((?:[01]\d|2[0-3])(?:[0-5]\d){1,2})?"
)
_CLOCK = re.compile(
    r"(?:[\s:t]|\sat\s)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?(?: utc)?$"
)
_COMMON = re.compile(r"(\d\d)/(\w{3})/(\d{4}):([\d:]{8}) ([+-]\d{4})")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_LONGEST = 64
_PLAIN = re.compile(r"[0-9.]*")
_DAY = 86_400
_SERIAL_1970 = 25_569
_SERIAL_DATES = range(32_874, 54_789)  # From 1990 to 2050.


class Times:
    """Reads one file's times into seconds, or raises ValueError with the cause.

    A date with no zone is in UTC. A number too large to be Unix seconds is in the finer unit that
    its size implies. ``01/02/2024`` is read only once a date such as ``13/02/2024`` has been.
    With ``serial``, numbers are a spreadsheet's serial dates, which count days.
    """

    def __init__(self, decimal: str = ".", *, serial: bool = False) -> None:
        self._decimal, self._serial = decimal, serial
        self._dates: bool | None = None
        self._day_first: bool | None = None

    def column(self, texts: Sequence[str]) -> list[float]:
        """Read many times, which is far quicker than reading each."""
        self(texts[0])
        if not self._dates and not self._serial and _PLAIN.fullmatch("".join(texts)):
            with suppress(ValueError):
                numbers = list(map(float, texts))
                if (unit := _unit(max(numbers))) and unit == _unit(min(numbers)):
                    return numbers if unit == 1 else [number / unit for number in numbers]
        seconds = {text: self(text) for text in dict.fromkeys(texts)}
        return list(map(seconds.__getitem__, texts))

    def __call__(self, text: str) -> float:
        if len(text) > _LONGEST:
            raise _unreadable(text)
        if self._dates is not False and (compact := _COMPACT.fullmatch(text)):
            text = f"{compact[1]}T{compact[2] or '00'}"
        is_date = not _NUMBER.fullmatch(text) or bool(_DOTTED_DATE.fullmatch(text))
        seconds = self._date(text) if is_date else self._number(text)
        if self._dates not in (None, is_date):
            raise ValueError(f"the time {quote(text)} mixes dates with numbers in one column")
        self._dates = is_date
        return seconds

    def _number(self, text: str) -> float:
        number = parse_number(text, "time", self._decimal)
        if self._serial:
            return round((number - _SERIAL_1970) * _DAY, 1)
        if unit := _unit(number):
            return number / unit
        raise _unreadable(text)

    def _date(self, text: str) -> float:
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(_common_as_iso(text))
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        date = text.lower().strip("[]")
        clock = _CLOCK.search(date)
        days = _days(date[: clock.start()] if clock else date)
        seconds = _seconds(clock) if clock else 0
        if not days or seconds is None:
            raise _unreadable(text)
        if len(days) == 1:
            [(order, day)] = days.items()
            if order is None:
                return day + seconds
            if self._day_first is None:
                self._day_first = order
        if self._day_first not in days:
            raise ValueError(
                f"the date {quote(text)} is ambiguous, as the day or the month may be first:"
                " write dates as 2024-05-19"
            )
        return days[self._day_first] + seconds


def are_serial_dates(column: str, texts: Sequence[str]) -> bool | None:
    """Say whether a column's first times are a spreadsheet's days; None if there is no telling."""
    days = _serial_days(texts)
    if not days or re.search(r"sec|[(\[]s[)\]]", column, re.IGNORECASE):
        return False
    if re.search("date|day", column, re.IGNORECASE):
        return True
    digits = max(len(text.replace(",", ".").partition(".")[2]) for text in texts)
    if not could_be_days(texts) or not any(day % 1 for day in days):
        return False
    # Fractions of a day that all fall on whole seconds are no accident.
    whole = all(abs(day * _DAY - round(day * _DAY)) < 0.05 for day in days)
    return True if digits >= 6 and whole and len(set(days)) > 1 else None


def could_be_days(texts: Sequence[str]) -> bool:
    """Say whether these times could be a spreadsheet's days, all within a year."""
    days = _serial_days(texts)
    return bool(days) and max(days) - min(days) <= 366


def _serial_days(texts: Sequence[str]) -> list[float]:
    """Return the numbers, if all are in the range of a spreadsheet's dates."""
    with suppress(ValueError):
        days = [float(text.replace(",", ".")) for text in texts]
        if all(_SERIAL_DATES.start <= day < _SERIAL_DATES.stop for day in days):
            return days
    return []


def _common_as_iso(text: str) -> str:
    """Respell the time of the common log format, as ISO 8601 is read several times faster."""
    if not (found := _COMMON.fullmatch(text)):
        return text
    day, month, year, clock, zone = found.groups()
    return f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{day}T{clock}{zone}"


def _unit(number: float) -> int | None:
    """Return how many of a Unix time's unit make a second."""
    return next((unit for unit in (1, 10**3, 10**6, 10**9) if abs(number) < 10**11 * unit), None)


def _unreadable(text: str) -> ValueError:
    return ValueError(
        f"the time {quote(text)} is neither a number of seconds"
        " nor a date such as 2024-05-19T14:30:00Z"
    )


def _seconds(clock: re.Match[str]) -> float | None:
    """Return the seconds after midnight in UTC, or None if there is no such time."""
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if hour > (12 if clock[4] else 23) or minute > 59 or second >= 61:
        return None
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4] == "p")
    zone = int(clock[6] or 0) * 3600 + int(clock[7] or 0) * 60
    return hour * 3600 + minute * 60 + second + (zone if clock[5] == "-" else -zone)


@lru_cache(maxsize=64)
def _days(date: str) -> dict[bool | None, float]:
    """Return each midnight that a date may mean, by whether the day is first (None: no matter)."""
    parts = re.findall(r"(\d+|[a-z]+)(?:(?<=\d)(?:st|nd|rd|th))?", _WEEKDAY.sub("", date))
    if len(parts) != 3:
        return {}
    a, b, c = parts
    orders: dict[bool | None, tuple[str, str, str]]
    if len(a) == 4 and a.isdecimal():
        orders = {None: (a, b, c)}
    elif a.isalpha():
        orders = {None: (c, a, b)}
    elif b.isalpha() or "." in date or (a == b and (len(c) == 4 or "-" not in date)):
        orders = {None: (c, b, a)}
    elif "-" in date and len(a) == len(c) == 2:
        return {}  # The year may be at either end.
    else:
        orders = {True: (c, b, a), False: (c, a, b)}
    days = {}
    for order, (year, month, day) in orders.items():
        with suppress(ValueError, OverflowError):
            number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
            century = 2000 if len(year) == 2 else 0
            days[order] = datetime(century + int(year), number, int(day), tzinfo=UTC).timestamp()
    return days
