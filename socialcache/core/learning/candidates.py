"""The search for the lowest score, among a few candidates for eviction at a time."""

from math import exp, sqrt
from operator import attrgetter
from typing import Any, Final

from .history import History
from .model import Model

_BATCH: Final = 48  # The entries scored at once,
_PER_DECISION: Final = 8  # and how many of those each eviction or refusal uses up.
_KEPT: Final = 16  # The lowest of a batch are the candidates,
_CARRIED: Final = 8  # and this many of those left over join the next batch.
_WINDOW: Final = 32  # At most. It is less than a batch, so every batch has a candidate.


class Candidate:
    """An entry's score, which holds until the entry is used."""

    def __init__(self, entry: History, score: float, last: float) -> None:
        self.entry, self.score, self.last = entry, score, last

    def valid(self) -> bool:
        return self.entry.last == self.last


class Candidates:
    """The entries that last scored lowest. A hand goes round the cache to find more.

    It passes over a window of the newest entries, so that what was just stored can be read.
    """

    def __init__(self, model: Model, entries: list[History]) -> None:
        self._model, self._entries = model, entries
        self._lowest: list[Candidate] = []  # By score.
        self._window: list[History | None] = []  # The latest stores; None for those unprotected.
        self._hand = 0
        self._decisions_left = 0

    def lowest(self) -> Candidate:
        """Return the candidate with the lowest score. The cache must hold something."""
        if 3 * len(self._window) > len(self._entries):
            self._trim_window()
        while self._lowest and not self._lowest[0].valid():
            self._lowest.pop(0)
        if not self._lowest or self._decisions_left <= 0:
            self._score_batch()
        return self._lowest[0]

    def outweighs(self, score: float, share: float) -> bool:
        """Say whether a score beats the mean of the lowest that take up this share of the room."""
        entries, count = self._entries, min(_BATCH, len(self._entries))
        sample = [self._scored(entries[index * len(entries) // count]) for index in range(count)]
        needed = share * sum([float(each.entry.size) for each in sample])
        freed = lost = 0.0
        for each in sorted(sample, key=attrgetter("score")):
            freed += float(each.entry.size)
            lost += float(each.entry.size) * exp(min(each.score - score, 100.0))
            if freed >= needed:
                break
        return lost <= freed

    def count_decision(self) -> None:
        """Count an eviction or a refusal."""
        self._decisions_left -= 1

    def add(self, entry: History, protected: bool) -> None:
        """Put a new entry in the window, or else consider it: it may well be the next to go."""
        entry.protected = protected
        if protected or self._window:
            self._window.append(entry if protected else None)
            self._trim_window()
        if not protected and self._decisions_left > 0:
            self._consider(entry)

    def discard(self, entry: History) -> None:
        """Take an entry out of the window, or out of the candidates."""
        if entry.protected:
            self._window[self._window.index(entry)] = None
            return
        for place, candidate in enumerate(self._lowest):
            if candidate.entry is entry:
                self._lowest.pop(place)
                return

    def save(self) -> Any:
        lowest = [(each.entry.index, each.score, each.last) for each in self._lowest]
        window = [None if entry is None else entry.index for entry in self._window]
        return lowest, window, self._hand, self._decisions_left

    def load(self, state: Any) -> None:
        lowest, window, self._hand, self._decisions_left = state
        self._lowest = [Candidate(self._entries[index], *rest) for index, *rest in lowest]
        self._window = [None if index is None else self._entries[index] for index in window]

    def _trim_window(self) -> None:
        """Let go of the entries that are no longer among the newest few. More would cost hits."""
        count, window = len(self._entries), self._window
        size = min(max(4, int(sqrt(count)) // 2), min(count // 3, _WINDOW))
        while window and (len(window) > size or window[0] is None):
            if (entry := window.pop(0)) is not None:
                entry.protected = False
                if self._decisions_left > 0:
                    self._consider(entry)

    def _score_batch(self) -> None:
        entries, count = self._entries, min(_BATCH, len(self._entries))
        start, self._hand = self._hand + 1, (self._hand + count) % len(entries)
        carried = [each.entry for each in self._lowest if each.valid()][:_CARRIED]
        self._lowest, self._decisions_left = [], max(1, count // _PER_DECISION)
        for entry in carried:
            if (entry.index - start) % len(entries) >= count:  # Otherwise the hand passes it.
                self._consider(entry)
        for index in range(start, start + count):
            entry = entries[index % len(entries)]
            if not entry.protected:
                self._consider(entry)

    def _consider(self, entry: History) -> None:
        score, place = self._model.score(entry), len(self._lowest)
        while place and score < self._lowest[place - 1].score:
            place -= 1
        if place < _KEPT:
            self._lowest.insert(place, Candidate(entry, score, entry.last))
            if len(self._lowest) > _KEPT:
                self._lowest.pop()

    def _scored(self, entry: History) -> Candidate:
        return Candidate(entry, self._model.score(entry), entry.last)
