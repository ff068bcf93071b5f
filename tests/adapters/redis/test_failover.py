"""After a failover, the cache can store whenever a plain SET can."""

import warnings
from contextlib import suppress

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from socialcache_adapters.redis import RedisCache

from .servers import HOST, Node, wait

pytestmark = pytest.mark.parametrize("server", ["redis-server", "valkey-server"])


def follows(replica):
    return replica.client.info("replication").get("master_link_status") == "up"


def failures(write):
    """Return how many tries fail before one works."""
    for count in range(8):
        with suppress(redis.RedisError, redis.exceptions.RedisClusterException):
            write()
            return count
    raise AssertionError("it never recovered")


class Clients:
    """A client for SET, and one for each way in which a cache may first meet the failover."""

    def __init__(self, connect):
        self.plain = connect()
        self.plain.set("plain", 0)
        self.storing, self.reading, self.removing = caches = [
            RedisCache(connect(), "test", 1000) for _ in range(3)
        ]
        for cache in caches:
            cache["old"] = b"old"

    def check(self, primary):
        allowed = failures(lambda: self.plain.set("plain", 1))
        assert failures(lambda: self.storing.put("new", b"new")) <= allowed
        assert failures(lambda: self.removing.pop("new")) <= allowed
        self.storing["newer"] = b"newer"
        for _ in range(allowed + 1):
            self.reading.get("old")
        # Those hits counted as uses, on the new primary.
        assert RedisCache(primary, "test", 1000).popitem() == ("newer", b"newer")
        assert dict(self.storing.items()) == {"old": b"old"}


def cluster_client(port):
    with warnings.catch_warnings(action="ignore"):  # Its successor is not in redis-py 5.
        return redis.RedisCluster(HOST, port, read_from_replicas=True)


def test_in_a_cluster(tmp_path, server):
    with Node(tmp_path, True, server) as old, Node(tmp_path, True, server) as new:
        name = old.client.execute_command("CLUSTER MYID")
        old.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        new.client.execute_command("CLUSTER MEET", HOST, old.port, old.bus)
        wait(lambda: new.client.execute_command("CLUSTER INFO")["cluster_state"] == "ok")
        new.client.execute_command("CLUSTER REPLICATE", name)
        wait(lambda: follows(new) and old.client.set("written", 1))
        wait(lambda: len(old.client.execute_command("CLUSTER SLOTS")[0]) == 4)

        clients = Clients(lambda: cluster_client(old.port))
        new.client.execute_command("CLUSTER FAILOVER")
        wait(lambda: follows(old) and new.client.set("written", 2))
        clients.check(cluster_client(new.port))

        # The new primary dies, and the old one takes over again.
        clients = Clients(lambda: cluster_client(old.port))
        new.client.execute_command("WAIT", 1, 60_000)
        new.kill()
        old.client.execute_command("CLUSTER FAILOVER", "TAKEOVER")
        wait(lambda: old.client.set("written", 3))
        clients.check(cluster_client(old.port))


@pytest.fixture
def pair(tmp_path, server):
    with Node(tmp_path, False, server) as old, Node(tmp_path, False, server) as new:
        new.client.execute_command("REPLICAOF", HOST, old.port)
        wait(lambda: follows(new))
        yield old, new


def swap(old, new):
    """Promote the replica. The old primary keeps its clients, and hears of no further write."""
    wait(lambda: new.client.dbsize() == old.client.dbsize())
    new.client.execute_command("REPLICAOF", "NO", "ONE")
    old.client.execute_command("CONFIG SET", "masterauth", "wrong")
    old.client.execute_command("REPLICAOF", HOST, new.port)


def test_under_sentinel(tmp_path, server, pair):
    old, new = pair
    (file := tmp_path / "sentinel.conf").write_text(f"sentinel monitor main {HOST} {old.port} 1")
    with Node(tmp_path, False, server, [str(file), "--sentinel"]) as sentinel:
        clients = Clients(lambda: redis.Sentinel([(HOST, sentinel.port)]).master_for("main"))
        # Sentinel's own failover would end the old connections too, which is the easier case.
        sentinel.client.execute_command("SENTINEL REMOVE", "main")
        swap(old, new)
        sentinel.client.execute_command("SENTINEL MONITOR", "main", HOST, new.port, 1)
        clients.check(new.client)


def test_at_an_address_that_moves(pair):
    old, new = pair
    address = [old.port]

    class Moving(redis.Connection):
        """As with a name in the DNS, only a new connection finds the new primary."""

        def _connect(self):
            self.port = address[0]
            return super()._connect()

    retry = {"retry": Retry(NoBackoff(), 1), "retry_on_error": [redis.ReadOnlyError]}
    clients = Clients(
        lambda: redis.Redis(connection_pool=redis.ConnectionPool(Moving, host=HOST, **retry))
    )
    swap(old, new)
    address[0] = new.port
    clients.check(new.client)
