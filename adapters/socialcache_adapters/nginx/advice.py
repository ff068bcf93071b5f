"""What in nginx's own configuration stands in the policy's way, and the least change to make."""

import math
import re
import shlex
from collections.abc import Iterator
from typing import NamedTuple

from socialcache.capacity import Capacity, parse_bytes

from .volume import Volume
from .zones import Directive, Place, Zone

# nginx keeps the keys of deleted files too, and evicts by itself when it runs out of room for them.
_TURNOVERS = 4
_KEYS_PER_MIB = 8000
_USUAL_FILE = 16_000
_ENOUGH_FILES = 20
_LEAST_INACTIVE = 30 * 86400
_SECONDS = {"y": 365 * 86400, "M": 30 * 86400, "w": 7 * 86400, "d": 86400, "h": 3600, "m": 60}

Usage = tuple[int, int]
"""How many files the cache has, and the bytes that they take."""


class Obstacle(NamedTuple):
    """An option of the cache's path, the value that it should have if any, and why."""

    option: str
    value: str | None
    cause: str


def zone_mib(capacity: int, usage: Usage = (0, 0)) -> int:
    """Return the MiB of keys_zone that a capacity needs."""
    files, used = usage
    mean = used / files if files >= _ENOUGH_FILES and used else _USUAL_FILE
    return math.ceil(_TURNOVERS * capacity / mean / _KEYS_PER_MIB)


def max_size(zone: Zone) -> int | None:
    """Return the most that nginx itself lets a cache hold."""
    return _size(zone.options["max_size"]) if "max_size" in zone.options else None


def hidden_hits(zone: Zone) -> str | None:
    """Say why the folder would not show a zone's hits, if it would not."""
    place = next(_keeping_files_open(zone), None)
    if place is None:
        return None
    where = place.settings["open_file_cache"].where
    return f"open_file_cache at {where} hides hits and keeps files open, so see --print-config"


def obstacles(zone: Zone, capacity: int, usage: Usage) -> Iterator[Obstacle]:
    """Yield the options under which nginx would evict what the policy keeps."""
    options, volume, growth = zone.options, Volume.of(zone.folder), capacity - usage[1]
    if (limit := max_size(zone)) and limit < _TURNOVERS * capacity:
        cause = "max_size goes on counting deleted files, so nginx evicts what the policy keeps"
        yield Obstacle("max_size", None, cause)
    if _size(options.get("min_free", "0")) > max(volume.free - growth, volume.min_free(growth)):
        cause = "min_free leaves less of the disk than the capacity"
        yield Obstacle("min_free", _text(volume.min_free(growth)), cause)
    if _seconds(inactive := options.get("inactive", "10m")) < _LEAST_INACTIVE:
        cause = f"inactive drops any file that goes unused for {inactive}"
        yield Obstacle("inactive", "1y", cause)
    size, needed = options.get("keys_zone", "").partition(":")[2], zone_mib(capacity, usage)
    if _size(size) < needed * 2**20:
        cause = f"a keys_zone of {size} is too small, as it keeps the keys of deleted files too"
        yield Obstacle("keys_zone", f"{zone.name}:{2 * needed}m", cause)  # The mean size may fall.


def render(zone: Zone, capacity: int, usage: Usage, backstop: int | None) -> str:
    """Return the lines to change, each under a comment that says where and why."""
    changes = [each for each in obstacles(zone, capacity, usage) if each.option != "max_size"]
    if max_size(zone) != backstop:
        cause = "max_size goes on counting deleted files, so it overrides the policy"
        changes.insert(0, Obstacle("max_size", str(backstop) if backstop else None, cause))
    if "min_free" not in zone.options:
        least = Volume.of(zone.folder).min_free(capacity - usage[1])
        cause = "min_free makes nginx evict before the disk fills, should socialcache be down"
        changes.append(Obstacle("min_free", _text(least), cause))
    steps = []
    if changes:
        options = zone.options | {change.option: change.value for change in changes}
        words = [f"{name}={value}" for name, value in options.items() if value is not None]
        line = " ".join(map(_quote, [zone.directive.name, zone.directive.args[0], *words]))
        causes = "".join(f"# - {change.cause}.\n" for change in changes)
        steps.append(
            f"# At {_where(zone.directive)}, replace {zone.directive.name}:\n{causes}{line};\n"
        )
    locations = {_where(place.location): place.location for place in _keeping_files_open(zone)}
    for where, location in locations.items():
        verb = "change it to" if any(d.name == "open_file_cache" for d in location.block) else "add"
        steps.append(
            f"# In the location at {where}, {verb}:\n"
            "# - open_file_cache hides hits, and serves files that were deleted.\n"
            "open_file_cache off;\n"
        )
    start = "Then reload nginx, and run" if steps else "Nothing needs to change. Run"
    flags = shlex.join(["--cache", str(zone.folder), "--capacity", str(Capacity(capacity, True))])
    last = f"# {start} this as the user of nginx's workers:\n# socialcache nginx {_plain(flags)}\n"
    return "\n".join([*steps, last])


def _keeping_files_open(zone: Zone) -> Iterator[Place]:
    for place in zone.places:
        directive = place.settings.get("open_file_cache")
        if directive and directive.args != ["off"]:
            yield place


def _size(text: str) -> int:
    return int(text if text.isdecimal() else parse_bytes(text))


def _text(size: int) -> str:
    unit, shift = ("m", 20) if size >= 2**20 else ("k", 10)
    return f"{size >> shift}{unit}"


def _seconds(text: str) -> int:
    return sum(int(n) * _SECONDS.get(unit, 1) for n, unit in re.findall(r"([0-9]+)(\w?)", text))


def _where(directive: Directive) -> str:
    return _plain(directive.where)


def _plain(text: str) -> str:
    """Keep text on its comment's line."""
    return text if text.isprintable() else ascii(text)


def _quote(word: str) -> str:
    escaped = word.replace('"', '\\"')
    return word if re.fullmatch(r"[\w/.:=+-]+", word) else f'"{escaped}"'
