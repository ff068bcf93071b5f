"""The ``socialcache proxy`` commands that make up a topology."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from socialcache.address import Address, parse_address
from socialcache.errors import InputError
from socialcache.topology import Node, Topology

_ORIGIN = re.compile(r"(https?)://(.+?)(:[0-9]+)?/?", re.IGNORECASE)


class Upstream(NamedTuple):
    """What a proxy fetches from."""

    scheme: str
    address: Address

    def __str__(self) -> str:
        return f"{self.scheme}://{self.address}"


def parse_origin(url: str) -> Upstream:
    """Read an origin's URL, which has no path."""
    try:
        if match := _ORIGIN.fullmatch(url):
            scheme = match[1].lower()
            port = match[3] or (":443" if scheme == "https" else ":80")
            return Upstream(scheme, parse_address(match[2] + port))
    except InputError:
        pass
    raise InputError(f"{url!r} is not an origin: write a URL with no path, as in http://host:8000")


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


def commands(
    topology: Topology, node: Node, upstream: Upstream, options: Sequence[str]
) -> dict[str, list[str]]:
    """Return the command of each of a node's proxies, which divide its capacity."""
    addresses = proxies(node)
    share = node.capacity
    if share.limit < math.inf:
        share = share._replace(limit=share.limit // len(addresses))
    inner = [] if node in topology.edges else ["--inner"]
    return {
        name: [
            *("socialcache", "proxy", "--name", name, "--listen", str(address)),
            *("--upstream", str(upstream), "--capacity", str(share), *inner, *options),
        ]
        for name, address in addresses.items()
    }
