"""Batches kept on disk, so that a trace is parsed once, replayed often, and never held whole."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO, Generic, TypeVar

T = TypeVar("T")

BATCH = 4096


class Spool(Generic[T]):
    """A sequence in a temporary file, which lasts as long as it does. It pickles as its path."""

    def __init__(self, items: Iterable[T]) -> None:
        file = self._create()
        self._offsets = []
        pickler = pickle.Pickler(file, pickle.HIGHEST_PROTOCOL)
        pickler.fast = True  # Batches hold no cycles, and looking for them doubles the time.
        for item in items:
            self._offsets.append(file.tell())
            pickler.dump(item)
        file.flush()

    def _create(self) -> IO[bytes]:
        # Where workers can open a file that has no name, not even SIGKILL leaves it behind.
        if os.access(open_files := os.path.realpath("/proc/self/fd"), os.R_OK):
            file = tempfile.TemporaryFile()  # noqa: SIM115
            self._path = f"{open_files}/{file.fileno()}"
        else:
            descriptor, self._path = tempfile.mkstemp(prefix="socialcache-")
            file = open(descriptor, "r+b")  # noqa: SIM115
            weakref.finalize(self, os.unlink, self._path)
        weakref.finalize(self, file.close)
        return file

    def __len__(self) -> int:
        return len(self._offsets)

    def __iter__(self) -> Iterator[T]:
        return self._read(self._offsets)

    def __reversed__(self) -> Iterator[T]:
        return self._read(reversed(self._offsets))

    def _read(self, offsets: Iterable[int]) -> Iterator[T]:
        with open(self._path, "rb") as file:
            for offset in offsets:
                file.seek(offset)
                yield pickle.load(file)


def batched(items: Iterable[T]) -> Iterator[list[T]]:
    """Yield the items in lists of ``BATCH``."""
    rest = iter(items)
    while batch := list(islice(rest, BATCH)):
        yield batch
