"""A store that serves while it loads, and that survives shortages and restarts."""

import asyncio
import errno
import os
from contextlib import closing, contextmanager

import pytest

from socialcache_adapters.http.partial import Version
from socialcache_adapters.http.storing import to_store
from socialcache_adapters.store import purging
from socialcache_adapters.store import store as store_module
from socialcache_adapters.store.body import Record
from socialcache_adapters.store.disk import Folder
from tests.adapters.http.heads import NOW, request, response

from .test_store import head, new_store, put, read

NAMES = ["a/1", "a/2", "b/1", "b/2"]


def at(name):
    return request(target=f"/{name}")


def held(store):
    return [name for name in NAMES if store.find(at(name))]


def finish(store):
    while store.loading:
        store.load_next()


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Return a way to open a folder of four responses, none of which is loaded yet."""

    @contextmanager
    def start(capacity="unlimited", policy="lru", **options):
        with closing(Folder(tmp_path, **options)) as folder:
            yield new_store(capacity, folder, policy)

    with start() as store:
        for store.time, name in enumerate(NAMES, 1):
            put(store, at(name), b"old")
    monkeypatch.setattr(store_module, "_FIRST_STEPS", 0)
    return start


@pytest.mark.parametrize("steps", range(11))
@pytest.mark.parametrize("crash", [False, True])
def test_a_purge_while_loading_stays_purged(start, tmp_path, steps, crash):
    with start() as store:
        for _ in range(steps):
            store.load_next()
        asyncio.run(purging.purge(store, "site.test/%61/", prefix=True))
        purging.invalidate(store, "site.test/b//2")
        if not crash:
            finish(store)
            assert held(store) == ["b/1"]
    with start() as store:
        finish(store)
        assert held(store) == ["b/1"]
    assert len(list(tmp_path.glob("*/*"))) == 1


def test_a_purge_that_an_earlier_release_confirmed_holds(start, tmp_path):
    journal = '\n["site.test/a/", true]\n\n["site.test/b/2", false]\n\n["site.te'
    (tmp_path / "socialcache-v1" / "purged-v1").write_text(journal)
    with start() as store:
        finish(store)
        assert held(store) == ["b/1"]


@pytest.mark.parametrize("policy", ["lru", "socialcache"])
def test_what_is_stored_meanwhile_is_newest_and_is_not_replaced(start, policy):
    with start("4", policy) as store, store.allocator.new_body() as unfinished:
        store.allocator.grow(unfinished, bytes(300_000))
        put(store, at("a/1"), b"new")
        finish(store)
        assert read(store.find(at("a/1"))) == b"new"
        assert store.put(at("c"), Record(head(at("c"))), unfinished)
        assert held(store) == ["a/1", "b/1", "b/2"]
        assert read(store.find(at("c"))) == bytes(300_000)


@pytest.mark.parametrize(("validator", "offsets"), [('"1"', [0, 1]), ('"2"', [1])])
def test_a_slice_on_disk_joins_only_its_own_version(start, validator, offsets):
    def put_slice(store, validator, offset):
        with store.allocator.new_body() as body:
            store.allocator.grow(body, b"x")
            store.put(at("v"), Record(head(at("v")), Version(validator, 2, 1), offset), body)

    with start() as store:
        put_slice(store, '"1"', 0)
    with start() as store:
        put_slice(store, validator, 1)
        finish(store)
        entry = store.find(at("v"))
        assert (entry.version.validator, sorted(entry.slices)) == (validator, offsets)


@pytest.mark.parametrize(
    ("call", "error"),
    [
        ("open", OSError(errno.EMFILE, "")),
        ("open", OSError(errno.ENFILE, "")),
        ("pread", OSError(errno.ENOMEM, "")),
        ("pread", MemoryError()),
    ],
)
def test_a_shortage_deletes_nothing(start, monkeypatch, call, error):
    @contextmanager
    def shortage():
        def fail(*_):
            raise error

        with monkeypatch.context() as patch, pytest.raises(type(error)):
            patch.setattr(os, call, fail)
            yield

    with start() as store:
        with shortage():
            finish(store)
        finish(store)
        entry = store.find(at("a/1"))
        with shortage():
            read(entry)
        if call == "open":
            with shortage():
                store.refresh(entry, entry.stored)
        assert [read(store.find(at(name))) for name in NAMES] == [b"old"] * 4


def test_the_default_lifetime_holds_after_a_restart(start):
    with start() as store, store.allocator.new_body() as body:
        store.put(at("c"), Record(to_store(at("c"), response(), NOW, NOW, default_ttl=5)), body)
    with start(default_ttl=70) as store:
        finish(store)
        assert store.find(at("c")).stored.freshness.lifetime == 70
