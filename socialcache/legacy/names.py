"""Importing this lets pickle find the names that old pickles use, and that are no more."""

import sys
from types import ModuleType
from typing import Any

from ..policies import adaptive, bingo, lru_social, social  # noqa: F401

_GONE = {
    "core.clock": ["_Steady"],
    "policies.adaptive": ["_Crowd"],
    "policies.bingo": ["_score"],
    "policies.clock": ["_Steady"],
    "policies.demand": ["Demand", "History", "Pace", "Ranks"],
    "policies.lazy": ["Lane", "LazyHeap", "Timed", "_Pile"],
    "policies.lru_social": ["_Labelled", "_Ladder", "_Rung"],
    "policies.social": ["_Entry"],
}


class _Remains(list[Any]):
    """An object of a class that is gone, with its attributes, and its members if it had any."""

    expires = None
    __hash__ = object.__hash__  # type: ignore[assignment]

    def __setstate__(self, state: Any) -> None:
        for part in state if isinstance(state, tuple) else [state]:
            if isinstance(part, list):
                self.extend(part)
            elif part:
                vars(self).update(part)


for path, names in _GONE.items():
    module = sys.modules.setdefault(f"socialcache.{path}", ModuleType(f"socialcache.{path}"))
    vars(module).update(dict.fromkeys(names, _Remains))
