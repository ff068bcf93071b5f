"""Bingo's communities: finding them, and scoring a file by who is still to ask for it.

Mustafa, Khan, Khan and Uzmi, "Social Groups Based Content Caching in Wireless Networks".
"""

from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, Generic

from .ego import U

_QUORUM = 5
_ALIKE = 0.5
_FILES_COMPARED = 32


@dataclass(slots=True)
class _Round:
    """A file's passage through one community."""

    askers: list[Any] = field(default_factory=list)
    served: int = 0
    size: int | None = None


class CommunityTracker(Generic[U]):
    """Scores each file. Tell it of every request.

    Once five users have asked for a file, its community is the largest that they share; if they
    share none, the latest five are tried. When as many have asked as it has members, the file
    starts afresh, since another community may take it up.
    """

    def __init__(self, communities: Iterable[Iterable[U]] = ()) -> None:
        self._rounds: dict[Hashable, _Round] = {}
        self.regroup(communities)

    def regroup(self, communities: Iterable[Iterable[U]]) -> None:
        """Replace the communities, which may overlap. Files that have one keep it."""
        self._sizes: list[int] = []
        self._memberships: dict[U, set[int]] = {}
        for index, members in enumerate(map(set, communities)):
            self._sizes.append(len(members))
            for user in members:
                self._memberships.setdefault(user, set()).add(index)

    def request(self, key: Hashable, user: U | None) -> int:
        """Note a request, and return the community's size less those served; 1 with none known."""
        current = self._rounds.setdefault(key, _Round())
        current.served += 1
        if current.size is None and user is not None and user not in current.askers:
            current.askers = [*current.askers, user][-_QUORUM:]
            if len(current.askers) == _QUORUM:
                shared = set.intersection(
                    *(self._memberships.get(u, set()) for u in current.askers)
                )
                current.size = max((self._sizes[index] for index in shared), default=None)
        if current.size is None:
            return 1
        if current.served >= current.size:
            self.forget(key)
        return max(current.size - current.served, 0)

    def forget(self, key: Hashable) -> None:
        """Free what is held about a file."""
        self._rounds.pop(key, None)


def detect_communities(requests: Iterable[tuple[U, Hashable]]) -> list[set[U]]:
    """Return the groups of users who request the same files, from ``(user, key)`` pairs.

    Two files are alike if half of all their users asked for both. Label propagation groups the
    files that are alike, and a community is those who asked for most of a group's files. So
    communities may overlap, which they could not if the users themselves were partitioned.
    """
    import networkx as nx

    by_key: dict[Hashable, set[U]] = defaultdict(set)
    for user, key in requests:
        by_key[key].add(user)
    audiences = [users for users in by_key.values() if len(users) >= _QUORUM]
    alike: nx.Graph[int] = nx.Graph()
    recent: dict[U, deque[int]] = defaultdict(lambda: deque(maxlen=_FILES_COMPARED))
    for file, users in enumerate(audiences):
        in_common = Counter(other for user in users for other in recent[user])
        for other, both in sorted(in_common.items()):
            if both >= _ALIKE * (len(users) + len(audiences[other]) - both):
                alike.add_edge(file, other)
        for user in users:
            recent[user].append(file)
    communities = []
    for files in nx.community.label_propagation_communities(alike):
        asked = Counter(user for file in files for user in audiences[file])
        communities.append({user for user, count in asked.items() if count > len(files) / 2})
    return [members for members in communities if len(members) >= _QUORUM]
