"""SocialCache: LRU in which a post counts as used ``boost`` seconds later than it was.

Guo, Ma, Zhou, Wang, Wu and Chen, "SocialCache: A Pervasive Social-Aware Caching Strategy for
Self-Operated Content Delivery Networks of Online Social Networks", Equation 1 and Algorithm 1.
"""

import math

from .base import K, V
from .ranked import RankedEntry, RankedPolicy


class SocialCachePolicy(RankedPolicy[K, V]):
    """Evict the entry with the lowest time of last use plus boost. With no hints it is LRU."""

    _now = -math.inf

    def priority(self, entry: RankedEntry) -> float:
        self._now = max(self._now, self._timer())
        return self._now + entry.boost
