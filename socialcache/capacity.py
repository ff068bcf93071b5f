"""Capacities as people write them: ``150`` objects, ``1.5MB``, ``2GiB``, ``10g``, ``unlimited``."""

import math
import re
from decimal import Decimal
from typing import NamedTuple

from .errors import InputError

_DECIMAL = {"TB": 10**12, "GB": 10**9, "MB": 10**6, "kB": 10**3, "B": 1}
_BINARY = {"TiB": 2**40, "GiB": 2**30, "MiB": 2**20, "KiB": 2**10}
_LETTERS = {unit[0]: scale for unit, scale in _BINARY.items()}  # As nginx and Varnish read them.
_UNITS = {unit.lower(): scale for unit, scale in (_DECIMAL | _BINARY | _LETTERS).items()}
_FORM = re.compile(r"([0-9]{1,20}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})\s*([a-z]*)")


class Capacity(NamedTuple):
    """A limit, in bytes or in objects."""

    limit: float
    in_bytes: bool

    def __str__(self) -> str:
        """Return text that ``parse_capacity`` reads back as the same capacity."""
        if self.limit == math.inf:
            return "unlimited"
        limit = int(self.limit)
        if not self.in_bytes:
            return str(limit)
        for unit, scale in _BINARY.items():
            if limit % scale == 0 and limit % 1000:
                return f"{limit // scale}{unit}"
        unit = next((unit for unit, scale in _DECIMAL.items() if limit >= scale), "B")
        return f"{Decimal(limit) / _DECIMAL[unit]:f}{unit}"


UNLIMITED = Capacity(math.inf, in_bytes=True)


def parse_capacity(text: str) -> Capacity:
    """Read one capacity: a bare number counts objects, and a unit counts bytes."""
    cleaned = text.strip().lower()
    if cleaned == "unlimited":
        return UNLIMITED
    match = _FORM.fullmatch(cleaned)
    if not match or (match[2] and match[2] not in _UNITS):
        raise InputError(
            f"{text!r} is not a capacity: write a number of objects (150),"
            " bytes with a unit (1.5MB, 2GiB, 10g), or 'unlimited'"
        )
    number = Decimal(match[1])
    if match[2]:
        return Capacity(int(number * _UNITS[match[2]]), in_bytes=True)
    if number % 1:
        raise InputError(f"{text!r} is not a whole number of objects: add a unit, as in {number}MB")
    return Capacity(int(number), in_bytes=False)


def parse_capacities(text: str) -> list[Capacity]:
    """Read capacities separated by commas, from the edge up."""
    return [parse_capacity(part) for part in text.split(",")]


def parse_bytes(text: str) -> float:
    """Read a size that must be in bytes."""
    capacity = parse_capacity(text)
    if not capacity.in_bytes:
        raise InputError(f"{text!r} needs a unit, as in {text.strip()}MB")
    return capacity.limit
