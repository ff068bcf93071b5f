"""Keep what will save the most bytes, by a request rate that this cache learns as it runs.

``demand`` holds the model. This file holds what it is asked about: the entries, a bounded memory
of objects that are gone, and a shortlist of the entries that last scored lowest.
"""

import random
import time
from bisect import insort
from math import log
from typing import Any

from ..hint import Hint
from .base import GetHint, GetSizeOf, K, Timer, V
from .demand import Demand, History, Pace, Ranks, Scored
from .entries import EntryPolicy

_GHOSTS_PER_ENTRY = 8
_FEWEST_ENTRIES = 4  # Even an empty cache remembers, and measures time, as one of this size.
_BATCH = 48  # The entries scored at once,
_PER_DECISION = 4  # and how many of those each eviction or refusal uses up.
_CARRIED = 8  # The lowest of one batch that join the next.
# Every request is a lesson at first. The gap then grows by one for each _EAGER_LESSONS.
_EAGER_LESSONS = 1024
_LONGEST_GAP = 16


class _Crowd(list[History]):
    """Histories in no order, with O(1) removal and a hand that goes round them."""

    hand = 0

    def join(self, history: History) -> None:
        history.index = len(self)
        self.append(history)

    def leave(self, history: History) -> None:
        last = self.pop()
        if last is not history:
            self[history.index], last.index = last, history.index

    def sweep(self, count: int) -> list[History]:
        start = self.hand if self.hand < len(self) else 0
        self.hand = start + count
        return self[start : self.hand]


class AdaptiveSocialPolicy(EntryPolicy[K, V, History]):
    """Evict the entry expected to save the fewest bytes. There is nothing to tune.

    Only the order of boosts matters, and it learns how much. It also reads a hint's ``age``,
    ``size`` and ``upload``, and it reads the timer only for a hint with an age. Every request is
    O(1), and the same requests and ``seed`` give the same evictions. It remembers up to 8 departed
    objects for each entry, by the hash of the key.
    """

    _state = ("_demand", "_ranks", "_pace", "_random", "_held", "_gone", "_ghosts", "_shortlist")

    def __init__(
        self,
        maxsize: float,
        getsizeof: GetSizeOf[V] | None = None,
        *,
        timer: Timer = time.monotonic,
        gethint: GetHint[K, V] | None = None,
        seed: int = 0,
    ) -> None:
        self._seed = seed
        super().__init__(maxsize, getsizeof, timer=timer, gethint=gethint)

    def _reset(self) -> None:
        self._demand, self._ranks, self._pace = Demand(), Ranks(), Pace()
        self._random = random.Random(self._seed)
        self._held, self._gone = _Crowd(), _Crowd()
        self._ghosts: dict[int, History] = {}
        self._shortlist: list[Scored] = []
        self._decisions_left = self._lessons = self._until_lesson = 0
        self._usual_worth = 0.0
        self._admitted: History | None = None

    def _use(self, entry: History) -> None:
        self._until_lesson -= 1
        if self._until_lesson <= 0:
            self._learn(entry)
        self._demand.note(entry, True)

    def _rehint(self, entry: History, hint: Hint) -> None:
        entry.rank = self._ranks.of(hint.boost)

    def _renew(self, entry: History, hint: Hint) -> None:
        entry.worth = self._worth(entry.value, entry.size, hint)
        super()._renew(entry, hint)

    def _admits(self, key: K, value: V, hint: Hint) -> bool:
        history = self._meet(key, value, self.getsizeof(value), hint)
        if self._demand.score((history,))[0][0] >= self._lowest()[0]:
            self._admitted = history
            return True
        self._decisions_left -= 1
        self._bury(history)
        return False

    def _insert(self, key: K, value: V, size: float, hint: Hint) -> History:
        entry = self._admitted or self._meet(key, value, size, hint)
        self._admitted = None
        entry.key, entry.value, entry.size, entry.held = key, value, size, True
        self._held.join(entry)
        if self._decisions_left > 0:
            insort(self._shortlist, self._demand.score((entry,))[0])
            del self._shortlist[_BATCH:]
        return entry

    def _remove(self, entry: History) -> None:
        self._held.leave(entry)
        self._bury(entry)

    def _victim(self) -> History:
        victim = self._lowest()[2]
        self._decisions_left -= 1
        return victim

    def _meet(self, key: K, value: V, size: float, hint: Hint) -> History:
        """Note a request for an object that is not held, and return its history."""
        demand = self._demand
        slots = self._slots(size)
        demand.turnover = slots if slots > _FEWEST_ENTRIES else _FEWEST_ENTRIES
        history = self._ghosts.pop(hash(key), None)
        if history is None:
            age = 0.0
            if hint.age is not None:
                age = self._pace.requests_in(hint.age, self._timer, demand.now)
            history = demand.begin(age)
            demand.note(history, not hint.upload)
            self._ranks.add(hint.boost)
        else:
            self._use(history)
            self._gone.leave(history)
        history.key = key
        history.rank = self._ranks.of(hint.boost)
        history.worth = self._worth(value, size, hint)
        return history

    def _worth(self, value: Any, size: float, hint: Hint) -> float:
        saved = hint.size
        if saved is None and not self._sized and isinstance(value, bytes | bytearray):
            saved = len(value)
        if saved is None or not size:
            return self._usual_worth
        worth = log(saved + 1) - log(size)
        self._usual_worth += (worth - self._usual_worth) / 16
        return worth

    def _bury(self, history: History) -> None:
        gone, ghosts = self._gone, self._ghosts
        history.key, history.value, history.held = hash(history.key), None, False
        if history.key in ghosts:  # Another key has the same hash.
            gone.leave(ghosts.pop(history.key))
        elif len(gone) // _GHOSTS_PER_ENTRY >= len(self._held) + _FEWEST_ENTRIES:
            gone.leave(ghosts.pop(gone.sweep(1)[0].key))
        ghosts[history.key] = history
        gone.join(history)

    def _learn(self, wanted: History) -> None:
        """Compare a requested object with one that is held and one that is gone."""
        self._lessons += 1
        self._until_lesson = min(_LONGEST_GAP, 1 + self._lessons // _EAGER_LESSONS)
        near, far, draw = self._held or self._gone, self._gone or self._held, self._random.random
        self._demand.learn(
            (wanted, near[int(draw() * len(near))], far[int(draw() * len(far))]),
            (len(near if wanted.held else far), len(near), len(far)),
        )

    def _lowest(self) -> Scored:
        """Return the lowest score on the shortlist, which is scored afresh once it is used up."""
        shortlist = self._shortlist
        while shortlist and self._decisions_left > 0:
            _, last, entry = lowest = shortlist[0]
            if entry.held and entry.last == last:
                return lowest
            del shortlist[0]
        batch = self._held.sweep(_BATCH)
        self._decisions_left = max(1, len(batch) // _PER_DECISION)
        batch += [entry for _, _, entry in shortlist[:_CARRIED] if entry.held]
        self._shortlist = sorted(self._demand.score(dict.fromkeys(batch)))
        return self._shortlist[0]
