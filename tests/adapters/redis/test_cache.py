import json
import math
import pickle
import random
import re
import time
from itertools import pairwise
from pathlib import Path

import pytest
import redis.asyncio
from cachetools import Cache, cached, cachedmethod
from cachetools.keys import typedkey

from socialcache import Hint, Policy, SocialCachePolicy
from socialcache_adapters.redis import RedisCache, RedisCacheError, keys
from tests.policies.contract import drain
from tests.support import Clock

from .audit import audit
from .servers import HOST, wait


def outcome(step, cache):
    try:
        return step(cache)
    except (KeyError, ValueError) as error:
        return type(error)


def random_step(rng, key):
    value = rng.randbytes(rng.choice([0, 1, 2, 3, 5, 8, 13, 31]))
    # Redis keeps only the sum of a time and a boost, so these are numbers that add exactly.
    hint = Hint(rng.choice([0, 0, 0.125, 1, 2.5, 100, -3, 1e12]))
    return rng.choice(
        [
            *[lambda cache: cache.put(key, value, hint)] * 3,
            *[lambda cache: cache.put(key, value, hint, selective=True)] * 3,
            *[lambda cache: cache[key]] * 3,
            lambda cache: cache.__setitem__(key, value),
            lambda cache: cache.setdefault(key, value),
            lambda cache: cache.get(key),
            lambda cache: cache.peek(key, "absent"),
            lambda cache: key in cache,
            lambda cache: cache.rehint(key, hint),
            lambda cache: (cache.get(key), cache.pop(key)),  # cachetools' pop reads the clock.
            lambda cache: cache.__delitem__(key),
        ]
    )


@pytest.mark.parametrize("ticks", [[0], [0, 0.125, 1], [0.375, 2, -2]], ids=["still", "on", "back"])
def test_evicts_as_the_policy_does(client, build, ticks):
    rng, clock = random.Random(1), Clock(1.7e9)
    cache, model = build(30, timer=clock), SocialCachePolicy(30, len, timer=clock)
    for number in range(1200):
        clock.now += rng.choice(ticks)
        step = random_step(rng, rng.randrange(12)) if number % 40 else lambda c: c.popitem()
        assert outcome(step, cache) == outcome(step, model)
        assert set(cache) == set(model)
    assert (cache, len(cache), cache.currsize) == (model, len(model), model.currsize)
    assert audit(client, cache) == [model.currsize]
    assert drain(cache) == drain(model)


def test_each_shard_evicts_as_the_policy_does(build):
    rng, clock = random.Random(2), Clock()
    cache = build(90, shards=3, timer=clock)
    models = {shard: SocialCachePolicy(30, len, timer=clock) for shard in cache._shards.all}
    for _ in range(1500):
        clock.now += rng.randrange(64) / 64
        key = rng.randrange(40)
        step, model = random_step(rng, key), models[cache._shards.holding(keys.encode(key))]
        assert outcome(step, cache) == outcome(step, model)
    assert cache == {key: value for model in models.values() for key, value in model.items()}


def test_popitem_takes_the_lowest_of_all_shards(build):
    cache = build(1000, shards=5, timer=Clock())
    for key in range(20):
        cache.put(key, b"x", Hint(-key))
    assert drain(cache) == list(reversed(range(20)))


def test_shards_load_the_nodes_evenly(servers, build):
    build(6000, shards=6).update((key, b"x") for key in range(100))
    assert servers.everywhere("DBSIZE") == ([6, 6, 6] if servers.clustered else [18])


def test_boosts_are_seconds_of_the_servers_clock(build):
    cache = build(10)
    cache.put("long", b"x", Hint(3600))
    cache.put("short", b"x", Hint(0.05))
    time.sleep(0.1)
    cache["none"] = b"x"
    assert drain(cache) == ["short", "none", "long"]


