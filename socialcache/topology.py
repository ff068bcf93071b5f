"""A tree or forest of caches under one origin, and the TOML file that describes it."""

import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .address import Address, parse_address
from .capacity import UNLIMITED, Capacity, parse_capacity
from .errors import InputError
from .places import Place, distance_km
from .textfile import Source, name_of, read_text

__all__ = ["Node", "Topology", "load_topology"]

BUILT_IN = ("paper", "line", "single")

_VERSION = 1
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,62}")
_MAX_WORKERS = 1024


@dataclass(frozen=True)
class Node:
    """A cache, and its link up to its parent or, with no parent, to the origin."""

    name: str
    parent: str | None = None
    place: Place | None = None
    capacity: Capacity = UNLIMITED
    """The whole node's limit, which its workers divide."""
    delay: float = 0.0
    """The link's delay one way, in seconds."""
    rate: float = math.inf
    """The link's bytes a second, each way."""
    counted: bool = True
    """Whether the link counts toward fill bytes, and the node's look-ups toward the hit ratio."""
    listen: Address | None = None
    workers: tuple[Address, ...] = ()
    """The proxies behind an nginx at ``listen``. With none, one proxy listens there itself."""

    def address(self) -> Address:
        """Return ``listen``, or raise an InputError if the node has none."""
        if self.listen is None:
            raise InputError(f'node {self.name!r} has no address: add listen = "HOST:PORT"')
        return self.listen


class Topology:
    """Nodes, checked to form trees. An edge is a node with no children.

    ``nodes`` maps names to nodes, each child before its parent. ``tiers`` groups them from the
    edges up, with each node one tier above its highest child.
    """

    def __init__(self, nodes: Iterable[Node]) -> None:
        listed = list(nodes)
        _check(listed)
        self.tiers = _tiers(listed)
        self.edges = self.tiers[0]
        self.nodes = {node.name: node for tier in self.tiers for node in tier}

    def path(self, name: str) -> list[Node]:
        """Return the nodes that a request climbs, from this one to the last before the origin."""
        path = [self.nodes[name]]
        while path[-1].parent is not None:
            path.append(self.nodes[path[-1].parent])
        return path

    def nearest(self, place: Place | None) -> Node:
        """Return the edge at the least great-circle distance, or the first if place is None."""
        if place is None or len(self.edges) == 1:
            return self.edges[0]

        def away(edge: Node) -> float:
            if edge.place is None:
                raise InputError(f"edge {edge.name!r} needs a place, for the nearest to be found")
            return distance_km(place, edge.place)

        return min(self.edges, key=away)

    def with_capacities(self, capacities: Sequence[Capacity]) -> "Topology":
        """Return a copy with these capacities, from the edge up. A tier left out is unlimited."""
        if len(capacities) > len(self.tiers):
            raise InputError(
                f"{len(capacities)} capacities are too many: give one for each tier,"
                f" of which the topology has {len(self.tiers)}"
            )
        return Topology(
            replace(node, capacity=capacities[level] if level < len(capacities) else UNLIMITED)
            for level, tier in enumerate(self.tiers)
            for node in tier
        )


def _check(nodes: list[Node]) -> None:
    if not nodes:
        raise InputError("a topology needs a node: add a table such as [nodes.edge]")
    names = {node.name for node in nodes}
    spellings = Counter(node.name.lower() for node in nodes)
    addresses = Counter(address for node in nodes for address in (node.listen, *node.workers))
    for node in nodes:
        if not _NAME.fullmatch(node.name):
            raise InputError(
                f"{node.name!r} cannot name a node: use a letter, then letters, digits, _ and -"
            )
        if spellings[node.name.lower()] > 1:
            raise InputError(f"two nodes are named {node.name!r}")
        if node.parent is not None and node.parent not in names:
            raise InputError(
                f"node {node.name!r}: its parent {node.parent!r} is not a node"
                " (leave parent out of a node that fetches from the origin)"
            )
        for address in (node.listen, *node.workers):
            if address and addresses[address] > 1:
                raise InputError(f"node {node.name!r}: the address {address} is used twice")


def _tiers(nodes: list[Node]) -> tuple[tuple[Node, ...], ...]:
    tiers = []
    while nodes:
        parents = {node.parent for node in nodes}
        tier = tuple(node for node in nodes if node.name not in parents)
        if not tier:
            raise InputError(f"node {nodes[0].name!r} is its own ancestor")
        tiers.append(tier)
        nodes = [node for node in nodes if node.name in parents]
    return tuple(tiers)


def load_topology(source: Source) -> Topology:
    """Read a topology from a TOML file, or by name: "paper" (5-3-1), "line" (1-1-1) or "single"."""
    if source in BUILT_IN:
        source = Path(__file__).with_name("topologies") / f"{source}.toml"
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
    nodes = _table(_settings(document, ["version", "nodes"]).get("nodes", {}))
    names = {name.lower(): name for name in nodes}
    return Topology(
        replace(node, parent=names.get(node.parent.lower(), node.parent)) if node.parent else node
        for node in map(_node, nodes, nodes.values())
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


def _node(name: str, table: object) -> Node:
    fields = {}
    where = f"node {name!r}"
    try:
        for key, value in _settings(table, _KEYS).items():
            where = f"node {name!r}, {key}"
            field, read = _KEYS[key]
            fields[field] = read(value)
        if isinstance(fields.get("workers"), int):
            where = f"node {name!r}, workers"
            fields["workers"] = _next_ports(fields.get("listen"), fields["workers"])
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return Node(name, **fields)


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
    "counted": ("counted", lambda value: _typed(value, (bool,), "true or false")),
    "listen": ("listen", _address),
    "workers": ("workers", _workers),
}
