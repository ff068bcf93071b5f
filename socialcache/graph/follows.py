"""Followers and followees, in a directed graph or an undirected one."""

from collections.abc import Collection
from typing import Any


def followers(graph: Any, user: Any) -> Collection[Any]:
    """Return who follows a user: nobody, if the user is not in the graph."""
    return _others(graph._pred if graph.is_directed() else graph._adj, user)


def followees(graph: Any, user: Any) -> Collection[Any]:
    """Return whom a user follows: nobody, if the user is not in the graph."""
    return _others(graph._adj, user)


def _others(ties: dict[Any, dict[Any, Any]], user: Any) -> Collection[Any]:
    users = ties.get(user, {})
    return [other for other in users if other != user] if user in users else users.keys()
