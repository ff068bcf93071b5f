"""The SocialCache paper's five measures of a user's influence (section 2.1.3)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .ego import U, effective_sizes
from .follows import followees, followers

if TYPE_CHECKING:
    import networkx as nx

_DAMPING = 0.85
_TOLERANCE = 1e-9
_BETWEENNESS_STEPS = 10_000_000
_FEWEST_SOURCES = 32


def influence(graph: nx.Graph[U], metric: str = "effective-size") -> dict[U, float]:
    """Return each user's influence by one of ``METRICS``. Edge weights are ignored."""
    if metric not in _METRICS:
        raise InputError(f"unknown metric {metric!r}: choose from {', '.join(METRICS)}")
    return _METRICS[metric](graph) if len(graph) else {}


def _in_degree(graph: nx.Graph[U]) -> dict[U, float]:
    return {user: len(followers(graph, user)) for user in graph}


def _pagerank(graph: nx.Graph[U]) -> dict[U, float]:
    # networkx's own needs scipy, which is ten times the size of all our other dependencies.
    shares = {user: len(followees(graph, user)) for user in graph}
    sources = {user: followers(graph, user) for user in graph}
    rank = dict.fromkeys(graph, 1 / len(graph))
    change = 1.0
    while change > _TOLERANCE:
        given = {user: _DAMPING * rank[user] / count for user, count in shares.items() if count}
        spread = (1 - _DAMPING * sum(rank[user] for user in given)) / len(graph)
        old, rank = rank, {u: spread + sum(map(given.__getitem__, sources[u])) for u in graph}
        change = sum(abs(rank[user] - old[user]) for user in graph)
    return rank


def _laplacian(graph: nx.Graph[U]) -> dict[U, float]:
    """Return the drop in Laplacian energy without each user, with ties taken as undirected."""
    ties = {user: {*followers(graph, user), *followees(graph, user)} for user in graph}
    return {
        user: len(own) * (len(own) + 1) + 2 * sum(len(ties[other]) for other in own)
        for user, own in ties.items()
    }


def _betweenness(graph: nx.Graph[U]) -> dict[U, float]:
    """Return the share of shortest paths through each user, from sampled sources if it is large."""
    import networkx as nx

    sources = max(_FEWEST_SOURCES, _BETWEENNESS_STEPS // (len(graph) + graph.number_of_edges()))
    return nx.betweenness_centrality(graph, sources if sources < len(graph) else None, seed=0)


_METRICS: dict[str, Callable[[Any], dict[Any, float]]] = {
    "effective-size": effective_sizes,
    "in-degree": _in_degree,
    "pagerank": _pagerank,
    "laplacian": _laplacian,
    "betweenness": _betweenness,
}

METRICS = tuple(_METRICS)
"""The metrics' names."""
