import asyncio
import shutil
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from socialcache.capacity import parse_capacity
from socialcache.errors import InputError
from socialcache.policies import table
from socialcache_adapters.http.storing import to_store
from socialcache_adapters.store import purging
from socialcache_adapters.store.body import Record
from socialcache_adapters.store.disk import Folder
from socialcache_adapters.store.invalidations import Invalidations
from socialcache_adapters.store.store import ENTRY_BYTES, Store
from tests.adapters.http.heads import NOW, request, response


def new_store(capacity, folder=None, policy="lru"):
    spec = table.lookup(policy)
    return Store(spec, parse_capacity(capacity), max_object=None, max_boost=3600, folder=folder)


def head(asked, *lines):
    return to_store(asked, response("Cache-Control: max-age=60", *lines), NOW, NOW)


def put(store, asked, content, *lines):
    with store.allocator.new_body() as body:
        assert store.allocator.grow(body, content)
        return store.put(asked, Record(head(asked, *lines)), body)


def read(entry):
    slices, content = [part.body for _, part in sorted(entry.slices.items())], b""
    for body in slices or [entry.body]:
        with body:
            content += b"".join(body.blocks(0, body.size))
    return content


STEP = st.tuples(
    st.sampled_from(["put", "put", "use", "refresh", "invalidate"]),
    st.sampled_from("abcd"),
    st.sampled_from("xy"),
    st.integers(0, 4000),
)


@pytest.mark.parametrize("policy", table.names(live=True))
@given(st.lists(STEP, max_size=40))
def test_the_index_and_the_policy_agree_after_every_step(policy, steps):
    store, latest = new_store("12kB", policy=policy), {}
    for verb, name, size_name, size in steps:
        asked = request(f"Size: {size_name}", target=f"/{name}")
        entry = store.find(asked)
        if verb == "put":
            latest[name, size_name] = (name + size_name).encode() * size
            put(store, asked, latest[name, size_name], "Vary: Size")
        elif verb == "invalidate":
            purging.invalidate(store, asked.url)
            assert store.find(asked) is None
        elif entry:
            assert read(entry) == latest[name, size_name]
            if verb == "use":
                store.use(entry.slices[0])
            else:
                with entry.body:
                    store.refresh(entry, head(asked, "Vary: Size", "Note: " + "n" * size))
        entries = [entry for name in "abcd" for entry in store.variants(f"site.test/{name}")]
        assert len(entries) == len(store)
        assert sum(entry.slices[0].cost for entry in entries) == store.size <= 12_000
        assert store.allocator.used == 0


def test_keys_and_fields_count():
    store = new_store("1MB")
    assert put(store, request(), b"12345").cost == 5 + ENTRY_BYTES
    assert put(store, request(), b"", "Note: " + "n" * 9000).cost > 10_000
    assert put(store, request(target="/" + "a" * 9000), b"").cost > 10_000


def test_a_url_has_a_bounded_number_of_variants():
    store = new_store("unlimited")
    for number in range(100):
        put(store, request(f"Size: {number}"), b"", "Vary: Size")
    assert len(store) == 32
    assert store.find(request("Size: 99"))
    assert store.find(request("Size: 0"))


def test_a_variant_in_use_outlasts_a_strangers():
    store = new_store("unlimited")
    for number in range(100):
        put(store, request(f"X-Junk: {number}"), b"")
        if number == 50:
            store.use(put(store, request(), b""))
    assert store.find(request())


def test_bodies_outside_the_cache_share_half_the_capacity_and_small_ones_a_reserve():
    store = new_store("100MB")
    assert store.allocator.new_body(50_000_001) is None
    entry = put(store, request(), bytes(1_000_000)).entry
    with store.allocator.new_body(49_000_000):
        with entry.body:
            store.remove(entry)
            assert store.allocator.new_body(8_000_001) is None
            assert read(entry) == bytes(1_000_000)
        with store.allocator.new_body() as growing:
            assert store.allocator.grow(growing, bytes(8_250_000))
            assert not store.allocator.grow(growing, b"1")
    assert store.allocator.used == 0


