"""A cache in SocialCache's order that many processes share through Redis."""

from .cache import RedisCache
from .shards import RedisCacheError

__all__ = ["RedisCache", "RedisCacheError"]
