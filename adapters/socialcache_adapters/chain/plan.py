"""The ``socialcache proxy`` commands that make up a topology."""

import math
from collections.abc import Iterable, Sequence

from socialcache.address import Address, Upstream
from socialcache.topology import Node, Topology


def upstream_of(topology: Topology, node: Node, origin: Upstream) -> Upstream:
    """Return a node's parent, or the origin."""
    if node.parent is None:
        return origin
    return Upstream("http", topology.nodes[node.parent].address())


def proxies(node: Node) -> dict[str, Address]:
    """Return a node's proxies by name: itself, or its workers ``NAME.1``, ``NAME.2`` and so on."""
    if not node.workers:
        return {node.name: node.address()}
    return {f"{node.name}.{number}": worker for number, worker in enumerate(node.workers, 1)}


def flags(options: Iterable[tuple[str, str | bool | None]]) -> list[str]:
    """Return the flags for a proxy's settings, leaving out those that are off or not given."""
    return [
        "--" + name.replace("_", "-") + ("" if value is True else f"={value}")
        for name, value in options
        if value not in (None, False)
    ]


def commands(
    topology: Topology, node: Node, upstream: Upstream, options: Sequence[str], path: str = ""
) -> dict[str, list[str]]:
    """Return the command of each of a node's proxies, which divide its capacity.

    ``options`` are further flags, which overrule the topology's. ``path`` is where the origin
    keeps the site, as for a bucket.
    """
    addresses = proxies(node)
    share = node.capacity
    if share.limit < math.inf:
        share = share._replace(limit=share.limit // len(addresses))
    inner = [] if node in topology.edges else ["--inner"]
    options = [*flags(node.options), *options]
    url = str(upstream)
    if node.parent is None:
        url += path
        options = [flag for flag in options if flag != "--purge-upstream"]  # No tier is above it.
    return {
        name: [
            *("socialcache", "proxy", "--name", name, "--listen", str(address)),
            *("--upstream", url, "--capacity", str(share), *inner, *options),
        ]
        for name, address in addresses.items()
    }
