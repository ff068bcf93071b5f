"""The TOML file that describes a topology."""

import os
import re
import tomllib
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..address import Address, parse_address
from ..capacity import parse_capacity
from ..errors import InputError
from ..options import parse_parameters, parse_seconds, parse_slice
from ..places import Place
from ..policies.table import MINIMIZE
from ..textfile import Source, name_of, read_text
from .tree import Node, Topology

BUILT_IN = ("paper", "line", "single")

_VERSION = 1
_MAX_WORKERS = 1024
_HOST = re.compile(r"([A-Za-z0-9._-]{1,255}|\[[0-9A-Fa-f:.]{2,45}\])(:[0-9]{1,5})?")


def load_topology(source: Source) -> Topology:
    """Read a topology from a TOML file, or by name: "paper" (5-3-1), "line" (1-1-1) or "single"."""
    if source in BUILT_IN:
        source = Path(__file__).parents[1] / "topologies" / f"{source}.toml"
    elif source != "-" and not os.path.exists(source):
        raise InputError(f"{source} is not a file or a built-in topology ({', '.join(BUILT_IN)})")
    text = read_text(source)
    try:
        return _parse(tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{name_of(source)}: values are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        # TOML's own messages say where, and the line shows why: a decimal comma, a curly quote.
        where = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        quoted = ": " + ascii(text.split("\n")[int(where[1]) - 1][:80]) if where else ""
        raise InputError(f"{name_of(source)}: {error}{quoted}") from None
    except ValueError as error:
        raise InputError(f"{name_of(source)}: {error}") from None


def _parse(document: dict[str, Any]) -> Topology:
    # A later version may have other keys, so it is named before they are refused.
    version = next((value for key, value in document.items() if key.lower() == "version"), None)
    if version is None:
        raise InputError(f"a topology file must begin with 'version = {_VERSION}'")
    if version != _VERSION or isinstance(version, bool):
        raise InputError(f"this release reads 'version = {_VERSION}', not version = {version!r}")
    settings = _settings(document, ["version", "nodes", *_OPTIONS])
    nodes, shared = _table(settings.get("nodes", {})), _options(settings)
    names = {name.lower(): name for name in nodes}
    return Topology(
        replace(node, parent=names.get(node.parent.lower(), node.parent)) if node.parent else node
        for node in (_node(name, table, shared) for name, table in nodes.items())
    )


def _table(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError("write each node as a table, such as [nodes.edge]")
    return value


def _settings(value: object, known: Collection[str]) -> dict[str, Any]:
    settings = {}
    for key, setting in _table(value).items():
        if key.lower() not in known:
            raise InputError(f"unknown key {key!r}: choose from {', '.join(known)}")
        if key.lower() in settings:
            raise InputError(f"{key.lower()} is given twice")
        settings[key.lower()] = setting
    return settings


def _node(name: str, table: object, shared: dict[str, str | bool]) -> Node:
    fields: dict[str, Any] = {}
    where = f"node {name!r}"
    try:
        settings = _settings(table, [*_KEYS, *_OPTIONS])
        fields["options"] = tuple((shared | _options(settings)).items())
        for key, (field, read) in _KEYS.items():
            if key in settings:
                where = f"node {name!r}, {key}"
                fields[field] = read(settings[key])
        if isinstance(fields.get("workers"), int):
            where = f"node {name!r}, workers"
            fields["workers"] = _next_ports(fields.get("listen"), fields["workers"])
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return Node(name, **fields)


def _options(settings: dict[str, Any]) -> dict[str, str | bool]:
    options = {}
    for key, read in _OPTIONS.items():
        if key in settings:
            try:
                options[key] = read(settings[key])
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
    return options


def _text(parse: Callable[[str], object], value: object) -> str:
    """Return a value as a flag takes it, once ``parse`` has accepted it."""
    parts = value if isinstance(value, list) else [value]
    text = ",".join(str(_typed(part, (str, int, float), "text or a number")) for part in parts)
    parse(text)
    return "".join(text.split())


def _switch(value: object) -> bool:
    return bool(_typed(value, (bool,), "true or false"))


def _typed(value: Any, kinds: tuple[type, ...], expected: str) -> Any:
    if type(value) not in kinds:
        raise InputError(f"expected {expected}, not {value!r}")
    return value


def _number(value: object, low: float, high: float) -> float:
    expected = f"a number from {low:g} to {high:g}"
    number: float = _typed(value, (int, float), expected)
    if not low <= number <= high:
        raise InputError(f"expected {expected}, not {value!r}")
    return float(number)


def _place(value: object) -> Place:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f"expected [latitude, longitude], as in [45.5, -73.6], not {value!r}")
    return _number(value[0], -90, 90), _number(value[1], -180, 180)


def _address(value: object) -> Address:
    return parse_address(_typed(value, (str,), '"HOST:PORT"'))


def _host(value: object) -> str:
    expected = 'a host, as in "media.example.org"'
    if not _HOST.fullmatch(_typed(value, (str,), expected)):
        raise InputError(f"expected {expected}, not {value!r}")
    return str(value)


def _minimize(value: object) -> str:
    choice = str(value).strip().lower()
    if choice not in MINIMIZE:
        raise InputError(f"expected one of {', '.join(MINIMIZE)}, not {value!r}")
    return choice


def _workers(value: object) -> int | tuple[Address, ...]:
    if isinstance(value, list):
        return tuple(map(_address, value))
    return int(_number(_typed(value, (int,), "a count or a list of addresses"), 1, _MAX_WORKERS))


def _next_ports(listen: Address | None, count: int) -> tuple[Address, ...]:
    if count == 1:
        return ()
    if listen is None or listen.port + count >= 2**16:
        raise InputError(f"{count} workers need a listen address with {count} ports after it")
    return tuple(Address(listen.host, listen.port + 1 + index) for index in range(count))


# Each key of a node's table: the field that it sets, and how to read it.
_KEYS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "parent": ("parent", lambda value: _typed(value, (str,), "a node's name")),
    "place": ("place", _place),
    "capacity": ("capacity", lambda value: parse_capacity(str(value))),
    "delay_ms": ("delay", lambda value: _number(value, 0, 60_000) / 1000),
    "mbit_per_s": ("rate", lambda value: _number(value, 0.001, 10**9) * 10**6 / 8),
    "counted": ("counted", _switch),
    "listen": ("listen", _address),
    "workers": ("workers", _workers),
}

# The keys that become flags of a node's proxies. At the top of the file they hold for every node.
_OPTIONS: dict[str, Callable[[Any], str | bool]] = {
    "host": _host,
    "minimize": _minimize,
    "slice": partial(_text, parse_slice),
    "default_ttl": partial(_text, parse_seconds),
    "ignore_query": partial(_text, parse_parameters),
    "ignore_no_cache": _switch,
    "prefix_purge": _switch,
    "purge_upstream": _switch,
}
