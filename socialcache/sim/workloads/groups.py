"""Bingo's workload: overlapping communities, each of whose members asks for what it is sent."""

import random
from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate

from ..request import Request
from .people import EQUAL_SIZE, draw_place, zipf

_PARETO = 1.5
_FILES = 1_000_000
_RESPONSE = (0.5, 0.15)
_EAGER = 0.35  # The paper's delta.
_INTERLEAVING = 0.5  # The paper's gamma.


def bingo_communities(
    count: int = 100, seed: int = 0, *, smallest: int = 10, largest: int = 200, overlap: float = 0.3
) -> list[list[str]]:
    """Return communities of Pareto sizes, by the affiliation model.

    With probability ``overlap`` a member is an existing user, chosen in proportion to the
    communities that the user is in already; otherwise, a new one.
    """
    rng = random.Random(seed)
    communities, memberships = [], list[str]()
    users = 0
    for _ in range(count):
        size = min(int(smallest * rng.paretovariate(_PARETO)), largest)
        members: dict[str, None] = {}
        earlier, joined = users, 0
        while len(members) < size:
            if joined < earlier and rng.random() < overlap:
                while (user := rng.choice(memberships)) in members:
                    pass
                joined += 1
            else:
                user, users = str(users), users + 1
            members[user] = None
        memberships += members
        communities.append(list(members))
    return communities


def bingo_workload(
    communities: Sequence[Collection[str]],
    requests: int = 50_000,
    seed: int = 0,
    *,
    batch: int = 2000,
    noise: float = 0.2,
    exponent: float = 0.8,
) -> Iterator[Request]:
    """Yield one view a second, all in one place, in batches of about ``batch``.

    A batch sends Zipf-popular files to communities chosen by size. Their members ask in three
    overlapping waves, the most responsive first, and the share ``noise`` are requests on their own.
    """
    rng = random.Random(seed)
    groups = [sorted(members) for members in communities]
    cumulative = list(accumulate(map(len, groups)))
    users = sorted({user for members in groups for user in members})
    waves = {user: _wave(rng.gauss(*_RESPONSE)) for user in users}
    place, popular = draw_place(rng), zipf(rng, _FILES, exponent)
    now = 0
    while now < requests:
        asks: list[tuple[str, str]] = []
        sent = set()
        while len(asks) < batch * (1 - noise):
            [group], key = rng.choices(range(len(groups)), cum_weights=cumulative), popular()
            if (group, key) not in sent:
                sent.add((group, key))
                asks += [(user, key) for user in groups[group]]
        asks += [(rng.choice(users), popular()) for _ in range(round(batch * noise))]
        asks.sort(key=lambda ask: waves[ask[0]] + rng.uniform(0, 1 + _INTERLEAVING))
        for user, key in asks[: requests - now]:
            yield Request(now, False, user, key, EQUAL_SIZE, place)
            now += 1


def _wave(response: float) -> int:
    return (response >= _EAGER) + (response > 1 - _EAGER)
