"""Carry the order of eviction over a host's restart, an entry at a time.

A host writes each key's ``history`` in the order of ``keys_by_use``, and later calls ``put_back``
in that order. It can serve in between, as it could not while it pickled the whole cache.
"""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from cachetools import LRUCache

from ..hint import Hint
from .base import StoreBacked
from .policy import K, Policy, V


def keys_by_use(cache: Policy[K, Any]) -> list[K]:
    """Return the keys, least recently used first; or as stored, if the policy does not know."""
    if isinstance(cache, StoreBacked):
        entries = sorted(cache.__store__.entries.values(), key=attrgetter("tick"))
        return [entry.key for entry in entries]
    return list(vars(cache)["_LRUCache__order"] if isinstance(cache, LRUCache) else cache)


def history(cache: Policy[K, Any], key: K) -> tuple[float, ...]:
    """Return a stored key's boost, and then what else the policy knows of it. It is not a use."""
    if not isinstance(cache, StoreBacked):
        return ()
    entry = cache.__store__.entries[key]
    return entry.boost, *cache.__store__.order.history(entry)


def put_back(
    cache: Policy[K, V], key: K, value: V, past: Sequence[float], *, size: float | None = None
) -> bool:
    """Offer a value with its ``history``. Of another policy's history, only the boost counts.

    ``size`` is as in a ``Hint``.
    """
    if not cache.put(key, value, Hint(*past[:1], size=size), selective=True):
        return False
    if isinstance(cache, StoreBacked):
        order, entry = cache.__store__.order, cache.__store__.entries[key]
        if len(past) == 1 + len(order.history(entry)):
            order.recall(entry, tuple(past[1:]))
    return True
