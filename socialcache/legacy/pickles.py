"""Open the pickles that have no version, in which a cache's insides were kept as they lay.

There are two layouts. In the first, a cache had ``_entries``. In the second, it had a store.
"""

import math
from functools import cached_property
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from ..core.clock import Steady
from ..core.learning.candidates import Candidates
from ..core.order import to_columns
from ..core.settings import Settings
from ..core.store import Store
from ..hint import Hint

_FIRST_NAMES = {
    "SocialCachePolicy": "_lanes _heap _tick",
    "LRUSocialPolicy": "_requests _high _count_high _next_due _ladder _cursor _depth",
    "AdaptiveSocialPolicy": "_seed _demand _ranks _pace _random _held _gone _ghosts _shortlist"
    " _decisions_left _lessons _until_lesson _usual_worth _admitted",
    "RankedPolicy": "_order _tick",
    "BingoPolicy": "_by_use _usual_gap",
}
"""The attributes that each class had in the first layout."""


def upgrade(cache: Any) -> Store:
    """Take the old attributes off an unpickled cache, and return a store with what they held."""
    attributes = vars(cache)
    if "_Cache__maxsize" not in attributes:
        raise AttributeError(f"{type(cache).__name__}.__init__ must call that of its base")
    bases = {cls.__name__ for cls in type(cache).__mro__ if vars(cls).get("__ours__")}
    if "GeoMixedPolicy" in bases and "_clock" in attributes:
        attributes["_GeoMixedPolicy__clock"] = attributes.pop("_clock")
    maxsize = _take(attributes, "_Cache__")["maxsize"]
    if "_OrderedPolicy__store" in attributes:
        return _second_layout(cache, maxsize, bases)
    return _first_layout(cache, maxsize, bases)


def upgrade_on_first_use(policy: Any) -> None:
    """Provide for a subclass whose own ``__setstate__`` leaves the old attributes as they are."""
    policy.__store__ = store = cached_property(upgrade)
    store.__set_name__(policy, "__store__")


def _second_layout(cache: Any, maxsize: float, bases: set[str]) -> Store:
    """Its orders load as today's classes, and can save themselves once the gaps are filled."""
    attributes = vars(cache)
    own = _take(attributes, "_OrderedPolicy__")
    order, ttl = own["store"].order, getattr(own["store"], "_ttl", None)
    for name, ours in ("timer", own["pausable"] or own["timer"]), ("ttl", ttl):
        if name in attributes and attributes[name] == ours:
            del attributes[name]
    if "RankedPolicy" in bases:
        order.priority = cache.priority
    if _take(attributes, "_LearningPolicy__"):
        order.power, order.candidates = 1.0, Candidates(order.model, order.entries)
        for entry in order.entries:
            entry.protected = False
    entries = list(own["store"].entries.values())
    store = _new_store(cache, maxsize, own["timer"], own["gethint"], ttl, order.timer)
    return _fill(store, entries, order.save(entries))


def _first_layout(cache: Any, maxsize: float, bases: set[str]) -> Store:
    names = ["_maxsize", "_sized", "_timer", "_gethint", "_entries", "_currsize"]
    names += [name for base in bases for name in _FIRST_NAMES.get(base, "").split()]
    old = SimpleNamespace(**{name: vars(cache).pop(name) for name in names})
    timer = old._timer if callable(old._timer) else old._timer._timer
    store = _new_store(cache, maxsize, timer, old._gethint, None, old._timer)
    entries: list[Any] = list(old._entries.values())
    if "SocialCachePolicy" in bases:
        for entry in entries:
            entry.used, entry.tick = entry.priority - entry.boost, int(entry.tick)
        return _fill(store, entries, {"entries": to_columns(entries, "used")})
    if "RankedPolicy" in bases:
        state = {"entries": to_columns(entries, "uses", "rank"), "priority": cache.priority}
        bingo = {"usual_gap": getattr(old, "_usual_gap", 0.0), "tick": old._tick}
        return _fill(store, entries, state | bingo)
    if "EntryPolicy" in bases:
        unknown = {"boost": 0.0, "tick": 0}
        entries = [
            SimpleNamespace(key=own.key, value=own.value, size=own.size, own=own, **unknown)
            for own in entries
        ]
        state = {"entries": to_columns(entries, "own"), "policy": cache, "parts": {}}
        return _fill(store, entries, state)
    (_put_by_last_use if "AdaptiveSocialPolicy" in bases else _put_by_label)(store, old)
    return store


def _put_by_last_use(store: Any, old: Any) -> None:
    """The adaptive policy kept a boost only as its rank in a sample, and had another model."""
    sample, store.order.sized = old._ranks._sample, old._sized
    for entry in sorted(old._entries.values(), key=attrgetter("last")):
        new = _put(store, entry, sample[int(len(sample) / (1 + math.exp(-2 * entry.rank)))])
        new.rank, new.saving, new.frequency = entry.rank, entry.worth, math.log(1 + entry.requests)
    store.order.ranks.load((sample, old._ranks._next_sample))


def _put_by_label(store: Store, old: Any) -> None:
    """LRU-Social kept only labels, so each entry gets the boost that its label has left."""
    for rung in old._ladder.members:
        for serial in sorted(rung.entries):
            _put(store, rung.entries[serial], 0.0)
    c = old._maxsize * len(old._entries) / old._currsize if old._currsize else math.inf
    for due, _, entry in sorted(old._high):
        if entry.serial:
            _put(store, entry, 1 + (due - old._requests) / c)


def _put(store: Store, old: Any, boost: float) -> Any:
    store.put(old.key, old.value, old.size, Hint(boost), True, None)
    return store.entries[old.key]


def _new_store(
    cache: Any, maxsize: float, timer: Any, gethint: Any, ttl: Any, steady: Any
) -> Store:
    settings = Settings(type(cache), timer, gethint, ttl)
    if isinstance(settings.steady, Steady):
        settings.steady.latest, settings.steady.lost = steady._latest, steady._lost
    return settings.new_store(maxsize)


def _fill(store: Store, entries: list[Any], order: Any) -> Store:
    tick = max((entry.tick for entry in entries), default=0)
    store.load({"order": order, "tick": tick, "currsize": sum(entry.size for entry in entries)})
    return store


def _take(attributes: dict[str, Any], prefix: str) -> dict[str, Any]:
    names = [name for name in attributes if name.startswith(prefix)]
    return {name.removeprefix(prefix): attributes.pop(name) for name in names}
