"""The loop that runs beside nginx."""

import time
from collections.abc import Callable
from itertools import islice

from .evictor import Evictor
from .log import Log

_PAUSE = 0.01
_SWEEP_STEPS = 200
_WARN_EVERY = 600.0


class Warnings:
    """Reports each kind of trouble at most once in ten minutes."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self._report = report
        self._quiet_until: dict[str, float] = {}

    def __call__(self, kind: str, instance: str) -> None:
        now = time.monotonic()
        if now >= self._quiet_until.get(kind, now):
            self._quiet_until[kind] = now + _WARN_EVERY
            self._report(f"warning: {kind}: {instance}")


def serve(
    evictor: Evictor,
    log: Log,
    sweep_every: float,
    report: Callable[[str], None],
    stopped: Callable[[], bool],
) -> None:
    """Follow the log, and sweep the folder a little at a time, until ``stopped``."""

    def report_totals(moment: str) -> None:
        report(
            f"{moment}: requests={evictor.requests} deleted={evictor.deleted}"
            f" files={len(evictor.files)} bytes={evictor.files.currsize}"
        )

    for _ in evictor.rebuild():
        if stopped():
            return
    report_totals("ready")
    sweep, due = evictor.sweep(), time.monotonic() + sweep_every
    while not stopped():
        evictor.observe(log.read())
        if time.monotonic() >= due and not list(islice(sweep, _SWEEP_STEPS)):
            report_totals("swept")
            sweep, due = evictor.sweep(), time.monotonic() + sweep_every
        if not log.behind:
            time.sleep(_PAUSE)
    report_totals("stopped")
