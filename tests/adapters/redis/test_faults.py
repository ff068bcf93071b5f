"""Many writers, and whatever can go wrong between a client and its data."""

import multiprocessing
import random
import time

import pytest
import redis

from socialcache import Hint
from socialcache_adapters.redis import RedisCache, RedisCacheError

from .audit import audit
from .servers import connect

LIMIT = 60_000
STORED_BYTES = """
local total = 0
for _, value in ipairs(redis.call('HVALS', KEYS[1])) do total = total + #value end
return total
"""


def write(port, clustered, shards, seed, steps, started):
    cache = RedisCache(connect(port, clustered), "test", LIMIT, shards=shards)
    rng = random.Random(seed)
    started.wait(120)
    for step in range(steps):
        key = rng.randrange(200)
        cache.put(key, bytes([key]) * rng.randrange(1, 2000), Hint(rng.choice([0, 0.01, 1])))
        other = rng.randrange(200)
        found = cache.get(other) if step % 10 else cache.pop(other, None)
        assert found is None or set(found) == {other}


@pytest.mark.parametrize("shards", [1, 6])
def test_eight_writers_one_of_them_killed(servers, client, build, shards):
    cache, context = build(LIMIT, shards=shards), multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    started = context.Barrier(9)
    doomed, *others = writers = [
        context.Process(
            target=write, args=(servers.port, servers.clustered, shards, seed, steps, started)
        )
        for seed, steps in enumerate([100_000] + [400] * 7)
    ]
    first = cache._shards.all[0]
    ticks, peak, deadline = [0], 0, time.monotonic() + 200
    try:
        for writer in writers:
            writer.start()
        started.wait(120)
        while any(writer.is_alive() for writer in writers) and time.monotonic() < deadline:
            for shard in cache._shards.all:
                peak = max(peak, client.eval(STORED_BYTES, 1, shard.values))
            ticks.append(int((client.hget(first.entries, "#accounts") or b"0 0 0").split()[2]))
            if ticks[-1] > 1200 / shards:
                doomed.kill()
            time.sleep(0.002)
    finally:
        for writer in writers:
            writer.kill()
            writer.join()
    assert [writer.exitcode for writer in (doomed, *others)] == [-9] + [0] * 7
    assert ticks == sorted(ticks), "a shard was found in disorder, and emptied"
    assert 0.9 * LIMIT / shards < peak <= LIMIT / shards
    assert LIMIT / 2 < sum(audit(client, cache)) == cache.currsize <= LIMIT


@pytest.fixture
def cache(build):
    cache = build(10)
    cache.update(a=b"123", b=b"456", c=b"789")
    return cache


def refills(client, cache):
    cache.update((key, b"123") for key in "wxyz")
    return sorted(cache) == ["x", "y", "z"] and audit(client, cache) == [9]


@pytest.mark.parametrize("lost", [[0], [1], [2], [0, 1], [0, 2], [1, 2]], ids=str)
def test_a_shard_that_lost_a_key_starts_again(client, cache, lost):
    client.delete(*(cache._shards.all[0][part] for part in lost))
    assert (cache.get("a"), len(cache), cache.currsize) == (None, 0, 0)
    assert refills(client, cache)


def test_a_flush_of_the_data(servers, client, cache):
    servers.everywhere("FLUSHALL")
    assert cache.currsize == 0
    assert refills(client, cache)


def test_a_flush_of_the_scripts(servers, cache):
    servers.everywhere("SCRIPT FLUSH")
    assert cache["a"] == b"123"


def test_a_script_that_fails_halfway(servers, client, cache):
    servers.everywhere("ACL SETUSER", "default", "-zadd")
    try:
        with pytest.raises(RedisCacheError):
            cache["a"] = b"1"
    finally:
        servers.everywhere("ACL SETUSER", "default", "+zadd")
    assert cache.currsize == sum(audit(client, cache)) == 0
    assert refills(client, cache)


@pytest.fixture
def limit_memory(servers):
    def limit(policy, room):
        for node in servers.nodes:
            used = node.client.info("memory")["used_memory"]
            node.client.config_set("maxmemory-policy", policy, "maxmemory", max(1, used + room))

    yield limit
    servers.everywhere("CONFIG SET", "maxmemory", 0)


def test_a_full_redis_refuses_writes_and_nothing_else(client, cache, limit_memory):
    limit_memory("noeviction", room=-(10**9))
    with pytest.raises(RedisCacheError, match="maxmemory"):
        cache["d"] = b"evicts"
    assert cache["a"] == b"123"
    assert cache.popitem() == ("b", b"456")
    assert audit(client, cache) == [6]


def test_redis_evicting_by_itself(servers, client, build, limit_memory):
    cache = build(10**9, shards=12)
    limit_memory("allkeys-random", room=10**6)
    for key in range(400):
        cache[key] = bytes([key % 256]) * 30_000
        assert cache.get(key // 2) in (None, bytes([key // 2]) * 30_000)
    servers.everywhere("CONFIG SET", "maxmemory", 0)
    assert all(node.client.info("stats")["evicted_keys"] for node in servers.nodes)
    assert cache.currsize == sum(audit(client, cache)) < 400 * 30_000


def test_a_server_that_dies_and_comes_back(servers, client, cache):
    for node in servers.nodes:
        node.kill()
    try:
        for operation in (cache.get, cache.__contains__, lambda key: cache.put(key, b"x")):
            with pytest.raises(RedisCacheError, match="Redis cache 'test'"):
                operation("a")
    finally:
        for node in servers.nodes:
            node.start()
        servers.wait_until_ready()
    assert refills(client, cache)


@pytest.fixture
def lose_a_reply(monkeypatch):
    """Break the connection once, after Redis has run a script and before its reply is used."""
    send = redis.connection.Connection.send_command

    def send_and_break(connection, *args, **options):
        send(connection, *args, **options)
        if args[0] == "EVALSHA":
            monkeypatch.undo()
            connection.read_response()
            connection.disconnect()
            raise redis.ConnectionError("Connection reset by peer")

    return lambda: monkeypatch.setattr(redis.connection.Connection, "send_command", send_and_break)


def test_a_lost_reply_raises_and_leaves_the_accounts_right(client, cache, lose_a_reply):
    lose_a_reply()
    with pytest.raises(RedisCacheError):
        cache["d"] = b"1234"
    assert audit(client, cache) == [10]


def test_a_command_sent_again_counts_once(servers, client, cache, lose_a_reply):
    retrying = RedisCache(servers.connect(retries=3), "test", 10)
    lose_a_reply()
    retrying["d"] = b"1"
    lose_a_reply()
    del retrying["c"]
    for remove in (retrying.popitem, lambda: retrying.pop("d")):
        lose_a_reply()
        with pytest.raises(RedisCacheError, match="removed, but its value was lost"):
            remove()
    assert cache == {"b": b"456"}
    assert audit(client, cache) == [3]
