"""Keep what will save the most bytes, by a request rate that this cache learns as it runs.

Each request for an object with a history is a training sample for the model. An eviction takes
the lowest score among a few candidates, and the evicted object's history stays as a ghost entry.
"""

from collections.abc import Callable
from math import log
from random import Random
from typing import Final

from mypy_extensions import mypyc_attr

from ..core.learning.candidates import Candidates
from ..core.learning.ghosts import Ghosts
from ..core.learning.history import NOT_STORED, History
from ..core.learning.model import Model
from ..core.learning.policy import LearningPolicy
from ..core.learning.scales import Ranks, RequestRate
from ..core.order import Order
from ..core.policy import K, V
from ..hint import Hint

_FEWEST_ENTRIES: Final = 4  # Even an empty cache remembers, and measures time, as one of this size.
_MAX_AGE: Final = 1000  # In turnovers. A forged age must not carry the model far from its data.
_MIB: Final = 2.0**20
# At first it trains on every sample. The interval then grows by one for each _EAGER_SAMPLES.
_EAGER_SAMPLES: Final = 4096
_LONGEST_INTERVAL: Final = 16


class _Order(Order[History]):
    def __init__(self, timer: Callable[[], float], seed: int, sized: bool, power: float) -> None:
        self.model, self.ranks, self.rate = Model(), Ranks(), RequestRate()
        self.random = Random(seed)
        self.sized = sized  # Whether the limit counts sizes, and not entries.
        self.power = power
        self.until_training = 0
        self.mean_saving = 0.0
        super().__init__(timer)

    def clear(self) -> None:
        self.entries: list[History] = []
        self.ghosts = Ghosts()
        self.candidates = Candidates(self.model, self.entries)

    def new_entry(self) -> History:
        entry = History()
        entry.index, entry.requested = NOT_STORED, False
        return entry

    def admits(self, entry: History, hint: Hint) -> bool:
        self._miss(entry, hint)
        if self.model.score(entry) >= self.candidates.lowest().score:
            return True
        self.candidates.count_decision()
        self.ghosts.add(entry, len(self.entries) + _FEWEST_ENTRIES)
        return False

    def add(self, entry: History, hint: Hint) -> None:
        if not entry.requested:
            self._miss(entry, hint)
        entry.index = len(self.entries)
        self.entries.append(entry)
        self.candidates.add(entry)

    def use(self, entry: History) -> None:
        self.until_training -= 1
        if self.until_training <= 0:
            self._train(entry)
            self.until_training = min(_LONGEST_INTERVAL, 1 + self.model.samples // _EAGER_SAMPLES)
        self.model.record(entry)

    def rehint(self, entry: History, hint: Hint) -> None:
        entry.boost = hint.boost
        entry.rank = self.ranks.of(entry.boost)

    def renew(self, entry: History, hint: Hint) -> None:
        self._read_hint(entry, hint)
        self.use(entry)

    def remove(self, entry: History) -> None:
        last = self.entries[-1]
        self.entries[entry.index], last.index = last, entry.index
        self.entries.pop()
        self.candidates.discard(entry)
        self.ghosts.add(entry, len(self.entries) + _FEWEST_ENTRIES)

    def victim(self) -> History:
        victim = self.candidates.lowest().entry
        self.candidates.count_decision()
        return victim

    def _miss(self, entry: History, hint: Hint) -> None:
        """Give a new entry its ghost's history, or else begin one."""
        model = self.model
        model.turnover = float(max(self.capacity, _FEWEST_ENTRIES))
        if self.ghosts.take(entry):
            self.use(entry)
        else:
            age = hint.age
            requests = 0.0 if age is None else self.rate.requests_in(age, self.timer, model.now)
            model.begin(entry, min(requests, _MAX_AGE * model.turnover), hint.upload)
            self.ranks.add(entry.boost)
        entry.requested = True
        self._read_hint(entry, hint)

    def _read_hint(self, entry: History, hint: Hint) -> None:
        self.rehint(entry, hint)
        entry.offset = log(1 + hint.offset / _MIB) if hint.offset else 0.0
        saved = hint.size
        if saved is None and not self.sized and isinstance(entry.value, (bytes, bytearray)):
            saved = float(len(entry.value))
        if saved is None or not entry.size:
            entry.saving = self.mean_saving
        else:
            entry.saving = log(1 + saved) - log(float(entry.size))
            self.mean_saving += (entry.saving - self.mean_saving) / 16
        if self.power != 1:
            entry.saving -= (1 - self.power) * (entry.saving + log(float(entry.size or 1)))

    def _train(self, requested: History) -> None:
        """Compare the requested object with a random entry and a random ghost."""
        stored, ghosts = len(self.entries), self.ghosts.count
        sample, counts = [requested], [ghosts if requested.index == NOT_STORED else stored]
        if stored:
            sample.append(self.entries[int(self.random.random() * stored)])
            counts.append(stored)
        if (ghost := self.ghosts.at(int(self.random.random() * ghosts))) is not None:
            sample.append(ghost)
            counts.append(ghosts)
        self.model.train(sample, counts)


@mypyc_attr(native_class=False)
class AdaptiveSocialPolicy(LearningPolicy[K, V]):
    """Evict the entry expected to save the fewest bytes. There is nothing to tune.

    Only the order of boosts matters, and it learns how much. It also reads a hint's ``age``,
    ``size``, ``upload`` and ``offset``. Every request is O(1), and the same requests and ``seed``
    give the same evictions. It keeps up to 10 ghost entries for each entry, by the hash of the key.
    """

    _order = _Order
