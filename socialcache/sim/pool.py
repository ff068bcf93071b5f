"""Run tasks here or on a pool of processes, with one progress bar for them all."""

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")

Advance = Callable[[], object]
Task = Callable[[Advance], T]
"""A picklable function that calls its argument after each unit of work."""

_done: Any = None


def bar(label: str, shown: bool, items: Iterable[Any] | None = None, **style: Any) -> "tqdm[Any]":
    """Return a progress bar on standard error. It appears only on a terminal."""
    return tqdm(items, label, leave=False, disable=None if shown else True, delay=0.3, **style)


def ticking(items: Iterable[T], advance: Advance) -> Iterator[T]:
    """Yield the items, and count each as a unit of work."""
    for item in items:
        yield item
        advance()


def run_all(tasks: Sequence[Task[T]], jobs: int, units: int, label: str, shown: bool) -> list[T]:
    """Return the tasks' results in order."""
    style = "{l_bar}{bar}| {elapsed}<{remaining}"
    with bar(label, shown, total=units, bar_format=style) as progress:
        if min(jobs, len(tasks)) <= 1:
            return [task(progress.update) for task in tasks]
        # A forked worker would inherit the caller's threads' locks, and its whole graph.
        context = multiprocessing.get_context("spawn")
        done = context.Value("q", 0)
        with ProcessPoolExecutor(min(jobs, len(tasks)), context, _start, (done,)) as pool:
            try:
                futures = [pool.submit(task, _advance) for task in tasks]
                while True:
                    finished, running = wait(futures, 0.2, FIRST_EXCEPTION)
                    results = [future.result() for future in futures if future in finished]
                    if not running:
                        return results
                    progress.update(done.value - progress.n)
            finally:
                done.value = -1


def _start(done: Any) -> None:
    global _done
    _done = done
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _advance() -> None:
    """Count a unit of work in a worker, or give up if the parent has."""
    parent = multiprocessing.parent_process()
    with _done.get_lock():
        if _done.value < 0 or not (parent and parent.is_alive()):
            raise InterruptedError("the run was abandoned")
        _done.value += 1
