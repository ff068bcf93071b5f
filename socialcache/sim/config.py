"""Everything about a simulation but its requests and its policies."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING

from ..capacity import UNLIMITED, Capacity, parse_capacities
from ..errors import InputError
from ..places import Place
from ..policies import table
from ..priority import Weights
from ..topology import Node, Topology, load_topology

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The caches, what the origin knows, and how to count."""

    topology: Topology | str | PathLike[str] = "paper"
    """A topology, its file, or "paper", "line" or "single"."""
    capacity: str | None = None
    """Limits from the edge up, as in "1.5MB,15MB", in place of the topology's own."""
    graph: nx.Graph[str] | None = None
    metric: str = "effective-size"
    weights: Weights | None = None
    """By default ``Weights()``, or the paper's where every limit counts objects."""
    places: Mapping[str, Place] | None = None
    """Where users live. By default, where the trace first shows them."""
    communities: Sequence[Collection[str]] | None = None
    """Bingo's communities. By default they are detected from the requests so far."""
    warmup: float = 0
    """How many requests only fill the caches; below 1, that share of the trace."""
    write_through: bool = True
    """Whether a post is stored in each tier. If not, only the origin learns of it."""
    max_boost: float | None = None
    """If given, boosts are rounded to the header's ladder and clamped, as in a proxy."""
    overhead: int = 0
    """The bytes that an entry takes beyond its body."""
    slice: int | None = None
    """If given, a larger object is fetched and stored in slices of this many bytes."""
    price: float = 0.085
    """Dollars for each GB of fill."""
    minimize: str = ""
    """What adaptive saves: "bytes", "requests" or "both". By default as a node says, or bytes."""

    def __post_init__(self) -> None:
        for name in ("warmup", "max_boost", "overhead", "price"):
            value = getattr(self, name)
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"{name} must be a number from 0 up, not {value!r}")
        if self.slice is not None and not (isinstance(self.slice, int) and self.slice > 0):
            raise InputError(f"slice must be a whole number of bytes above 0, not {self.slice!r}")
        table.lookup(table.DEFAULT, minimize=self.minimize or table.MINIMIZE[0])

    def tree(self, scale: float = 1) -> Topology:
        """Return the topology with each capacity multiplied by ``scale``, which may be infinite."""
        if not (0 < scale <= 10**9 or scale == math.inf):
            raise InputError(f"a scale must be above 0 and at most 10^9, not {scale!r}")
        tree = self.topology
        if not isinstance(tree, Topology):
            tree = load_topology(tree)
        if self.capacity is not None:
            tree = tree.with_capacities(parse_capacities(self.capacity))
        nodes = [_scaled(node, scale) for node in tree.nodes.values()]
        if self.minimize:
            nodes = [_minimizing(node, self.minimize) for node in nodes]
        return Topology(nodes)


def minimize_at(node: Node) -> str:
    """Return what the adaptive policy saves at a node."""
    return str(dict(node.options).get("minimize", table.MINIMIZE[0]))


def _minimizing(node: Node, minimize: str) -> Node:
    if minimize_at(node) == minimize:
        return node
    return replace(node, options=tuple((dict(node.options) | {"minimize": minimize}).items()))


def _scaled(node: Node, scale: float) -> Node:
    limit, in_bytes = node.capacity
    if scale == math.inf:
        return replace(node, capacity=UNLIMITED)
    if limit in (0, math.inf):
        return node
    return replace(node, capacity=Capacity(max(1, round(limit * scale)), in_bytes))


def counts_objects(tree: Topology) -> bool:
    """Say whether no node is limited in bytes, so that keeping a large object costs nothing."""
    limits = [node.capacity for node in tree.nodes.values() if node.capacity.limit < math.inf]
    return bool(limits) and not any(limit.in_bytes for limit in limits)
