"""The loop that runs beside a host."""

import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any

from .host import Host
from .status import holdings, status

_PAUSE = 0.01
_STEPS_TAKE = 0.005
_SAVE_EVERY = 300.0


class Service:
    """Follows the host from the start, and loads, sweeps or saves a little at a time in between."""

    def __init__(self, host: Host[Any], sweep_every: float, report: Callable[[str], None]) -> None:
        self.host = host
        self.lock = threading.Lock()
        """Another thread holds this while it touches the host."""
        self._sweep_every = sweep_every
        self._report = report
        self._ready = False

    def run(self, stopped: Callable[[], bool]) -> None:
        """Work until ``stopped``, and report on the way."""
        host, evictor, stopping = self.host, self.host.evictor, False
        with closing(self._chores()) as chores:
            while not stopping:
                stopping = stopped()  # The last round takes in the last requests.
                with self.lock:
                    evictor.tick()
                    behind = host.follow()
                    until = time.monotonic() + _STEPS_TAKE
                    while not next(chores) and time.monotonic() < until:
                        pass
                    objects = {} if host.blind else evictor.due()
                    if objects and not evictor.settings.dry_run:
                        host.remove(objects)
                # Even the shortest sleep lets a thread that waits for the lock take it.
                time.sleep(_PAUSE if self._ready and not behind else 1e-6)
        with self.lock:
            if self._ready:  # Until then, what was saved before is the better record.
                for _ in host.save():
                    pass
            self._report(f"stopped: {status(host)}")

    def _chores(self) -> Generator[bool | None, None, None]:
        """Take a short step of the work that is due, or yield True if none is."""
        host, clock = self.host, time.monotonic
        yield from host.load()
        host.evictor.loaded()
        self._ready = True
        yield True  # What does not fit is removed first.
        self._report(f"ready: {holdings(host)}")
        sweep_at, save_at = clock() + self._sweep_every, clock() + _SAVE_EVERY
        while True:
            yield True
            if host.missed_lines:
                host.missed_lines = False
                yield from host.sweep()
                yield from host.load()
            if clock() >= sweep_at:
                yield from host.sweep()
                self._report(status(host))
                sweep_at = clock() + self._sweep_every
            if clock() >= save_at:
                yield from host.save()
                save_at = clock() + _SAVE_EVERY
