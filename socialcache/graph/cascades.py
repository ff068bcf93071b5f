"""Social cascades, and the two weights made from them.

Scellato, Mascolo, Musolesi and Crowcroft, "Track Globally, Deliver Locally", sections 4.1 and 5.3.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

from ..places import Place
from .ego import U
from .follows import followees
from .locality import node_locality

if TYPE_CHECKING:
    import networkx as nx

_LONGEST_STEP = 48 * 3600


@dataclass(slots=True)
class _Spread:
    last_shared: dict[Any, float] = field(default_factory=dict)
    cascade_of: dict[Any, list[Any]] = field(default_factory=dict)
    geosocial: float = 0.0
    geocascade: float = 0.0


class CascadeTracker(Generic[U]):
    """Follows who shares each object. Tell it of each share, in order of time.

    A user's first share joins the cascade of the followee who shared the object last, if that was
    within 48 hours.
    """

    def __init__(self, graph: nx.Graph[U], places: Mapping[U, Place]) -> None:
        self._graph, self._places = graph, places
        self._localities: dict[U, float] = {}
        self._spreads: dict[Hashable, _Spread] = {}

    def share(self, key: Hashable, user: U, time: float) -> None:
        """Note that a user posted an object, or passed it on, at a time in seconds."""
        spread = self._spreads.setdefault(key, _Spread())
        shared = spread.last_shared
        if user not in shared:
            spread.geosocial += self._locality(user)
            earlier = [other for other in followees(self._graph, user) if other in shared]
            source = max(earlier, key=shared.__getitem__, default=None)
            if source is None or time - shared[source] > _LONGEST_STEP:
                cascade = []
            else:
                cascade = spread.cascade_of[source]
                joining = [source, user] if len(cascade) == 1 else [user]
                spread.geocascade += sum(map(self._locality, joining))
            cascade.append(user)
            spread.cascade_of[user] = cascade
        shared[user] = time

    def geosocial(self, key: Hashable) -> float:
        """Return the sum of the node localities of everyone who has shared an object."""
        return self._spreads[key].geosocial if key in self._spreads else 0.0

    def geocascade(self, key: Hashable) -> float:
        """Return the sum of the node localities of those in an object's cascades."""
        return self._spreads[key].geocascade if key in self._spreads else 0.0

    def cascades(self, key: Hashable) -> list[list[U]]:
        """Return an object's cascades of two users or more, each in order of joining."""
        groups = self._spreads.get(key, _Spread()).cascade_of.items()
        return [list(users) for user, users in groups if len(users) > 1 and users[0] == user]

    def forget(self, key: Hashable) -> None:
        """Free what is held about an object."""
        self._spreads.pop(key, None)

    def _locality(self, user: U) -> float:
        if user not in self._localities:
            self._localities[user] = node_locality(self._graph, user, self._places)
        return self._localities[user]
