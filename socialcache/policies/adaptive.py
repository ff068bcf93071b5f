"""Keep what will save the most, by a request rate that this cache learns as it runs.

Each request for an object with a history is a training sample for the model. An eviction takes
the lowest score among a few candidates, and the evicted object's history stays as a ghost entry.
"""

import time
from collections.abc import Callable
from datetime import timedelta
from math import log
from operator import attrgetter
from random import Random
from typing import Any, Final, cast

from ..core.cache import OrderedPolicy
from ..core.learning.candidates import Candidates
from ..core.learning.ghosts import Ghosts
from ..core.learning.history import NOT_STORED, History
from ..core.learning.model import Model
from ..core.learning.scales import Ranks, RequestRate
from ..core.order import Order, from_columns, to_columns
from ..core.policy import GetHint, GetSizeOf, K, Timer, V
from ..hint import Hint

MINIMIZE: Final = {"bytes": 1.0, "requests": 0.0, "both": 0.75}
"""A miss costs its bytes to this power."""

_LARGE: Final = 0.02  # A newcomer that displaces this share of a cache is weighed against it all.
_FEWEST_ENTRIES: Final = 4  # Even an empty cache remembers, and measures time, as one of this size.
_MAX_AGE: Final = 1000  # In turnovers. A forged age must not carry the model far from its data.
_MIB: Final = 2.0**20
# At first it trains on every sample. The interval then grows by one for each _EAGER_SAMPLES.
_EAGER_SAMPLES: Final = 4096
_LONGEST_INTERVAL: Final = 16

# What a pickle keeps.
_PAST: Final = ("last", "age", "frequency", "long_frequency", "rank", "offset")
_NUMBERS: Final = ("sized", "power", "until_training", "mean_saving")
_PARTS: Final = ("model", "ranks", "rate", "ghosts", "candidates")


class _Order(Order[History]):
    def __init__(self, timer: Callable[[], float]) -> None:
        self.model, self.ranks, self.rate = Model(), Ranks(), RequestRate()
        self.random = Random(0)
        self.sized = False  # Whether the limit counts sizes, and not entries.
        self.power = MINIMIZE["bytes"]
        self.until_training = 0
        self.mean_saving = 0.0
        super().__init__(timer)

    def clear(self) -> None:
        self.entries: list[History] = []
        self.ghosts = Ghosts()
        self.candidates = Candidates(self.model, self.entries)

    def new_entry(self) -> History:
        entry = History()
        entry.index, entry.requested, entry.protected = NOT_STORED, False, False
        return entry

    def admits(self, entry: History, hint: Hint) -> bool:
        self._miss(entry, hint)
        score = self.model.score(entry)
        if self.sized and self.shortfall > _LARGE:
            admitted = self.candidates.outweighs(score, self.shortfall)
        else:
            admitted = score >= self.candidates.lowest().score
        if admitted:
            return True
        self.candidates.count_decision()
        self.ghosts.add(entry, len(self.entries) + _FEWEST_ENTRIES)
        return False

    def add(self, entry: History, hint: Hint) -> None:
        if not entry.requested:
            self._miss(entry, hint)
        entry.index = len(self.entries)
        self.entries.append(entry)
        self.candidates.add(entry, protected=not self.selective)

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
        if not self.selective:
            self.candidates.discard(entry)
            self.candidates.add(entry, protected=True)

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

    def history(self, entry: History) -> tuple[float, ...]:
        idle = self.model.now - entry.last
        return idle, entry.age, entry.frequency, entry.long_frequency, entry.rank, entry.offset

    def recall(self, entry: History, history: tuple[float, ...]) -> None:
        idle, entry.age, entry.frequency, entry.long_frequency, entry.rank, entry.offset = history
        self.model.now -= 1  # Adding it was no request.
        entry.last = self.model.now - idle

    def save(self, entries: list[History]) -> Any:
        return {
            "entries": to_columns(entries, *_PAST, "saving", "index", "requested", "protected"),
            **{name: getattr(self, name) for name in _NUMBERS},
            **{name: getattr(self, name).save() for name in _PARTS},
            "random": self.random.getstate(),
        }

    def load(self, state: Any) -> list[History]:
        entries = from_columns(state["entries"], self)
        self.entries.extend(sorted(entries, key=attrgetter("index")))
        for name in _NUMBERS:
            setattr(self, name, state[name])
        for name in _PARTS:
            getattr(self, name).load(state[name])
        self.random.setstate(state["random"])
        return entries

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
        if self.power != 1:  # Count the logarithm of its bytes only in part.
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


class AdaptiveSocialPolicy(OrderedPolicy[K, V]):
    """Evict the entry expected to save the least. There is nothing to tune.

    ``minimize`` says what a miss costs: its ``"bytes"``, one of your ``"requests"``, or ``"both"``.
    Only the order of boosts matters, and it learns how much. It also reads a hint's ``age``,
    ``size``, ``upload`` and ``offset``. Every request is O(1), and the same requests and ``seed``
    give the same evictions. It keeps up to 10 ghost entries for each entry, by the hash of the key.
    """

    _order = _Order

    def __init__(
        self,
        maxsize: float,
        getsizeof: GetSizeOf[V] | None = None,
        *,
        timer: Timer = time.monotonic,
        gethint: GetHint[K, V] | None = None,
        ttl: float | timedelta | None = None,
        seed: int = 0,
        minimize: str = "bytes",
    ) -> None:
        if minimize not in MINIMIZE:
            raise ValueError(f"cannot minimize {minimize!r}: choose from {', '.join(MINIMIZE)}")
        super().__init__(maxsize, getsizeof, timer=timer, gethint=gethint, ttl=ttl)
        order = cast(_Order, self.__store__.order)
        order.random.seed(seed)
        order.sized = self.getsizeof is not OrderedPolicy.getsizeof
        order.power = MINIMIZE[minimize]

    def learned(self) -> dict[str, Any]:
        return cast(_Order, self.__store__.order).model.state()

    def restore(self, state: Any) -> None:
        cast(_Order, self.__store__.order).model.restore(state)
