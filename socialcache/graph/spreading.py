"""Spreading power, by the SIR model of the LRU-Social paper (section 3.3)."""

from __future__ import annotations

import math
import random
from typing import TYPE_CHECKING

from .ego import U
from .follows import followers

if TYPE_CHECKING:
    import networkx as nx


def epidemic_threshold(graph: nx.Graph[U]) -> float:
    """Return <k> / (<k²> - <k>), where k is a user's number of followers; at most 1."""
    counts = [len(followers(graph, user)) for user in graph]
    excess = sum(count * (count - 1) for count in counts)
    return min(sum(counts) / excess, 1.0) if excess else 1.0


def spreading_power(
    graph: nx.Graph[U], user: U, infection: float, *, runs: int = 20, seed: int = 0
) -> float:
    """Return how many users a link reaches on average, counting the one who shares it.

    Each user who is reached passes it on once, to each follower with probability ``infection``,
    which in the paper is ``epidemic_threshold(graph)``.
    """
    if not 0 <= infection <= 1 or runs < 1:
        raise ValueError("infection must be from 0 to 1, and runs at least 1")
    rng = random.Random(f"{seed} {user}")
    return sum(_outbreak(graph, user, infection, rng) for _ in range(runs)) / runs


def _outbreak(graph: nx.Graph[U], user: U, infection: float, rng: random.Random) -> int:
    if not infection:
        return 1
    # Drawing the gap to the next infected follower costs one number an infection, not one a tie.
    rate = -math.log1p(-infection) if infection < 1 else math.inf
    reached, spreading = {user}, [user]
    while spreading:
        audience = list(followers(graph, spreading.pop()))
        position = rng.expovariate(rate)
        while position < len(audience):
            if (follower := audience[int(position)]) not in reached:
                reached.add(follower)
                spreading.append(follower)
            position = int(position) + 1 + rng.expovariate(rate)
    return len(reached)
