"""The loop that runs beside a host."""

import threading
import time
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from .host import Host
from .status import holdings, status

_PAUSE = 0.01
_STEPS_TAKE = 0.005


class Service:
    """Follows the log from the start, and loads or sweeps a little at a time in between."""

    def __init__(self, host: Host[Any], sweep_every: float, report: Callable[[str], None]) -> None:
        self.host = host
        self.lock = threading.Lock()
        """Another thread holds this while it touches the host."""
        self._sweep_every = sweep_every
        self._report = report

    def run(self, stopped: Callable[[], bool]) -> None:
        """Work until ``stopped``, and report the totals on the way."""
        host, evictor = self.host, self.host.evictor
        steps, due, ready, stopping = host.load(), 0.0, False, False
        while not stopping:
            stopping = stopped()  # The last round takes in the last lines.
            with self.lock:
                evictor.tick()
                behind = host.follow()
                if host.missed_lines and ready:
                    steps, due, host.missed_lines = chain(steps, host.load()), 0.0, False
                done = time.monotonic() >= due and _advance(steps)
                if done and not ready:
                    evictor.loaded()
                if (objects := evictor.due()) and not evictor.settings.dry_run:
                    host.remove(objects)
            if done:
                self._report(status(host) if ready else f"ready: {holdings(host)}")
                steps, due, ready = host.sweep(), time.monotonic() + self._sweep_every, True
            # Even the shortest sleep lets a thread that waits for the lock take it.
            time.sleep(_PAUSE if ready and not behind else 1e-6)
        self._report(f"stopped: {status(host)}")


def _advance(steps: Iterator[None]) -> bool:
    """Take steps for a moment, and say whether they have run out."""
    until = time.monotonic() + _STEPS_TAKE
    return all(time.monotonic() < until for _ in steps)
