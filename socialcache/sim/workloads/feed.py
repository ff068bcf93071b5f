"""The geo-cascades paper's workload (section 6.1): each follower may view what a user shares."""

from __future__ import annotations

import heapq
import random
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import count, islice
from typing import TYPE_CHECKING

from ...graph.follows import followees, followers
from ...places import Place
from ..request import Request
from .people import draw_place, draw_size

if TYPE_CHECKING:
    import networkx as nx

_SECONDS_BETWEEN_POSTS = 10
# The paper's cascade steps: a tenth come within 2 minutes, and two fifths within about 15.
_DELAY = (7.5, 2.1)
# The paper's videos were each posted 2.61 times.
_REPOSTS = 1 - 1 / 2.61
_POSTS_REMEMBERED = 10_000
_LIVES_BY_A_FOLLOWEE = 0.5

# The time, a serial number, whether it is a post, the user, the object, and who has passed it on.
_Event = tuple[float, int, bool, str, tuple[str, int], set[str]]


def geo_workload(
    graph: nx.DiGraph[str],
    requests: int = 100_000,
    seed: int = 0,
    *,
    places: Mapping[str, Place] | None = None,
    view: float = 0.3,
    reshare: float = 0.02,
) -> Iterator[Request]:
    """Yield posts, and each follower's view with probability ``view`` after a log-normal delay.

    The paper's posts were real tweets. Here a random user posts a new object or, by copying a
    recent post, a popular one; and a viewer posts it again with probability ``reshare``.
    """
    rng = random.Random(seed)
    homes = _homes(graph, places or {}, rng)
    return islice(_requests(graph, homes, view, reshare, rng), requests)


def _homes(
    graph: nx.DiGraph[str], known: Mapping[str, Place], rng: random.Random
) -> dict[str, Place]:
    homes = dict(known)
    for user in graph:
        if user not in homes:
            near = [homes[other] for other in followees(graph, user) if other in homes]
            local = near and rng.random() < _LIVES_BY_A_FOLLOWEE
            homes[user] = rng.choice(near) if local else draw_place(rng)
    return homes


def _requests(
    graph: nx.DiGraph[str],
    homes: Mapping[str, Place],
    view: float,
    reshare: float,
    rng: random.Random,
) -> Iterator[Request]:
    users, serial = list(graph), count()
    recent: deque[tuple[str, int]] = deque(maxlen=_POSTS_REMEMBERED)
    events: list[_Event] = []
    now = 0.0
    for number in count():
        repost = recent and rng.random() < _REPOSTS
        recent.append(rng.choice(recent) if repost else (str(number), draw_size(rng)))
        author = rng.choice(users)
        heapq.heappush(events, (now, next(serial), True, author, recent[-1], {author}))
        now += rng.expovariate(1 / _SECONDS_BETWEEN_POSTS)
        while events and events[0][0] < now:
            time, _, post, user, item, sharers = heapq.heappop(events)
            yield Request(round(time, 2), post, user, *item, homes[user])
            if post:
                for follower in followers(graph, user):
                    if rng.random() < view:
                        later = time + rng.lognormvariate(*_DELAY)
                        heapq.heappush(
                            events, (later, next(serial), False, follower, item, sharers)
                        )
            elif user not in sharers and rng.random() < reshare:
                sharers.add(user)
                heapq.heappush(events, (time, next(serial), True, user, item, sharers))
