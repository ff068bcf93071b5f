"""The LRU-Social paper's workload (section 4): Zipf requests, merged with social bursts."""

from __future__ import annotations

import heapq
import random
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING

from ...graph import epidemic_threshold, spreading_power
from ..request import Request
from .people import EQUAL_SIZE, draw_place, zipf

if TYPE_CHECKING:
    import networkx as nx

_ZIPF = 0.75


def lru_social_workload(
    graph: nx.DiGraph[str],
    requests: int = 10_000,
    seed: int = 0,
    *,
    contents: int = 100,
    social: float = 0.3,
    gap: int = 10,
) -> Iterator[Request]:
    """Yield one view a second, all in one place, of which the share ``social`` come in bursts.

    In a burst a random user shares a random content, which gets as many requests as that user's
    spreading power, on average ``gap`` requests apart; the paper sets that to the cache's size.
    A social request's boost is that spreading power, and an ordinary one's is 0.
    """
    rng = random.Random(seed)
    users, place, popular = list(graph), draw_place(rng), zipf(rng, contents, _ZIPF)
    infection = epidemic_threshold(graph)
    power = cache(lambda user: spreading_power(graph, user, infection, seed=seed))
    bursts: list[tuple[int, int, str, str]] = []  # When next due, requests left, user and key.
    shared = 0
    for now in range(requests):
        if bursts and bursts[0][0] <= now:
            _, left, user, key = heapq.heappop(bursts)
        elif shared < social * now:
            user, key = rng.choice(users), str(rng.randrange(contents))
            left = round(power(user))
        else:
            yield Request(now, False, None, popular(), EQUAL_SIZE, place, 0.0)
            continue
        shared += 1
        if left > 1:
            heapq.heappush(bursts, (now + rng.randint(1, 2 * gap - 1), left - 1, user, key))
        yield Request(now, False, user, key, EQUAL_SIZE, place, power(user))
