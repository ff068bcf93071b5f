"""What a kind of cache must supply."""

import os
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, ClassVar, Generic

from socialcache.core import restart

from .evictor import Evictor, Name, S, Settings
from .state import DAMAGE, State

PURGE_TOKEN = "SOCIALCACHE_PURGE_TOKEN"

Warn = Callable[[str, str], None]
"""Takes a kind of trouble, and an instance of it."""

_WARN_EVERY = 600.0
_OBJECTS_A_STEP = 256


def purge_token() -> str | None:
    """Return the token that a purge must carry, if the operator has set one."""
    return os.environ.get(PURGE_TOKEN, "").strip() or None


class Warnings:
    """Counts faults, and reports each kind at most once in ten minutes."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self.count = 0
        self._report = report
        self._quiet_until: dict[str, float] = {}

    def __call__(self, kind: str, instance: str) -> None:
        self.count += 1
        now = time.monotonic()
        if now >= self._quiet_until.get(kind, now):
            self._quiet_until[kind] = now + _WARN_EVERY
            self._report(f"warning: {kind}: {instance}")


class Host(ABC, Generic[S]):
    """A cache that tells ``evictor`` of its requests, and removes objects when asked.

    Work that may take long is an iterator of short steps, between which the host is followed.
    ``identity`` tells this cache's state from that of others. With none, no state is kept.
    """

    grace: ClassVar[float]
    """How long after a fetch the requests that were coalesced with it may look for the object."""

    def __init__(self, settings: Settings, warn: Warnings, identity: str = "") -> None:
        keeps_state = identity and not settings.dry_run
        self.state = State(settings.state if keeps_state else None, identity, warn)
        self.evictor = Evictor[S](settings, self.grace)
        self.warn = warn
        self.requests = Counter[str]()
        """By result, in the proxy's words: hit, stale, revalidated, miss or pass."""
        self.upstream_bytes = 0
        self.missed_lines = False
        """Set this to have the host swept and loaded again at once."""

    @property
    def trouble(self) -> str | None:
        """What is wrong, if anything, for ``/health``."""
        return None

    @property
    def blind(self) -> bool:
        """Whether the host cannot be followed, so that nothing may be evicted."""
        return False

    @abstractmethod
    def follow(self) -> bool:
        """Deal with what the host has lately done, without waiting, and say if there is more."""

    def remove(self, objects: dict[Name, S]) -> None:
        """Remove what the policy has evicted or turned away. A dry run never calls this."""
        raise NotImplementedError

    def purge(self, target: str) -> Iterator[int]:
        """Remove a URL or a path, or with a final ``*`` all that start so, or raise OSError.

        Each step yields how many objects it is known to have removed. A dry run never calls this.
        """
        raise NotImplementedError

    def load(self) -> Iterator[None]:
        """Find the objects that the host has stored unseen, oldest first."""
        return iter(())

    def sweep(self) -> Iterator[None]:
        """Make up for what ``follow`` cannot see."""
        return iter(())

    def save(self) -> Iterator[None]:
        """Write what the policy has learned, and its objects in their order."""
        held = self.evictor.held
        names = iter(restart.keys_by_use(held))
        with self.state.replacing(held.learned(), 0 if self.blind else time.time()) as write:
            while step := list(islice(names, _OBJECTS_A_STEP)):
                objects = [
                    (name, self.record(name, stored), restart.history(held, name))
                    for name in step
                    if (stored := held.peek(name)) is not None
                ]
                write(objects)
                yield

    def restore(self) -> Iterator[None]:
        """Take up what an earlier process saved, once. ``load`` starts with this."""
        for objects in self.state.read(self.evictor.held):
            for name, record, history in objects:
                try:
                    if (stored := self.revive(name, record)) is not None:
                        self.evictor.put_back(name, stored, history)
                except DAMAGE as error:
                    self.warn("some of the order of eviction is lost", str(error))
            yield

    def record(self, name: Name, stored: S) -> Any:
        """Return what to save of an object, fit for JSON."""
        return stored

    def revive(self, name: Name, record: Any) -> S | None:
        """Return the object of a saved record, or None if the host no longer has it."""
        return None

    def close(self) -> None:
        """Let another process follow the host."""
        self.state.close()
