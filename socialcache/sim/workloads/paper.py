"""The SocialCache paper's workload (section 3.1): users view their followees' latest posts."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import TYPE_CHECKING

from ...places import Place
from ..request import Request
from .people import draw_place, draw_size

if TYPE_CHECKING:
    import networkx as nx

_ZIPF = 1.765
_MOST_ACTIVE = 100  # times the least; uncapped, one user would make most of the requests
_GAP = (1.789, 2.366)
_POSTS = 0.05


def socialcache_workload(
    graph: nx.DiGraph[str],
    requests: int = 20_000,
    seed: int = 0,
    *,
    places: Mapping[str, Place] | None = None,
) -> Iterator[Request]:
    """Yield requests with Zipf activity, log-normal gaps, and 95 views to 5 posts.

    As in the authors' trace, users with more ties are more active. A user whose followees have
    posted nothing views the latest post of all.
    """
    rng = random.Random(seed)
    users = sorted(graph, key=graph.degree)
    activity = sorted(min(rng.paretovariate(_ZIPF - 1), _MOST_ACTIVE) for _ in users)
    cumulative = list(accumulate(activity))
    homes = {user: draw_place(rng) for user in users} | dict(places or {})
    posted: dict[str, tuple[str, int]] = {}
    heard: dict[str, list[str]] = {user: [] for user in users}
    newest = None
    time = 0.0
    for number in range(requests):
        time += rng.lognormvariate(*_GAP)
        [user] = rng.choices(users, cum_weights=cumulative)
        post = newest is None or rng.random() < _POSTS
        if newest is None or post:
            if user not in posted:
                for follower in graph.predecessors(user):
                    heard[follower].append(user)
            key, size = newest = posted[user] = str(number), draw_size(rng)
        else:
            key, size = posted[rng.choice(heard[user])] if heard[user] else newest
        yield Request(round(time, 2), post, user, key, size, homes[user])