def test_an_operation_on_a_key_is_one_command(client, build, monkeypatch):
    cache = build(2, shards=2)
    cache.update((key, b"x") for key in range(20))
    sent, send = [], client.execute_command
    monkeypatch.setattr(client, "execute_command", lambda *a: sent.append(a[0]) or send(*a))
    cache["a"] = b"x"
    assert cache["a"] == cache.get("a") == cache.setdefault("a", b"y") == cache.pop("a")
    assert sent == ["EVALSHA"] * 5


def test_works_under_the_decorators(build):
    calls = []
    cache = build(100, serializer=json, gethint=lambda key, value: Hint(1000 * value[0]))

    @cached(cache, info=True)
    def scale(number, by=2):
        calls.append(number)
        return [number * by]

    class Service:
        @cachedmethod(lambda self: cache, key=lambda self, number: typedkey(number))
        def negate(self, number):
            calls.append(number)
            return [-number]

    assert [scale(5, by=3), scale(5, by=3), scale(1), scale(1.0)] == [[15], [15], [2], [2]]
    assert Service().negate(7) == Service().negate(7) == [-7]
    assert calls == [5, 1, 7]
    assert scale.cache_info() == (2, 2, 100, len("[15][2][-7]"))
    assert drain(cache) == [typedkey(7), (1,), scale.cache_key(5, by=3)]


def test_is_a_policy(build):
    cache = build(10, serializer=json)
    assert isinstance(cache, Cache) and isinstance(cache, Policy)
    assert repr(cache) == "RedisCache('test', maxsize=10)"
    assert cache.getsizeof("ab") == len('"ab"')
    cache["none"] = None
    assert cache.get("none", 1) is cache.pop("none", 1) is cache.pop("none", None) is None


def test_missing_is_called_only_by_indexing(client):
    class Loading(RedisCache[int, bytes]):
        def __missing__(self, key):
            return bytes(key)

    cache = Loading(client, "test", 10)
    assert (cache[2], cache.get(2), cache.peek(2)) == (b"\0\0", None, None)


def test_getsizeof_and_no_limit(build):
    cache = build(1, lambda value: 0.375)
    cache.update(a=b"long", b=b"long", c=b"long")
    assert (sorted(cache), cache.currsize) == (["b", "c"], 0.75)
    assert build(math.inf).put("d", bytes(10**6))


def test_a_writer_with_a_lower_limit_shrinks_the_cache(build):
    build(10).update((key, b"x") for key in range(10))
    build(3)["new"] = b"x"
    assert drain(build(10)) == [8, 9, "new"]


@pytest.mark.parametrize(
    "store",
    [
        lambda cache, value: cache.put("new", value),
        lambda cache, value: cache.put(1, value),
        lambda cache, value: cache.setdefault("new", value),
        lambda cache, value: cache.put("new", value, Hint(10), selective=True),
        lambda cache, value: cache.put("new", value, Hint(-1), selective=True),
    ],
    ids=["put", "replace", "setdefault", "admitted", "refused"],
)
def test_a_long_eviction_is_done_in_batches(client, build, monkeypatch, store):
    cache, model = build(800, timer=Clock()), SocialCachePolicy(800, len, timer=Clock())
    for key in range(800):
        assert cache.put(key, b"x", Hint(key)) and model.put(key, b"x", Hint(key))
    counts, send = [800], client.evalsha

    def send_and_count(*arguments):
        reply = send(*arguments)
        counts.append(client.hlen(cache._shards.all[0].values))
        return reply

    with monkeypatch.context() as patch:
        patch.setattr(client, "evalsha", send_and_count)
        assert store(cache, bytes(700)) == store(model, bytes(700))
    assert max(before - after for before, after in pairwise(counts)) <= 256
    assert (set(cache), audit(client, cache)) == (set(model), [model.currsize])


def test_clear_leaves_the_freeing_to_another_thread(servers, build):
    def freed():
        memory = servers.everywhere("INFO", "memory")
        return sum(each["lazyfreed_objects"] + each["lazyfree_pending_objects"] for each in memory)

    cache = build(10**6)
    cache.update((key, bytes(100)) for key in range(200))
    before = freed()
    cache.clear()
    wait(lambda: freed() > before)


