"""A cache as plain data, to pickle or copy. With each ``Order.save``, it is a stored format."""

import copy
import copyreg
from typing import Any

from .clock import Steady
from .compiled import twin
from .expiry import ExpiringStore
from .settings import Settings
from .store import Store

VERSION = 1


def save(store: Store) -> dict[str, Any]:
    """Return a store's state, which holds nothing of ours but numbers, strings and containers."""
    settings, steady = store.settings, store.settings.steady
    return {
        "version": VERSION,
        "maxsize": store.maxsize,
        "timer": settings.given_timer,
        "gethint": settings.gethint,
        "ttl": settings.ttl,
        "clock": (steady.latest, steady.lost) if isinstance(steady, Steady) else None,
        **store.save(),
    }


def load(policy: type, state: dict[str, Any]) -> Store:
    """Return the store that ``save`` described."""
    if state["version"] != VERSION:
        raise ValueError(f"this cache was pickled in version {state['version']}, not {VERSION}")
    settings = Settings(policy, state["timer"], state["gethint"], state["ttl"])
    if state["clock"] and isinstance(settings.steady, Steady):
        settings.steady.latest, settings.steady.lost = state["clock"]
    store = settings.new_store(state["maxsize"])
    store.load(state)
    return store


def copied(store: Store, source: object, clone: object) -> Store:
    """Return a store for a cache's clone, with the same keys, values and functions."""
    shared = [store.settings.given_timer, store.settings.gethint]
    for entry in store.entries.values():
        shared += entry.key, entry.value
    memo = {id(part): part for part in shared} | {id(source): clone}
    return load(type(clone), copy.deepcopy(save(store), memo))


def _reduce(store: Store) -> tuple[Any, ...]:
    return load, (store.settings.policy, save(store))


# A subclass that pickles itself hands over its __dict__, with the store in it. Its pickles then
# name ``load``, which must stay where it is.
for each in (Store, ExpiringStore, twin(Store), twin(ExpiringStore)):
    copyreg.pickle(each, _reduce)
