"""Cache eviction policies that use what a social network knows to move fewer bytes."""

from .core.policy import Policy
from .func import adaptive_cache
from .graph.ego import effective_size, effective_size_from_lists, effective_sizes
from .hint import Hint
from .legacy import names as _names  # noqa: F401
from .policies.adaptive import AdaptiveSocialPolicy
from .policies.baselines import FIFOPolicy, LFUPolicy, LRUPolicy, RandomPolicy
from .policies.lru_social import LRUSocialPolicy
from .policies.social import SocialCachePolicy
from .priority import Weights

__version__ = "0.1.0"

__all__ = [
    "AdaptiveSocialPolicy",
    "FIFOPolicy",
    "Hint",
    "LFUPolicy",
    "LRUPolicy",
    "LRUSocialPolicy",
    "Policy",
    "RandomPolicy",
    "SocialCachePolicy",
    "Weights",
    "adaptive_cache",
    "effective_size",
    "effective_size_from_lists",
    "effective_sizes",
]
