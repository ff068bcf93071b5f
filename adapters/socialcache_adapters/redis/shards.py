"""Where a cache's shards live in Redis, and the calls by which each is reached."""

import hashlib
import itertools
import zlib
from contextlib import suppress
from importlib.resources import files
from typing import Any, NamedTuple

from redis import Redis, RedisCluster
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot
from redis.exceptions import (
    ClusterError,
    NoScriptError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

_LAYOUT_VERSION = 1
_MAX_SHARDS = 1024
_SCRIPT = files(__package__).joinpath("shard.lua").read_bytes()
_DIGEST = hashlib.sha1(_SCRIPT, usedforsecurity=False).hexdigest()
_FAILURES = (RedisError, RedisClusterException)
_PLAIN_READS = {"get": "hget", "peek": "hget", "setdefault": "hget", "contains": "hexists"}


class RedisCacheError(RedisError):
    """Redis could not be reached, or refused an operation. The cache's accounts are still right."""


class Shard(NamedTuple):
    """The names of one shard's keys, which shard.lua describes."""

    values: str
    entries: str
    order: str


class Shards:
    """The shards of one named cache."""

    def __init__(self, client: Redis | RedisCluster, name: str, count: int) -> None:
        if not isinstance(client, Redis | RedisCluster):
            kind = f"{type(client).__module__}.{type(client).__name__}"
            raise TypeError(f"the client must be a redis.Redis or redis.RedisCluster, not {kind}")
        if client.get_encoder().decode_responses:
            raise ValueError("values are bytes, so the client must not set decode_responses")
        if not isinstance(name, str) or not name or "{" in name or "}" in name:
            raise ValueError(f"a cache's name must be some text without braces, not {name!r}")
        if not isinstance(count, int) or not 1 <= count <= _MAX_SHARDS:
            raise ValueError(f"shards must be a whole number, 1 to {_MAX_SHARDS}, not {count!r}")
        self.name = name
        self.all = [
            Shard(*(f"socialcache:{{{tag}}}:{part}" for part in Shard._fields))
            for tag in _tags(name, count)
        ]
        self._client: Any = client
        self._layout = f"version={_LAYOUT_VERSION} shards={count}"

    def holding(self, key: bytes) -> Shard:
        """Return the shard that a key belongs to."""
        return self.all[zlib.crc32(key) % len(self.all)]

    def call(self, shard: Shard, verb: str, time: float | None, key: bytes, *more: object) -> Any:
        """Run one of the script's verbs. With no ``time`` it reads the server's clock.

        The script needs to write, and needs all three keys on one node. A plain read needs
        neither, so it answers a look-up when the script cannot. That does not count as a use.
        """
        clock = "" if time is None else time
        try:
            return self._run_on_primary(shard, verb, self._layout, clock, key, *more)
        except _FAILURES as error:
            if verb in _PLAIN_READS and not str(error).startswith("LAYOUT"):
                with suppress(*_FAILURES):
                    reply = getattr(self._client, _PLAIN_READS[verb])(shard.values, key)
                    if reply is not None or verb != "setdefault":
                        return reply
            raise self.error(str(error)) from error

    def error(self, cause: str) -> RedisCacheError:
        """Return an error that names the cache."""
        return RedisCacheError(f"Redis cache {self.name!r}: {cause}")

    def _run_on_primary(self, shard: Shard, *arguments: object) -> Any:
        try:
            return self._run(shard, *arguments)
        except ResponseError as error:
            if isinstance(error, ClusterError):  # The client has tried all that it can.
                raise
        # A server that has become a replica runs a script up to its first write, and the error is
        # not one that a client follows. A plain write, which removes nothing, moves it as SET does.
        self._client.hdel(shard.entries, "#")
        return self._run(shard, *arguments)

    def _run(self, shard: Shard, *arguments: object) -> Any:
        try:
            return self._client.evalsha(_DIGEST, len(shard), *shard, *arguments)
        except NoScriptError:
            # SCRIPT LOAD would need every node of a cluster to be up.
            return self._client.eval(_SCRIPT, len(shard), *shard, *arguments)


def _tags(name: str, count: int) -> list[str]:
    """Return a hash tag in each of ``count`` equal runs of slots, to load a cluster evenly."""
    tags: dict[int, str] = {}
    numbers = itertools.count()
    while len(tags) < count:
        tag = f"{name}:{next(numbers)}"
        tags.setdefault(key_slot(tag.encode()) * count // REDIS_CLUSTER_HASH_SLOTS, tag)
    return [tags[run] for run in range(count)]
