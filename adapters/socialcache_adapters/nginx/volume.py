"""The file system that holds the cache."""

import os
from pathlib import Path
from typing import NamedTuple, Self

_MOST_FREE = 10**9
_LITTLE_FREE = 10**8


class Volume(NamedTuple):
    """Its size, and what nginx's workers may still write, in bytes."""

    size: int
    free: int

    @classmethod
    def of(cls, folder: Path | str) -> Self:
        """Return the volume of a folder, which need not exist yet."""
        path = Path(folder).absolute()
        status = os.statvfs(next(filter(os.path.exists, (path, *path.parents))))
        out_of_inodes = status.f_files and not status.f_favail
        free = 0 if out_of_inodes else status.f_bavail * status.f_frsize
        return cls(status.f_blocks * status.f_frsize, free)

    def is_full(self, growth: int) -> bool:
        """Say whether it is full, or nearly so with no room for a cache that has yet to grow."""
        little = min(self.size // 100, _LITTLE_FREE)
        return self.free < max(little, min(10 * little, growth))

    def min_free(self, growth: int) -> int:
        """Return a backstop that nginx reaches only when the cache has outgrown its capacity."""
        spare = self.free - growth
        return min(spare // 2 if spare > 0 else self.size // 20, _MOST_FREE)
