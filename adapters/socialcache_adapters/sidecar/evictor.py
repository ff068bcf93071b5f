"""A policy that mirrors another program's cache, and says which of its objects must go."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from socialcache import header
from socialcache.core import restart
from socialcache.core.policy import Policy
from socialcache.hint import Hint
from socialcache.policies.table import Spec

from ..http.fields import Fields
from ..http.hints import HINT_FIELDS, read_hint
from ..saving import Saving
from .state import shared

RESPONSE_FIELDS = ("last-modified", *HINT_FIELDS)
"""The fields that a hint is read from."""

Name = Any
"""The string or integer by which a host knows an object."""

_LONGEST_WAIT = 5.0  # As long as nginx, by default, lets a request wait for another.
_MOST_DUE = 500  # The host is not followed while they are removed.
_SAMPLED_KEYS = 2**15


class Settings(NamedTuple):
    """What the operator chose."""

    spec: Spec
    capacity: float
    max_boost: float = header.MAX_BOOST
    trace_time: bool = False
    dry_run: bool = False
    baseline: float | None = None
    """The capacity of the LRU that the saving is against, if it is not the policy's."""
    state: Path | None = None
    """The folder for what must outlive a restart."""


class Stored(Protocol):
    """What a host knows of an object or a slice."""

    @property
    def size(self) -> int:
        """The bytes that a miss pulls."""

    @property
    def cost(self) -> int:
        """The bytes of storage that it takes."""

    @property
    def written(self) -> float:
        """The Unix time at which the host stored it."""


S = TypeVar("S", bound=Stored)


