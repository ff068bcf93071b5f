"""A hit is served whenever a plain GET would be."""

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from socialcache_adapters.redis import RedisCache, RedisCacheError
from tests.policies.contract import drain

from .audit import audit
from .servers import HOST, deploy, wait


def serves(cache):
    hits = cache["a"], cache.get("a"), cache.peek("a"), cache.setdefault("a", b"other")
    return hits == (b"123",) * 4 and "a" in cache and cache.get("z") is None and "z" not in cache


@pytest.mark.parametrize(
    ("refuse", "allow"),
    [
        ("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0"),
        ("ACL SETUSER default -@write", "ACL SETUSER default +@all"),
        ("ACL SETUSER default -@scripting", "ACL SETUSER default +@all"),
    ],
)
def test_while_writes_are_refused(servers, build, refuse, allow):
    cache = build(10)
    cache.update(a=b"123", b=b"456")
    servers.everywhere(*refuse.split())
    try:
        assert serves(cache)
        for write in (cache.put, cache.setdefault, cache.pop):
            with pytest.raises(RedisCacheError):
                write("b" if write == cache.pop else "z", b"x")
    finally:
        servers.everywhere(*allow.split())
    assert cache["a"] == b"123"
    assert drain(cache) == ["b", "a"]


def test_on_a_replica(tmp_path):
    with deploy(tmp_path, 1) as primary, deploy(tmp_path, 1) as replica:
        RedisCache(primary.connect(), "test", 10)["a"] = b"123"
        replica.everywhere("REPLICAOF", HOST, primary.port)
        wait(lambda: replica.everywhere("INFO")[0]["master_link_status"] == "up")
        assert serves(RedisCache(replica.connect(), "test", 10))


def test_while_writes_are_paused_for_a_failover(tmp_path):
    with deploy(tmp_path, 1) as server:
        RedisCache(server.connect(), "test", 10)["a"] = b"123"
        server.everywhere("CLIENT PAUSE", 600_000, "WRITE")
        client = redis.Redis(HOST, server.port, socket_timeout=1, retry=Retry(NoBackoff(), 0))
        assert RedisCache(client, "test", 10)["a"] == b"123"


class Migration:
    """The move of a cache's only shard to another node, step by step."""

    def __init__(self, servers, cache):
        self._keys = cache._shards.all[0]
        self._slot = redis.crc.key_slot(self._keys.values.encode())
        self._source, self._target = sorted(servers.nodes, key=lambda node: -node.client.dbsize())
        self._set(self._target, "IMPORTING", self._source)
        self._set(self._source, "MIGRATING", self._target)

    def move(self, part):
        self._source.client.migrate(HOST, self._target.port, getattr(self._keys, part), 0, 60_000)

    def finish(self):
        for node in (self._target, self._source):
            self._set(node, "NODE", self._target)

    def _set(self, node, state, other):
        name = other.client.execute_command("CLUSTER MYID")
        node.client.execute_command("CLUSTER SETSLOT", self._slot, state, name)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with deploy(tmp_path_factory.mktemp("pair"), 2) as servers:
        yield servers


@pytest.mark.parametrize("parts", [("values", "order", "entries"), ("order", "entries", "values")])
def test_at_every_step_of_a_migration(pair, parts):
    def works():
        cache["evicts a"] = b"45"
        cache["a"] = b"123"
        return serves(cache) and audit(client, cache) == [3]

    pair.everywhere("FLUSHALL")
    client = pair.connect()
    client.RedisClusterRequestTTL = 4  # Or each look-up waits 0.4 s while the keys are apart.
    cache = RedisCache(client, parts[0], 4)
    cache["a"] = b"123"
    migration = Migration(pair, cache)
    assert works()
    for part in parts:
        migration.move(part)
        assert serves(cache)
    assert works()
    migration.finish()
    assert works()