def test_nothing_is_unpickled_unless_asked(build):
    build(100, serializer=pickle)["a"] = {1}
    assert build(100)["a"] == pickle.dumps({1})
    with pytest.raises(TypeError, match="serializer"):
        build(100)["b"] = "text"


def test_bad_arguments_change_nothing(build):
    build(1)["a"] = b"x"
    with pytest.raises(TypeError, match="must be a Hint"):
        build(1).put("b", b"x", 60)
    with pytest.raises(ValueError, match="non-negative"):
        build(1, lambda value: math.nan).put("b", b"x")
    with pytest.raises(ValueError, match="timer"):
        build(1, timer=Clock(math.nan)).put("b", b"x")
    assert build(1) == {"a": b"x"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"client": redis.Redis(HOST, decode_responses=True)}, "decode_responses"),
        ({"client": redis.asyncio.Redis(host=HOST)}, "not redis.asyncio"),
        ({"name": "}"}, "braces"),
        ({"shards": 0}, "shards"),
        ({"maxsize": math.nan}, "maxsize"),
    ],
)
def test_bad_settings_are_named(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        RedisCache(**{"client": redis.Redis(HOST), "name": "test", "maxsize": 1} | change)


def test_views_pass_over_what_another_client_removes(build):
    cache = build(10**4)
    cache.update((key, b"x") for key in range(1200))
    assert sorted(cache) == list(range(1200))
    assert (5, b"x") in cache.items() and b"x" in cache.values()
    items = iter(cache.items())
    next(items)
    build(10**4).clear()
    assert list(items) == []


def test_clear_removes_only_its_own_keys(servers, client, build):
    other, cache = RedisCache(client, "test:0", 10), build(40, shards=4)
    other["a"] = b"x"
    cache.update((key, b"x") for key in range(20))
    cache.clear()
    assert (other["a"], sum(servers.everywhere("DBSIZE"))) == (b"x", 3)


def test_opens_what_the_first_release_stored(client, build):
    """version-1.json is every key of a server, after that release's class had stored these."""
    stored = {"a": b"\0\xff", (1, b"\xff"): b"45", None: b"", 2.5: b"6", "\xe9": b"789", 7: b"0"}
    for name, fields in json.loads(Path(__file__).with_name("version-1.json").read_text()).items():
        if name.endswith(":order"):
            client.zadd(name, fields)
        else:
            client.hset(name, mapping={key: text.encode("latin-1") for key, text in fields.items()})
    cache = build(30, shards=3, timer=Clock(200))
    assert (cache, cache.currsize) == (stored, sum(audit(client, cache)))
    assert cache[None] == b""
    cache["new"] = b"x"
    assert drain(cache)[:4] == [(1, b"\xff"), 2.5, "\xe9", 7]


def test_another_layout_is_refused_and_left_alone(client, build):
    build(10)["a"] = b"x"
    with pytest.raises(RedisCacheError, match=r"shards=1.*shards=4"):
        len(build(10, shards=4))
    client.hset("socialcache:{test:0}:entries", "#layout", "version=2")
    with pytest.raises(RedisCacheError, match="version=2"):
        build(10).get("a")
    assert audit(client, build(10)) == [1]


def test_the_example_in_the_docs_runs(servers, client):
    page = (Path(__file__).parents[3] / "docs/redis.md").read_text()
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    example = example.replace("redis.Redis(", f"redis.{type(client).__name__}(")
    exec(example.replace('"localhost", 6379', f"{HOST!r}, {servers.port}"), {})
    assert sum(servers.everywhere("DBSIZE")) >= 3


def test_a_new_maxsize_holds_for_later_stores(build):
    cache = build(9)
    cache.update(a=b"123", b=b"456", c=b"789")
    cache.resize(6)
    cache["d"] = b"012"
    assert sorted(cache) == ["c", "d"]


def test_a_subclass_may_have_a_put_of_its_own(client):
    class Own(RedisCache):
        def put(self, key, value):
            self[key] = value.upper()

    cache = Own(client, "test", 9)
    cache.put("a", b"x")
    assert cache["a"] == b"X"
