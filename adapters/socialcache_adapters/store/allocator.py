"""New bodies, and the bound on those outside the cache: being filled, or sent after eviction."""

import math
from collections.abc import Callable

from socialcache.capacity import Capacity

from ..http.partial import Version
from .body import Body

_LEAST = 32e6
_USUAL_MOST = 256e6
# Even an empty body costs a connection, so this bounds the number of fills too.
_SMALLEST_CLAIM = 16_000
# A body may go beyond the limit while it takes no more than a quarter of what is left of this. So
# large fills never shut out images and slices.
_RESERVE = 32e6


class Allocator:
    """Hands out bodies, and lets them grow to half the capacity in all, plus a small reserve."""

    def __init__(
        self, capacity: Capacity, max_object: float | None, make: Callable[[], Body]
    ) -> None:
        limit = capacity.limit if capacity.in_bytes else math.inf
        share = max(limit / 2, _LEAST) if limit < math.inf else _USUAL_MOST
        self._largest = min(limit, min(share, _USUAL_MOST) if max_object is None else max_object)
        self._limit = max(share, self._largest)
        self._max_object = math.inf if max_object is None else max_object
        self._make = make
        self._claims: dict[Body, int] = {}

    @property
    def used(self) -> int:
        """The bytes that such bodies hold or are promised."""
        claims = self._claims.items()
        self._claims = {body: size for body, size in claims if body.users and not body.kept}
        return sum(self._claims.values())

    @property
    def is_ample(self) -> bool:
        """Whether there is room to spare for a body that nobody is using."""
        return self.used <= self._limit / 4

    def fits(self, size: int, version: Version | None = None) -> bool:
        """Say whether an object could ever be stored: whole or, given its version, in slices."""
        if version:
            return size <= self._max_object and version.slice_size <= self._largest
        return size <= self._largest

    def new_body(self, expected: int = 0) -> Body | None:
        """Return an empty body, to be entered at once; None if there is no room for it."""
        body = self._make()
        return body if self._claim(body, expected) else None

    def grow(self, body: Body, chunk: bytes) -> bool:
        """Append to a body if there is room, and say whether there was."""
        size = body.size + len(chunk)
        if not self.fits(size) or (size > self._claims[body] and not self._claim(body, size)):
            return False
        body.append(chunk)
        return True

    def evicted(self, body: Body) -> None:
        """Count a body that has left the cache for as long as it is in use."""
        if body.users:
            self._claims[body] = body.size

    def _claim(self, body: Body, size: int) -> bool:
        claim = max(size, _SMALLEST_CLAIM)
        left = self._limit - self.used + self._claims.get(body, 0)
        if not self.fits(size) or claim > max(left, (left + _RESERVE) / 4):
            return False
        self._claims[body] = claim
        return True
