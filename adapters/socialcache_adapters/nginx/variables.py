"""The values that a configuration's own variables may have, by its ``set`` and ``map``."""

import re
from fnmatch import fnmatchcase
from itertools import product
from math import prod
from typing import NamedTuple

from .zones import Directive

VARIABLE = re.compile(r"\$\{?((?<=\$)[0-9]|\w+)\}?")

_MOST_VALUES = 64


class Scope(NamedTuple):
    """Where a request is, and for which host if that is known."""

    tables: list[Directive]
    """The configuration's ``map`` blocks, and the like."""
    server: Directive
    location: Directive
    host: str

    def expand(self, text: str, outer: tuple[str, ...] = ()) -> set[str]:
        """Return all that a text may become. A variable that may be anything stays as it is."""
        choices = [{piece} for piece in VARIABLE.split(text)]
        for index in range(1, len(choices), 2):
            [name] = choices[index]
            values = [] if name in outer else self._values(name)
            choices[index] = {new for old in values for new in self.expand(old, (*outer, name))}
            if not 0 < prod(map(len, choices)) <= _MOST_VALUES:
                choices[index] = {f"${{{name}}}"}
        return set(map("".join, product(*choices)))

    def _values(self, name: str) -> list[str]:
        if name == "server_name":
            return [next(iter(names(self.server)), "").removeprefix(".")]
        if name == "args":  # To set it is to rewrite the URL.
            return []
        for regex in names(self.server):
            captures = search(regex[1:], self.host) if regex.startswith("~") else None
            if captures and name in captures and not name.isdecimal():
                return [captures[name]]
        values = []
        for block in (self.location, self.server):
            sets = [each for each in block.descendants() if _sets(each, name)]
            values = [each.args[1] for each in sets]
            if any(each in block.block for each in sets):  # It is never unset.
                return values
        for table in self.tables:
            if table.args[-1:] == [f"${name}"]:
                return values + self._look_up(table)
        return [*values, ""] if values else []

    def _look_up(self, table: Directive) -> list[str]:
        rows = [(row.name, row.args[0]) for row in table.block if row.args]
        default = [value for key, value in rows if key == "default"] or [""]
        if self.host and table.name == "map" and table.args[0] in ("$host", "$http_host"):
            exact = [value for key, value in rows if key.lower() == self.host]
            return exact or [value for key, value in rows if is_name(key, self.host)] or default
        return [value for _, value in rows] + default


def names(server: Directive) -> list[str]:
    """Return a server's names."""
    return [name for each in server.block if each.name == "server_name" for name in each.args]


def is_name(name: str, host: str) -> bool:
    """Say whether a host fits a name as ``server_name`` takes them."""
    if name.startswith("~"):
        return search(f"(?i){name[1:].removeprefix('*')}", host) is not None
    if name.startswith("."):
        return f".{host}".endswith(name.lower())
    return fnmatchcase(host, name.lower().partition(":")[0])


def search(regex: str, text: str) -> dict[str, str] | None:
    """Return the captures of one of nginx's expressions. One that cannot be read matches all."""
    if re.search(r"\[:\w+:\]", regex):  # Python would misread a POSIX class.
        return {}
    try:
        match = re.search(re.sub(r"\(\?<(?=\w)", "(?P<", regex), text)
    except re.error:
        return {}
    if match is None:
        return None
    return {str(n): group for n, group in enumerate(match.groups(""), 1)} | match.groupdict("")


def _sets(directive: Directive, name: str) -> bool:
    return directive.name == "set" and directive.args[:-1] == [f"${name}"]