def test_a_change_is_assumed_once_it_is_forgotten():
    changes = Invalidations()
    changes.add("first")
    assert changes.since(0, "first") and not changes.since(0, "other")
    for number in range(20_000):
        changes.add(str(number))
    assert changes.since(0, "first")
    assert not changes.since(changes.mark, "first")


def test_a_prefix_voids_what_starts_with_it_and_everything_once_it_is_forgotten():
    changes = Invalidations()
    changes.add("a/1/", prefix=True)
    assert [changes.since(0, url) for url in ("a/%31/x", "a/12/x")] == [True, False]
    for number in range(500):
        changes.add(f"b/{number}/", prefix=True)
    assert changes.since(0, "a/1/x")
    assert not changes.since(changes.mark - 1, "a/1/x")


def test_a_version_1_folder_opens(tmp_path):
    shutil.copytree(Path(__file__).with_name("sample"), tmp_path, dirs_exist_ok=True)
    with closing(Folder(tmp_path)) as folder:
        store = new_store("1MB", folder)
        entry = store.find(request("Accept-Language: de, EN"))
        assert read(entry) == b"version 1\n"
        assert (entry.stored.freshness.lifetime, entry.stored.age(NOW + 5)) == (60, 5)
        assert store.hint(entry.stored.response.fields, 0).boost == 64
        assert store.find(request("Accept-Language: fr")) is None


@pytest.mark.parametrize("release", ["cce35fb", "5437730"])
def test_what_a_release_stored_opens_whole_and_can_be_purged(tmp_path, release):
    shutil.copytree(Path(__file__).with_name("released") / release, tmp_path, dirs_exist_ok=True)
    files = len(list(tmp_path.glob("*/*")))
    with closing(Folder(tmp_path)) as folder:
        store = new_store("1MB", folder)
        assert len(store) == files
        for target, line, content in [
            ("/plain.png", "X-Edge-Id: 123456789", b"plain"),
            ("/%7ezo%c3%a9//a+b.png?w=1&h=2", "Accept: */*", b"spelt"),
            ("/signed.png?md5=0&expires=4102444800", "Accept: */*", b"signed"),
            ("/routed.png", "X-Forwarded-Proto: https", b"routed"),
            ("/id.png", "X-Edge-Id: 0123456789abcdef", b"id"),
            ("/varied.png", "Accept-Language: de", b"de"),
            ("/varied.png", "Accept-Language: fr", b"fr"),
            ("/coded.css", "Accept-Encoding: gzip", b"coded"),
            ("/clip.mp4", "Accept: */*", b"0123456789" * 1700),
        ]:
            entry = store.find(request(line, target=target))
            assert (read(entry), entry.stored.is_fresh(NOW)) == (content, True)
        for target in ("/~zo%C3%A9/a%20b.png", "/signed.png"):
            assert asyncio.run(purging.purge(store, f"site.test{target}")) == 1
    assert len(list(tmp_path.glob("*/*"))) == files - 2


def test_a_refreshed_head_and_a_smaller_capacity_hold_after_a_restart(tmp_path):
    with closing(Folder(tmp_path)) as folder:
        store = new_store("3", folder)
        for store.time, name in enumerate("abc"):
            put(store, request(target=f"/{name}"), b"body", "Note: a long one")
        store.time = 9
        with (entry := store.find(request())).body:
            store.refresh(entry, head(request(), "Note: new"))
    (tmp_path / "socialcache-v1" / "notes.txt").write_text("not ours")
    with closing(Folder(tmp_path)) as folder:
        entry = new_store("1", folder).find(request())
        assert (read(entry), entry.stored.response.fields.get("note")) == (b"body", "new")
    assert len(list(tmp_path.glob("*/*"))) == 2


def test_a_folder_that_is_in_use_newer_or_a_file_is_refused(tmp_path):
    with closing(Folder(tmp_path)), pytest.raises(InputError, match="in use by another node"):
        Folder(tmp_path)
    (tmp_path / "socialcache-v2").touch()
    with pytest.raises(InputError, match="cannot read"):
        Folder(tmp_path)
    with pytest.raises(InputError, match="cannot keep a store"):
        Folder(tmp_path / "socialcache-v2")
