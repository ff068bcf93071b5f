"""Burt's effective size: how many of a user's contacts are not redundant.

Contact j counts for 1 less the sum, over the user's other contacts q, of the share of the user's
ties that go to q times the strength of j's tie to q relative to j's strongest. A mutual follow is
a tie of strength 2. Edge weights and self-follows are ignored.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Set
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import networkx as nx

U = TypeVar("U", bound=Hashable)

# Everyone tied to a user, and those of them who are tied both ways.
_Ties = tuple[Set[Any], Set[Any]]
_NO_TIES: _Ties = (frozenset(), frozenset())


def effective_size(graph: nx.Graph[U], user: U) -> float:
    """Return a user's effective size, or 0 with no contacts. An edge a -> b means a follows b.

    It reads only the user's contacts and their ties.
    """
    if user not in graph:
        raise ValueError(f"user {user!r} is not in the graph")
    ties_of = _reader(graph)
    return _burt(ties_of(user), ties_of)


def effective_sizes(graph: nx.Graph[U]) -> dict[U, float]:
    """Return every user's effective size, reading each user's ties once."""
    ties_of = _reader(graph)
    ties = {user: ties_of(user) for user in graph}
    return {user: _burt(own, ties.__getitem__) for user, own in ties.items()}


def effective_size_from_lists(
    followers: Iterable[U],
    following: Iterable[U],
    follows: Mapping[U, Iterable[U]] | None = None,
) -> float:
    """Return a user's effective size from plain lists, which do not include that user.

    ``follows`` maps a contact to the users whom that contact follows. Without it no contact is
    known to be redundant. Mutual follows that the lists do not show cannot count, so the result
    may be a little below that from the whole graph.
    """
    inward, outward = set(followers), set(following)
    own = (inward | outward, inward & outward)
    ego = object()
    out: dict[Any, set[Any]] = {user: set(others) for user, others in (follows or {}).items()}
    into: dict[Any, set[Any]] = {}
    for user in inward:
        out.setdefault(user, set()).add(ego)
    out[ego] = outward
    for user, others in out.items():
        for other in others:
            into.setdefault(other, set()).add(user)
    nobody: set[Any] = set()
    return _burt(own, lambda user: _ties(user, into.get(user, nobody), out.get(user, nobody)))


def _reader(graph: Any) -> Callable[[Any], _Ties]:
    # The public views cost more to build than the sums do; networkx documents these two dicts.
    out = graph._adj
    if not graph.is_directed():
        return lambda user: (out[user].keys() - {user}, _NO_TIES[1])
    into = graph._pred
    return lambda user: _ties(user, into[user].keys(), out[user].keys())


def _ties(user: Any, inward: Set[Any], outward: Set[Any]) -> _Ties:
    anyone, mutual = inward | outward, inward & outward
    return (anyone - {user}, mutual - {user}) if user in anyone else (anyone, mutual)


def _burt(own: _Ties, ties_of: Callable[[Any], _Ties]) -> float:
    contacts, close = own
    if not contacts:
        return 0.0
    shared = 0.0
    for contact in contacts:
        anyone, mutual = ties_of(contact)
        # The product of two strengths, each 1 or 2, is the number of these overlaps that hold q.
        overlap = len(anyone & contacts) + len(anyone & close)
        if mutual:
            shared += (overlap + len(mutual & contacts) + len(mutual & close)) / 2
        else:
            shared += overlap
    return len(contacts) - shared / (len(contacts) + len(close))
