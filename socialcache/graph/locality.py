"""How local a user's audience is, and how far a cascade spreads.

Scellato, Mascolo, Musolesi and Crowcroft, "Track Globally, Deliver Locally", sections 3 and 4.1.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

from ..places import Place, distance_km
from .ego import U
from .follows import followers

if TYPE_CHECKING:
    import networkx as nx

_SCALE_KM = 2000


def node_locality(graph: nx.Graph[U], user: U, places: Mapping[U, Place]) -> float:
    """Return the mean of exp(-km / 2000) over the followers with a place, or 0 with none."""
    if user not in places:
        return 0.0
    known = [places[other] for other in followers(graph, user) if other in places]
    nearness = sum(math.exp(-distance_km(places[user], place) / _SCALE_KM) for place in known)
    return nearness / len(known) if known else 0.0


def geodiversity(places: Sequence[Place]) -> float:
    """Return the geometric mean of the km between every two users of a cascade. O(n²)."""
    return _geometric_mean(distance_km(a, b) for a, b in combinations(places, 2))


def georange(places: Sequence[Place]) -> float:
    """Return the geometric mean of the km from a cascade's first user to each of the others."""
    return _geometric_mean(distance_km(places[0], place) for place in places[1:])


def _geometric_mean(distances: Iterable[float]) -> float:
    total = count = 0.0
    for km in distances:
        # Two users in one place would otherwise make the whole mean 0.
        total += math.log(max(km, 1.0))
        count += 1
    return math.exp(total / count) if count else 0.0
