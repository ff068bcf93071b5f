"""Importing this lets pickle find the names that old pickles use, and that are no more."""

import sys
from types import ModuleType
from typing import Any

from ..core.order import BareEntry
from ..policies import adaptive, bingo, lru_social, social  # noqa: F401

_GONE = {
    "core.clock": ["_Steady"],
    "policies.bingo": ["_score"],
    "policies.clock": ["_Steady"],
    "policies.demand": ["Demand", "History", "Pace", "Ranks"],
    "policies.lazy": ["Lane", "LazyHeap", "Timed", "_Pile"],
    "policies.lru_social": ["_Labelled", "_Ladder", "_Rung"],
    "policies.social": ["_Entry"],
}


class _Remains:
    """An object of a class that is gone, with its attributes, and its members if it was a ring."""

    def __setstate__(self, state: Any) -> None:
        for part in state if isinstance(state, tuple) else [state]:
            if isinstance(part, list):
                self.members = part
            elif part:
                vars(self).update(part)


class _Crowd(list[Any]):
    """The same, for a list."""


def _set_attributes(entry: BareEntry, state: Any) -> None:
    """Entries had a ``__dict__`` where they now have slots."""
    for part in state if isinstance(state, tuple) else [state]:
        for name, value in (part or {}).items():
            setattr(entry, name, value)


BareEntry.__setstate__ = _set_attributes  # type: ignore[attr-defined]
vars(adaptive)["_Crowd"] = _Crowd
for path, names in _GONE.items():
    module = sys.modules.setdefault(f"socialcache.{path}", ModuleType(f"socialcache.{path}"))
    vars(module).update(dict.fromkeys(names, _Remains))