class Evictor(Generic[S]):
    """Keeps a host's objects within the capacity.

    The requests that were coalesced behind a fetch must find its object. So a new object is removed
    only when ``grace`` seconds have passed with no request for it, or when it is ``_LONGEST_WAIT``
    old. A replay compresses time, and does without that wait.
    """

    def __init__(self, settings: Settings, grace: float) -> None:
        self.settings = settings
        self.saving = Saving(settings.baseline or settings.capacity, _SAMPLED_KEYS)
        self.evictions = 0
        self.held: Policy[Name, S] = settings.spec.build(
            settings.capacity, attrgetter("cost"), timer=lambda: self._now, evicted=self._evicted
        )
        self._grace = 0.0 if settings.trace_time else grace
        self._started = time.time()
        self._now = 0.0 if settings.trace_time else self._started
        self._leaving: dict[Name, S] = {}
        self._last_hit: dict[Name, float] = {}  # For those that were hit as they were leaving.
        # Old objects are loaded after the first requests. What they push out of the policy for
        # that reason alone is not removed, but put back once the loading is done.
        self._recent: dict[Name, tuple[S, Hint]] | None = {}
        self._loading_old = False

    def resize(self, capacity: float, baseline: float | None = None) -> None:
        """Change the policy's capacity, and that of the LRU with which it is compared."""
        self._loading_old = False
        self.held.resize(capacity)
        self.saving.resize(baseline or capacity)

    def tick(self) -> None:
        """Set the policy's clock, unless a replay does."""
        if not self.settings.trace_time:
            self._now = time.time()

    def set_trace_time(self, text: bytes) -> None:
        """Set the policy's clock from a request of a replay."""
        with suppress(ValueError):
            if math.isfinite(now := float(text)):
                self._now = now

    def peek(self, name: Name) -> S | None:
        """Return an object that is held, or that is waiting to be removed."""
        return self.held.peek(name) or self._leaving.get(name)

    def use(self, name: Name) -> S | None:
        """Tell the policy alone of a hit, and return the object if it holds it."""
        if self._recent and name in self._recent:
            self._recent[name] = self._recent.pop(name)
        return self.held.get(name)

    def hit(self, name: Name) -> S | None:
        """Note a hit and return the object, if the policy holds it. If not, call ``request``."""
        stored = self.use(name)
        if stored is not None:
            self.saving.hit(name, stored.size, stored.cost)
        return stored

    def request(
        self,
        name: Name,
        stored: S,
        fields: Fields,
        *,
        fetched: bool,
        replaced: bool = False,
        waited: bool = False,
        offset: int = 0,
    ) -> None:
        """Note a request, and offer the policy its object.

        ``fetched`` says that the host pulled it, and ``replaced`` that any cache would have had to.
        ``waited`` says that the request may have been coalesced with another. ``offset`` is where a
        slice starts in its object.
        """
        if self.settings.dry_run:
            fetched = replaced or not (name in self.held or (waited and name in self._leaving))
        if replaced:
            self.saving.discard(name)
        if fetched:
            self.saving.miss(name, stored.size, stored.cost)
        elif stored.written < self._started and self.peek(name) is None:
            self.saving.store(name, stored.cost)  # The policy deserves no credit for this hit.
        else:
            self.saving.hit(name, stored.size, stored.cost)
        self._offer(name, stored, fields, offset, recent=True)
        if not fetched and name in self._leaving:
            self._last_hit[name] = min(time.time(), stored.written + _LONGEST_WAIT)

    def find(
        self, name: Name, stored: S, fields: Fields, *, recent: bool = False, offset: int = 0
    ) -> None:
        """Offer the policy an object that the host has. A ``recent`` one was lately requested."""
        self.saving.store(name, stored.cost)
        self._offer(name, stored, fields, offset, recent=recent)

    def put_back(self, name: Name, stored: S, history: tuple[float, ...]) -> None:
        """Give the policy an object that it held before a restart, least recently used first."""
        self.saving.store(name, stored.cost)
        if self._recent and name in self._recent:  # A request came first, and began a new history.
            if name not in self.held:
                return
            stored = self.held.peek(name, stored)
            del self.held[name]
        self._loading_old = True
        if not restart.put_back(self.held, name, stored, history, size=stored.size):
            self.evict(name, stored)

    def loaded(self) -> None:
        """Note that all the host's objects have been found, and put the requested ones first."""
        recent, self._recent = self._recent or {}, None
        for name, (stored, hint) in recent.items():
            if self.held.get(name) is None and name not in self._leaving:
                self._put(name, stored, hint)

    def evict(self, name: Name, stored: S) -> None:
        """Have an object removed, whatever the policy thinks of it."""
        if name in self.held:
            del self.held[name]
        self._leaving[name] = stored

    def forget(self, name: Name, *, evicted: bool = False) -> None:
        """Note that the host has lost an object. Unless we ``evicted`` it, LRU would have too."""
        if name in self.held:
            del self.held[name]
        self._leaving.pop(name, None)
        self._last_hit.pop(name, None)
        if self._recent:
            self._recent.pop(name, None)
        if not evicted:
            self.saving.discard(name)

    def due(self) -> dict[Name, S]:
        """Return some objects to remove now, each only once."""
        now = time.time()
        ripe = (
            (name, stored)
            for name, stored in self._leaving.items()
            if abs(now - self._last_hit.get(name, stored.written)) >= self._grace
        )
        due = dict(islice(ripe, _MOST_DUE))
        for name in due:
            self.forget(name, evicted=True)
        self.evictions += len(due)
        return due

    def _offer(self, name: Name, stored: S, fields: Fields, offset: int, *, recent: bool) -> None:
        size, most = stored.size, self.settings.max_boost
        hint = read_hint(fields, self._now, size=size, max_boost=most, offset=offset)
        hint = replace(hint, boost=shared(hint.boost)) if hint.boost else hint
        if recent and self._recent is not None:
            self._recent.pop(name, None)
            self._recent[name] = stored, hint
        self._loading_old = not recent
        self._put(name, stored, hint)

    def _put(self, name: Name, stored: S, hint: Hint) -> None:
        self._last_hit.pop(name, None)
        if self.held.put(name, stored, hint, selective=self.settings.spec.selective):
            self._leaving.pop(name, None)
        else:
            self.evict(name, stored)

    def _evicted(self, name: Name, stored: S) -> None:
        if not (self._loading_old and name in (self._recent or ())):
            self._leaving[name] = stored
