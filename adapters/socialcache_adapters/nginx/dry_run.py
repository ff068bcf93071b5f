"""A dry run beside nginx, which only reads the folder.

nginx goes on evicting by itself. So a fill or a hit is just a request, and whether it would have
been a miss is for the policy and for LRU to say. Both start empty.
"""

import time
from collections.abc import Iterator
from typing import Any

from .cachefile import Head
from .follower import Follower


class DryRun(Follower):
    """Counts what the policy would have pulled."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        # What the policy turns away stays a moment, for the requests that waited on its fetch.
        self._turned_away: set[int] = set()

    def sweep(self) -> Iterator[None]:
        self._turned_away = set(filter(self.evictor.peek, self._turned_away))
        return super().sweep()

    def _read_folder(self) -> Iterator[None]:
        for _ in self._watch.start():
            yield

    def _request(self, name: int, head: Head, *, fetched: bool) -> None:
        known = self.evictor.peek(name)
        replaced = fetched and known is not None and known.expires <= time.time()
        self.evictor.request(
            name,
            head.file,
            head.fields,
            fetched=fetched,
            replaced=replaced,
            waited=name in self._turned_away,
            offset=head.offset,
        )
        if name in self.evictor.held or self.evictor.settings.trace_time:
            self._turned_away.discard(name)
        else:
            self._turned_away.add(name)

    def _gone(self, name: int) -> None:
        """The policy might have kept it."""
