"""A policy that mirrors nginx's cache folder, and deletes the files that it evicts.

The log says only which file a request wanted. Whether it was stored, its size and its hint come
from the file, so ranges, uncacheable responses, lost lines and restarts need no rules of their own.
"""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from operator import attrgetter

from socialcache import header
from socialcache.hint import Hint
from socialcache.policies.base import Policy
from socialcache.policies.table import Spec

from .cachefile import CacheFile, main_name, variant_name
from .folder import Folder, Warn
from .log import TAG, request_fields, unescape


class Evictor:
    """Keeps a folder within ``capacity`` bytes."""

    def __init__(
        self,
        folder: Folder,
        spec: Spec,
        capacity: float,
        warn: Warn,
        *,
        max_boost: float = header.MAX_BOOST,
        trace_time: bool = False,
    ) -> None:
        self.requests = 0
        self.deleted = 0
        self._folder = folder
        self._selective = spec.selective
        self._warn = warn
        self._max_boost = max_boost
        self._trace_time = trace_time
        self._now = 0.0
        self._evicted: list[str] = []
        self.files: Policy[str, CacheFile] = spec.build(
            capacity,
            attrgetter("size"),
            timer=lambda: self._now,
            evicted=lambda name, file: self._evicted.append(name),
        )

    def rebuild(self) -> Iterator[None]:
        """Take in the folder's files, one a step, each as if last used when it was written."""
        for written, name in self._folder.oldest_first():
            self._set_clock(written)
            self._refresh(name)
            yield

    def sweep(self) -> Iterator[None]:
        """Take in the files that the log missed and forget those that are gone, one a step."""
        unseen = set(self.files)
        for name, inode in self._folder.scan():
            unseen.discard(name)
            known = self.files.peek(name)
            if known is None or known.inode != inode:
                self._refresh(name)
            yield
        for name in unseen:
            self._refresh(name)
            yield

    def observe(self, lines: Iterable[bytes]) -> None:
        """Show the policy the requests in some lines of the log."""
        self._set_clock(time.time())
        for line in lines:
            fields = line.split(b"\t", 4)
            if len(fields) < 5 or fields[0] != TAG:
                self._warn("not a line of the format that --print-config prints", repr(line[:80]))
                continue
            _, status, trace_time, key, rest = fields
            self.requests += 1
            if self._trace_time:
                with suppress(ValueError):
                    if math.isfinite(now := float(trace_time)):
                        self._now = now
            name = main_name(unescape(key))
            file = self._request(name, status)
            if file is not None and file.vary:
                # nginx finds every other variant through this file, so both were needed.
                variant = variant_name(name, file.vary, request_fields(rest))
                if variant != file.variant:
                    self._request(variant, status)

    def _request(self, name: str, status: bytes) -> CacheFile | None:
        if status == b"HIT" and name in self.files:
            return self.files[name]
        return self._refresh(name, requested=True)

    def _refresh(self, name: str, *, requested: bool = False) -> CacheFile | None:
        """Make the policy agree with the folder about one file, and return that file."""
        file, known = self._folder.read(name), self.files.peek(name)
        if file is None:
            if known is not None:
                del self.files[name]
        elif file != known:
            self._store(name, file)
        elif requested:
            self.files.get(name)
        return file

    def _store(self, name: str, file: CacheFile) -> None:
        hint = Hint(size=file.size)
        if priority := header.decode(file.hint, self._max_boost):
            hint = Hint(priority.boost, age=max(self._now - priority.posted, 0), size=file.size)
        stored = self.files.put(name, file, hint, selective=self._selective)
        # Making room for a new version of a file may evict the old one, which has the same name.
        doomed = [other for other in self._evicted if other != name]
        self._evicted.clear()
        if not stored:
            doomed.append(name)
            if name in self.files:
                del self.files[name]
        for other in doomed:
            self._folder.delete(other)
        self.deleted += len(doomed)

    def _set_clock(self, now: float) -> None:
        if not self._trace_time:
            self._now = now
