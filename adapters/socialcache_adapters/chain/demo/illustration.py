"""The paper's story in three live tiers: two users post, other posts pass, and followers view."""

import time
from itertools import combinations
from typing import NamedTuple

import networkx as nx
import requests

from socialcache import effective_size, header
from socialcache.capacity import Capacity
from socialcache.client import Client
from socialcache.topology import load_topology

from ...proxy.settings import TRACE_TIME
from ..launcher import Chain, ChainError
from ..origin import MediaStore, serving

COMMUNITIES = {"Ada": (3, 3, 3), "Bo": (9,)}
"""Each poster's contacts, as the sizes of groups whose members know only each other."""
EDGE_IMAGES, MIDDLE_IMAGES = 4, 8
OTHER_IMAGES = 12
SECONDS_APART = 2

_START = 1_700_000_000
_IMAGE_BYTES = 100_000


class Post(NamedTuple):
    """A poster's effective size, the hint that their client sent, and a follower's view."""

    influence: float
    hint: str
    tier: str
    milliseconds: float


def ego_network(user: str) -> "nx.Graph[str]":
    """Return a poster, their contacts, and the ties among them."""
    graph: nx.Graph[str] = nx.Graph()
    for group, size in enumerate(COMMUNITIES[user]):
        members = [f"{group}.{number}" for number in range(size)]
        graph.add_edges_from(combinations([user, *members], 2))
    return graph


def illustrate(policy: str) -> dict[str, Post]:
    """Play the story through a new chain, and return what became of each user's post."""
    limits = [Capacity(images, in_bytes=False) for images in (EDGE_IMAGES, MIDDLE_IMAGES)]
    tree = load_topology("line").with_capacities(limits)
    with (
        serving(MediaStore().app) as origin,
        Chain(tree, origin, ["--policy", policy, "--trace-time"], free_ports=True) as chain,
        Client("http://media.example", chain.topology) as client,
    ):
        client.session.trust_env = False
        influence = {user: effective_size(ego_network(user), user) for user in COMMUNITIES}
        hints = {user: _post(client, user, influence[user], _START) for user in COMMUNITIES}
        now = _START
        for number in range(OTHER_IMAGES):
            now += SECONDS_APART
            _post(client, f"other-{number}", 0, now)
        return {
            user: Post(influence[user], hints[user], *_view(client, user, now))
            for user in COMMUNITIES
        }


def _image(name: str) -> bytes:
    return name.encode().ljust(_IMAGE_BYTES)


def _post(client: Client, name: str, influence: float, now: int) -> str:
    """Upload an image, and return the hint that left the client."""
    clock = {TRACE_TIME: str(now)}
    reply = client.post(
        f"/{name}.jpg", _image(name), influence=influence, posted=now, method="PUT", headers=clock
    )
    if reply.status_code != requests.codes.created:
        raise ChainError(f"the post of {name}.jpg got status {reply.status_code}")
    return str(reply.request.headers[header.NAME])


def _view(client: Client, name: str, now: int) -> tuple[str, float]:
    """Fetch an image, and return the tier that had it and the milliseconds that it took."""
    started = time.perf_counter()
    response = client.view(f"/{name}.jpg", headers={TRACE_TIME: str(now)})
    seconds = time.perf_counter() - started
    if response.content != _image(name):
        raise ChainError(f"the view of {name}.jpg got the wrong body")
    # Cache-Status lists the caches from the one nearest the origin (RFC 9211).
    tier, _, status = response.headers["Cache-Status"].split(",")[0].partition(";")
    return tier if "hit" in status else "origin", 1000 * seconds
