"""The mapping that a program sees. Its order and accounts are kept by shard.lua."""

import math
import secrets
from collections.abc import ItemsView, Iterator, ValuesView
from typing import Any, NamedTuple, Protocol

from redis import Redis, RedisCluster

from socialcache.core.policy import GetHint, GetSizeOf, K, Policy, Timer, V, hint_for, not_a_hint
from socialcache.hint import Hint

from . import keys
from .shards import Shard, Shards

_ABSENT: Any = object()
_UNFINISHED = 2
"""The script's reply to a store that has evicted a batch of entries, and needs more room yet."""


class _Serializer(Protocol):
    def dumps(self, value: Any, /) -> bytes | str: ...
    def loads(self, data: bytes, /) -> Any: ...


class _Accounts(NamedTuple):
    entries: int
    size: float
    lowest_priority: float


class RedisCache(Policy[K, V]):
    """``SocialCachePolicy`` in Redis, shared by every client that uses the same ``name``.

    Values are bytes, unless a ``serializer`` with ``dumps`` and ``loads`` is given (``json``, say).
    ``maxsize`` counts their stored bytes, unless ``getsizeof`` is given. Each of the ``shards``
    has an equal part of it, and its own order. With no ``timer`` the clock is the server's.

    An operation on a key is one atomic round trip, O(log n) for each entry that it touches, and
    needs no lock. A store that must evict hundreds of entries first does so in batches. A hit is
    served whenever Redis would serve a GET; any other failure raises ``RedisCacheError``.
    """

    def __init__(
        self,
        client: Redis | RedisCluster,
        name: str,
        maxsize: float,
        getsizeof: GetSizeOf[V] | None = None,
        *,
        serializer: _Serializer | None = None,
        shards: int = 1,
        timer: Timer | None = None,
        gethint: GetHint[K, V] | None = None,
    ) -> None:
        if not maxsize >= 0:
            raise ValueError("maxsize must be non-negative")
        super().__init__(maxsize, getsizeof)
        self._shards = Shards(client, name, shards)
        self._share = float(maxsize / shards)
        self._serializer = serializer
        self._timer = timer
        self._gethint = gethint
        self._sized = self.getsizeof is not Policy.getsizeof
        if not self._sized:
            vars(self)["getsizeof"] = lambda value: len(self._dumps(value))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._shards.name!r}, maxsize={self.maxsize!r})"

    def __getitem__(self, key: K) -> V:
        data = self._on_key("get", key)
        return self.__missing__(key) if data is None else self._loads(data)

    def __setitem__(self, key: K, value: V) -> None:
        if not RedisCache.put(self, key, value):  # A subclass's own put may call this.
            raise ValueError("value too large")

    def __delitem__(self, key: K) -> None:
        if self._on_key("delete", key, _token()) is None:
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return bool(self._on_key("contains", key))

    def __iter__(self) -> Iterator[K]:
        for shard in self._shards.all:
            # A scan may give a key twice.
            seen: set[bytes] = set()
            cursor = None
            while cursor != b"0":
                cursor, page = self._on_shard("scan", shard, cursor or 0)
                yield from map(keys.decode, set(page) - seen)
                seen.update(page)

    def __len__(self) -> int:
        return sum(self._accounts(shard).entries for shard in self._shards.all)

    @property
    def currsize(self) -> float:
        """The current size of the cache."""
        size = sum(self._accounts(shard).size for shard in self._shards.all)
        return size if size % 1 else int(size)

    def put(self, key: K, value: V, hint: Hint | None = None, *, selective: bool = False) -> bool:
        entry = self._entry(key, value, hint)
        return entry is not None and bool(self._store("put", key, entry, selective))

    def setdefault(self, key: K, default: Any = None) -> Any:
        """Return a key's value, having stored ``default`` if no other client stored one first."""
        entry = self._entry(key, default, None)
        data = self._on_key("get", key) if entry is None else self._store("setdefault", key, entry)
        if data is None:
            raise ValueError("value too large")
        return self._loads(data) if isinstance(data, bytes) else default

    def get(self, key: K, default: Any = None) -> Any:
        """Return a value, or ``default``."""
        data = self._on_key("get", key)
        return default if data is None else self._loads(data)

    def peek(self, key: K, default: Any = None) -> Any:
        data = self._on_key("peek", key)
        return default if data is None else self._loads(data)

    def rehint(self, key: K, hint: Hint) -> None:
        if not isinstance(hint, Hint):
            raise not_a_hint(hint)
        if not self._on_key("rehint", key, hint.boost):
            raise KeyError(key)

    def resize(self, maxsize: float) -> None:
        """Change this client's ``maxsize``, and evict until the rest fits."""
        super().resize(maxsize)
        self._share = float(maxsize / len(self._shards.all))

    def pop(self, key: K, default: Any = _ABSENT) -> Any:
        """Remove and return a value. Of several clients that try, one gets it."""
        reply = self._on_key("pop", key, _token())
        if reply is not None:
            return self._taken(reply)[1]
        if default is _ABSENT:
            raise KeyError(key)
        return default

    def popitem(self) -> tuple[K, V]:
        """Remove and return the ``(key, value)`` pair of the lowest priority in any shard."""
        shards = self._shards.all
        if len(shards) > 1:
            shards = sorted(shards, key=lambda shard: self._accounts(shard).lowest_priority)
        for shard in shards:
            reply = self._on_shard("popitem", shard, _token())
            if reply is not None:
                return self._taken(reply)
        raise KeyError(f"{type(self).__name__} is empty")

    def clear(self) -> None:
        """Remove the cache's keys from Redis, whatever their layout."""
        for shard in self._shards.all:
            self._on_shard("clear", shard)

    def items(self) -> ItemsView[K, V]:
        return _Items(self)

    def values(self) -> ValuesView[V]:
        return _Values(self)

    def _entry(self, key: K, value: V, hint: Hint | None) -> tuple[object, ...] | None:
        """Return the script's arguments for storing a value; None if it is too large."""
        data = self._dumps(value)
        size = self.getsizeof(value) if self._sized else len(data)
        if size > self._share:
            return None
        if not 0 <= size < math.inf:
            raise ValueError("value size must be finite and non-negative")
        return data, float(size), hint_for(key, value, hint, self._gethint).boost, self._share

    def _store(self, verb: str, key: K, entry: tuple[object, ...], selective: bool = False) -> Any:
        reply = self._on_key(verb, key, *entry, int(bool(selective)))
        while reply == _UNFINISHED:
            reply = self._on_key(verb, key, *entry)  # It has been admitted.
        return reply

    def _dumps(self, value: V) -> bytes:
        data: object = value
        if self._serializer is not None:
            data = self._serializer.dumps(value)
            data = data.encode() if isinstance(data, str) else data
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(
                f"a value must be bytes, not {type(data).__name__}:"
                " encode it, or give the cache a serializer, as in serializer=json"
            )
        return bytes(data)

    def _loads(self, data: bytes) -> V:
        value: Any = data if self._serializer is None else self._serializer.loads(data)
        return value  # type: ignore[no-any-return]

    def _taken(self, reply: Any) -> tuple[K, V]:
        if not reply:
            raise self._shards.error(
                "the entry was removed, but its value was lost on the way here"
            )
        return keys.decode(reply[0]), self._loads(reply[1])

    def _accounts(self, shard: Shard) -> _Accounts:
        entries, size, lowest_priority = self._on_shard("accounts", shard)
        return _Accounts(entries, float(size), float(lowest_priority))

    def _on_key(self, verb: str, key: object, *arguments: object) -> Any:
        time = None if self._timer is None else float(self._timer())
        if time is not None and not math.isfinite(time):
            raise ValueError(f"the timer must give a finite number, not {time!r}")
        stored = keys.encode(key)
        return self._shards.call(self._shards.holding(stored), verb, time, stored, *arguments)

    def _on_shard(self, verb: str, shard: Shard, *arguments: object) -> Any:
        return self._shards.call(shard, verb, None, b"", *arguments)


def _token() -> bytes:
    return secrets.token_bytes(8)


class _Items(ItemsView[K, V]):
    """A view that passes over a key which another client removes while it is being read."""

    _mapping: RedisCache[K, V]

    def __iter__(self) -> Iterator[tuple[K, V]]:
        for key in self._mapping:
            if (value := self._mapping.peek(key, _ABSENT)) is not _ABSENT:
                yield key, value

    def __contains__(self, item: Any) -> bool:
        key, value = item
        return self._mapping.peek(key, _ABSENT) in (value,)


class _Values(ValuesView[V]):
    _mapping: RedisCache[Any, V]

    def __iter__(self) -> Iterator[V]:
        return (value for _, value in self._mapping.items())

    def __contains__(self, value: object) -> bool:
        return any(held == value for held in self)
