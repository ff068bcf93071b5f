"""What the workloads share: a built-in graph, and where users live and what they post."""

from __future__ import annotations

import random
from collections.abc import Callable
from itertools import accumulate
from typing import TYPE_CHECKING

from ...places import Place

if TYPE_CHECKING:
    import networkx as nx

# Millions of Twitter users in 2022, at each country's capital, as in the SocialCache paper.
_CAPITALS = {
    (38.89, -77.01): 76.9,  # United States
    (35.68, 139.65): 58.95,  # Japan
    (28.64, 77.22): 23.6,  # India
    (-15.8, -47.89): 19.05,  # Brazil
    (-6.21, 106.85): 18.45,  # Indonesia
    (51.51, -0.13): 18.4,  # United Kingdom
    (39.93, 32.86): 16.1,  # Turkey
    (24.71, 46.68): 14.1,  # Saudi Arabia
    (19.43, -99.13): 13.9,  # Mexico
    (13.76, 100.5): 11.45,  # Thailand
    (14.6, 120.98): 10.5,  # Philippines
    (48.86, 2.35): 10,  # France
    (40.42, -3.7): 8.75,  # Spain
    (45.42, -75.7): 7.9,  # Canada
    (52.52, 13.4): 7.75,  # Germany
    (37.57, 126.98): 7.2,  # South Korea
    (-34.6, -58.38): 5.9,  # Argentina
    (30.04, 31.24): 5.15,  # Egypt
    (3.14, 101.69): 4.4,  # Malaysia
    (4.71, -74.07): 4.3,  # Colombia
}

USERS = 300
EQUAL_SIZE = 100_000
"""The bytes of every object, in the workloads whose papers give objects one size."""

_FOLLOWS = 8
_CLUSTERING = 0.5
_FOLLOW_BACK = 0.3


def builtin_graph(users: int = USERS, seed: int = 0) -> nx.DiGraph[str]:
    """Return a clustered graph in which a few users have many followers (Holme and Kim's model)."""
    import networkx as nx

    rng = random.Random(seed)
    ties = nx.powerlaw_cluster_graph(users, min(_FOLLOWS, users - 1), _CLUSTERING, seed)
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(map(str, range(users)))
    for older, newer in sorted(map(sorted, ties.edges)):
        graph.add_edge(str(newer), str(older))
        if rng.random() < _FOLLOW_BACK:
            graph.add_edge(str(older), str(newer))
    return graph


def draw_place(rng: random.Random) -> Place:
    """Return a capital, in proportion to its country's users."""
    return rng.choices(list(_CAPITALS), list(_CAPITALS.values()))[0]


def zipf(rng: random.Random, count: int, exponent: float) -> Callable[[], str]:
    """Return a function that draws one of ``count`` keys, the first of them the most popular."""
    cumulative = list(accumulate(rank**-exponent for rank in range(1, count + 1)))
    return lambda: str(rng.choices(range(count), cum_weights=cumulative)[0])


def draw_size(rng: random.Random) -> int:
    """Return a post's bytes, from a log-normal fit to the SocialCache paper's media files."""
    return max(1, round(rng.lognormvariate(11.12, 0.88)))
