"""The host beside real nginx, one request at a time."""

import errno
import os
import re
import shutil
from pathlib import Path

import pytest
from inotify_simple import INotify

from socialcache import Hint, header
from socialcache.errors import InputError
from socialcache.policies import table
from socialcache_adapters.nginx.folder import Folder
from socialcache_adapters.nginx.volume import Volume
from tests.adapters.sidecar.rig import hinted, wait_for

from .rig import BLOCK

VARY = {"Vary": "Accept-Encoding, flavour"}


@pytest.mark.parametrize("levels", ["none", "1", "1:2", "2:2:1"])
def test_an_evicted_file_is_a_miss_and_then_a_hit(stepped, levels):
    nginx = stepped(printing=["--levels", levels])
    assert nginx.hits("abcad") == [False, False, False, True, False]
    assert nginx.hits("acdbb") == [True, True, True, False, True]
    assert nginx.agrees() and not nginx.warnings


@pytest.mark.parametrize("policy", table.names(live=True))
def test_every_policy_keeps_the_folder_within_its_capacity(stepped, policy):
    nginx = stepped(policy=policy)
    for step in range(25):
        key = step * step % 11
        nginx.origin.objects[f"/{key}"] = hinted(key, size=1 + 600 * key)
        nginx.get(f"/{key}")
        assert nginx.agrees() and 0 < nginx.size() <= 3 * BLOCK


def test_a_hint_counts_from_upstream_and_not_from_a_viewer(stepped):
    nginx = stepped(policy="socialcache")
    nginx.origin.objects["/a"] = hinted(1000)
    assert [nginx.get("/a").getheader(header.NAME) for _ in range(2)] == [None, None]
    nginx.get("/b", {**hinted(1000)[1], "Social-Trace-Time": "1e12"})
    nginx.hits("cdef")
    assert nginx.hits("ab") == [True, False]


def test_an_inner_cache_passes_the_hint_on(stepped):
    nginx = stepped(printing=["--inner"])
    nginx.origin.objects["/a"] = hinted(4)
    assert [nginx.get("/a").getheader(header.NAME) for _ in range(2)] == ["p=4.0, t=0"] * 2


def test_the_policy_gets_the_whole_hint_clamped(stepped, monkeypatch):
    nginx, hints = stepped(10**6, max_boost=60, trace_time=True), []
    monkeypatch.setattr(nginx.evictor.held, "put", lambda *args, **_: hints.append(args[2]) or 1)
    size, fields = hinted(1000, posted=100)
    nginx.origin.objects["/a"] = size, {"Long": "x" * 2500, **fields}
    nginx.origin.objects["/b"] = 1, {header.NAME: "p=\xff"}
    nginx.get("/a", {"Social-Trace-Time": "130"})
    nginx.get("/b", {"Social-Trace-Time": "nan"})
    nginx.origin.objects["/c"] = 2, {"Last-Modified": "Thu, 01 Jan 1970 00:02:00 GMT"}
    nginx.get("/c")
    assert hints == [Hint(60, age=30, size=1000), Hint(size=1), Hint(age=10, size=2)]


def test_a_file_that_the_policy_turns_away_is_deleted(stepped):
    nginx = stepped(policy=table.lookup("socialcache")._replace(selective=True))
    nginx.origin.objects |= {f"/{key}": hinted(1000) for key in "abc"} | {
        "/e": hinted(3000, 13_000)
    }
    nginx.hits("abc")
    assert nginx.hits("ddeeabc") == [False] * 4 + [True] * 3
    assert nginx.agrees()


@pytest.mark.parametrize(("fields", "method"), [({"Range": "bytes=0-9"}, "GET"), ({}, "HEAD")])
def test_part_of_an_object_counts_as_all_of_it(stepped, fields, method):
    nginx = stepped()
    nginx.origin.objects["/a"] = 4000, {}
    assert len(nginx.get("/a", fields, method).body) == (10 if fields else 0)
    assert nginx.agrees() and nginx.evictor.held.currsize > 4000


def test_an_uncacheable_response_displaces_nothing(stepped):
    nginx = stepped()
    nginx.hits("abc")
    for fields in ({"Cache-Control": "private"}, {"Set-Cookie": "a=b"}, {"Vary": "*"}):
        nginx.origin.objects["/d"] = 1000, fields
        nginx.get("/d")
    nginx.get("/e", {"Authorization": "Bearer secret"})
    assert nginx.hits("abc") == [True] * 3 and nginx.agrees()


@pytest.mark.parametrize(("size", "files"), [(1100, 3), (5000, 2), (13_000, 2)])
def test_an_expired_file_is_counted_at_its_new_size(stepped, size, files):
    nginx = stepped()
    nginx.origin.objects["/a"] = 1000, {"X-Accel-Expires": "@1"}
    nginx.hits("abc")
    assert len(nginx.files()) == 3
    nginx.origin.objects["/a"] = size, {}
    assert nginx.hits("aa") == [False, size < 13_000]
    assert nginx.agrees() and len(nginx.files()) == files


def test_each_variant_is_an_entry_of_its_own(stepped):
    nginx = stepped()
    nginx.origin.objects["/a"] = 1000, VARY
    first, idle, busy = {}, {"Flavour": "a"}, {"Accept-Encoding": "gzip ,  br"}
    for fields in (first, idle, busy):
        assert not nginx.get("/a", fields).hit and nginx.agrees()
    nginx.get("/a", busy)
    nginx.get("/b")
    assert [nginx.get("/a", fields).hit for fields in (busy, first, idle)] == [True, True, False]
    assert nginx.agrees()
    nginx.get("/a")  # A variant's miss is at first taken for a hit on the main file.
    assert nginx.host.requests == {"hit": 4, "miss": 5}


def test_any_url_names_only_its_own_file(stepped):
    nginx = stepped()
    for path in ("/a/../b", "/a?../../x", "/a%2f%2e%2e%0a", '/"\\x09', "/" + "x" * 1500, "/-"):
        assert not nginx.get(path).hit
        assert nginx.get(path).hit and nginx.agrees()


def test_files_that_nginx_takes_from_the_policy_are_reported(stepped):
    nginx = stepped(10**6)
    nginx.hits("abcdefghijkl")
    for path in nginx.files():
        os.unlink(path)
    nginx.finish(), nginx.sweep()
    assert "are gone: 12" in nginx.warnings[0] and nginx.agrees()


def test_the_printed_error_logs_hide_dropped_keys_and_not_failed_requests(stepped):
    nginx = stepped(edits=[("socialcache:32m", "socialcache:32k")])
    errors, main = nginx.prefix / "error.log", nginx.prefix / "nginx.conf"
    nginx.hits(range(250))
    assert "[crit]" in errors.read_text()
    nginx.stop()
    errors.unlink()
    text = main.read_text().replace("/var/log/nginx/", "")
    top, inner = re.findall(r"# +(error_log .*;)", text)
    main.write_text(text.replace("error_log error.log;", top, 1).replace("sendfile on;", inner))
    nginx.start()
    nginx.hits(range(250))
    nginx.origin.objects["/bad"] = 0, {"Too-Long": "x" * 20_000}
    assert nginx.get("/bad").status == 502
    assert set(re.findall(r"\[(\w+)\]", errors.read_text())) == {"error"}


def test_the_policy_hears_of_each_slice_once(stepped, monkeypatch):
    nginx, hints = stepped(10**6, printing=["--slice", "3kB"]), []
    held, put = nginx.evictor.held, nginx.evictor.held.put
    monkeypatch.setattr(held, "put", lambda *args, **_: hints.append(args[2]) or put(*args))
    nginx.origin.objects["/a"] = 10_000, {}
    assert len(nginx.get("/a", {"Range": "bytes=4000-7000"}).body) == 3001
    assert sorted((hint.offset, hint.size) for hint in hints) == [(3000, 3000), (6000, 3000)]
    assert len(nginx.get("/a").body) == 10_000
    assert sorted((hint.offset, hint.size) for hint in hints[2:]) == [(0, 3000), (9000, 1000)]
    assert nginx.get("/a", {"Range": "bytes=-5"}).hit and not nginx.get("/small").hit
    assert nginx.host.requests == {"miss": 5, "hit": 4}
    assert nginx.agrees() and not nginx.warnings and nginx.origin.pulled == 11_000


def test_slices_are_evicted_one_by_one(stepped):
    nginx = stepped(printing=["--slice", "3kB"])
    nginx.origin.objects["/a"] = 30_000, {}
    ranges = [{"Range": f"bytes={3000 * n}-{3000 * n}"} for n in (0, 1, 2, 0, 3, 0, 1)]
    hits = [nginx.get("/a", fields).hit for fields in ranges]
    assert hits == [False, False, False, True, False, True, False] and nginx.agrees()


@pytest.mark.parametrize("dry_run", [False, True])
def test_an_expired_file_is_a_miss_or_a_revalidation_and_no_hit(stepped, dry_run):
    nginx = stepped(dry_run=dry_run)
    for path, fields in (("/changed", {}), ("/same", {"ETag": '"1"'})):
        nginx.origin.objects[path] = 1000, {"X-Accel-Expires": "@1", **fields}
        nginx.get(path)
        nginx.tick()
        nginx.origin.objects[path] = 1000, fields
        nginx.get(path)
    assert +nginx.host.requests == {"miss": 3, "revalidated": 1}
    saving = nginx.evictor.saving
    assert saving.fill_bytes == saving.lru_fill_bytes == nginx.origin.pulled == 3000


def test_files_that_nginx_drops_are_forgotten(stepped):
    nginx = stepped(edits=[(r"min_free=\d+", "max_size=1")])
    assert any("max_size" in warning for warning in nginx.warnings)
    nginx.hits("ab")
    nginx.wake_manager()
    wait_for(lambda: not nginx.files())
    nginx.finish()
    assert nginx.evictor.held.currsize == 0


@pytest.mark.parametrize("how", [shutil.rmtree, lambda path: path.rename(f"{path}.old")])
def test_a_folder_that_is_taken_away_is_followed_again_on_its_return(stepped, how):
    nginx = stepped()
    nginx.hits("abc")
    how(nginx.cache)
    nginx.finish()
    assert nginx.host.blind and "is gone" in nginx.host.trouble
    nginx.cache.mkdir()
    assert nginx.hits("aabcda") == [False, True, False, False, False, False]
    assert nginx.agrees() and nginx.host.trouble is None
    with pytest.raises(InputError, match="already following"):
        Folder(nginx.cache, print).lock()


def test_a_new_folder_is_left_to_a_process_that_took_it_first(stepped):
    nginx = stepped()
    shutil.rmtree(nginx.cache)
    nginx.cache.mkdir()
    other = Folder(nginx.cache, print)
    other.lock()
    nginx.hits("abcd")
    assert "already following" in nginx.host.trouble and len(nginx.files()) == 4
    other.unlock()
    nginx.finish()
    assert nginx.host.trouble is None and len(nginx.files()) == 3


def test_a_cache_that_the_configuration_has_moved_is_trouble(stepped):
    nginx = stepped()
    text = nginx.conf.read_text()
    nginx.conf.write_text(text.replace("the cache", "another"))
    with pytest.raises(OSError, match="no longer has a cache"):
        nginx.purge("/a")
    assert "no longer has a cache" in nginx.host.trouble
    nginx.conf.write_text(text)
    nginx.sweep()
    assert nginx.host.trouble is None


def test_new_levels_are_learned_and_the_old_files_left(stepped):
    nginx = stepped()
    nginx.hits("abc")
    nginx.stop()
    nginx.conf.write_text(nginx.conf.read_text().replace("levels=1:2", "levels=2"))
    nginx.start()
    assert nginx.hits("defgge") == [False] * 4 + [True] * 2
    assert len(nginx.files()) == 6 and "left alone" in nginx.warnings[-1]


def test_nothing_is_evicted_after_lost_events_until_the_folder_is_read_again(stepped):
    nginx = stepped()
    nginx.hits("ab")
    nginx.overflow()
    os.unlink(min(nginx.files()))
    for path in "cdef":
        nginx.unseen(f"/{path}")
    nginx.host.follow()
    assert nginx.host.blind and "lost track" in nginx.host.trouble
    nginx.finish()
    assert nginx.agrees() and len(nginx.files()) == 3 and nginx.host.trouble is None


def test_nothing_is_evicted_for_want_of_watches(stepped, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    nginx = stepped()
    with monkeypatch.context() as patch:
        patch.setattr(INotify, "add_watch", refuse)
        nginx.hits("abcde")
        nginx.sweep()
    assert "max_user_watches" in nginx.host.trouble and len(nginx.files()) == 5
    nginx.sweep()
    assert nginx.agrees() and len(nginx.files()) == 3 and nginx.host.trouble is None


def test_files_of_an_unknown_version_are_trouble(stepped, monkeypatch):
    nginx = stepped()
    monkeypatch.setattr("socialcache_adapters.nginx.cachefile._VERSION", 4)
    nginx.hits("abcd")
    assert "cannot read" in nginx.host.trouble and len(nginx.files()) == 4


def test_a_full_disk_is_trouble_but_evicting_goes_on(stepped, monkeypatch):
    nginx = stepped()
    with monkeypatch.context() as patch:
        patch.setattr(Volume, "of", lambda _: Volume(10**9, 4096))
        nginx.hits("abcd")
        assert "is full" in nginx.host.trouble and len(nginx.files()) == 3
    nginx.finish()
    assert nginx.host.trouble is None


def test_the_folder_is_not_listed_while_all_is_well(stepped, monkeypatch):
    nginx = stepped(printing=["--levels", "none"])
    monkeypatch.setattr(Folder, "walk", None)
    nginx.hits("abcdef")
    nginx.sweep()
    nginx.save()
    assert [nginx.purge(url) for url in ("/f", "/f", "/*")] == [1, 0, 2]


def test_nothing_but_cache_files_in_the_folder_is_deleted(stepped, tmp_path):
    nginx = stepped(10**6, printing=["--levels", "2"])
    nginx.hits("abc")
    real, *others = map(Path, nginx.files())
    linked, behind_link = others
    linked.symlink_to(linked.rename(tmp_path / linked.name))
    if behind_link.parent not in (real.parent, linked.parent):
        behind_link.parent.symlink_to(behind_link.parent.rename(tmp_path / "elsewhere"))
    else:
        behind_link = linked
    strays = [real.with_name(name) for name in ("notes", f"{real.name}.0000000001")]
    strays += [real.with_name("0" * 30 + real.parent.name), nginx.cache / real.name]
    for stray in strays:
        shutil.copy(real, stray)
    pipe, text = (real.with_name(digit * 30 + real.parent.name) for digit in "12")
    os.mkfifo(pipe)
    text.write_text("notes")
    nginx.attach(1)
    assert not real.exists() and nginx.warnings
    assert all(path.exists() for path in (linked, behind_link, *strays, pipe, text))


@pytest.mark.parametrize("restart", [False, True])
def test_deleting_a_main_file_purges_its_variants(stepped, restart):
    nginx = stepped()
    nginx.origin.objects["/a"] = 1000, VARY
    nginx.get("/a")
    [main] = nginx.files()
    nginx.get("/a", {"Flavour": "b"})
    os.unlink(main)
    if restart:
        nginx.attach()
    assert [nginx.get("/a", fields).hit for fields in ({}, {"Flavour": "b"})] == [False, False]
    assert nginx.agrees()


def test_a_dry_run_sees_past_nginxs_own_eviction(stepped):
    nginx = stepped(policy="socialcache", dry_run=True)
    nginx.origin.objects["/star"] = hinted(3600)
    nginx.hits(["star", *"abc"])
    for path in nginx.files():
        os.unlink(path)
    assert nginx.hits(["star", "c", "a", "a"]) == [False, False, False, True]
    saving = nginx.evictor.saving
    assert (saving.fill_bytes, saving.lru_fill_bytes) == (5000, 6000)
    assert not (nginx.prefix / "state").exists()


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_configuration_works_and_its_log_is_emptied(stepped, version):
    text = Path(__file__).with_name(f"version{version}.conf").read_text()
    nginx = stepped(own=text, edits=[(" buffer=64k flush=5ms", "")], trace_time=True)
    nginx.origin.objects["/a"] = 1000, VARY
    assert [nginx.get("/a", {"Flavour": flavour}).hit for flavour in "xyy"] == [False, False, True]
    assert nginx.hits("bcdb") == [False, False, False, True]
    nginx.get("/e", {"Social-Trace-Time": "130"})
    assert nginx.agrees() and nginx.evictor._now == 130
    assert nginx.purge("https://example.com/e") == 1
    assert not nginx.warnings and nginx.log.read_bytes() == b""


def test_a_log_of_another_kind_is_not_emptied(stepped):
    nginx = stepped()
    nginx.log.write_text("127.0.0.1 - - GET /\n")
    nginx.finish()
    assert nginx.log.read_text() and "another kind of log" in nginx.warnings[0]


def test_a_dry_run_charges_the_policy_once_for_a_crowd_that_it_turns_away(stepped, monkeypatch):
    nginx = stepped()
    monkeypatch.setattr(type(nginx.host).__base__, "grace", 60)
    nginx.attach(BLOCK // 2, dry_run=True)
    nginx.hits("aaaa")
    assert nginx.evictor.saving.fill_bytes == 1000 and nginx.host.requests["hit"] == 3


def test_a_busy_spell_spares_the_policy_and_keeps_the_count_and_the_order(stepped, monkeypatch):
    nginx, uses = stepped(), []
    monkeypatch.setattr("socialcache_adapters.nginx.follower._BUSY", 2)
    nginx.hits("abc")
    monkeypatch.setattr("socialcache_adapters.nginx.follower._CHECK_EVERY", 3600)
    use = nginx.evictor.use
    monkeypatch.setattr(nginx.evictor, "use", lambda name: uses.append(name) or use(name))
    nginx.hits("abc" * 10 + "ba")
    assert len(uses) < 10 and nginx.host.requests["hit"] == 32
    assert nginx.hits("dabc") == [False, True, True, False]
    uses.clear()
    assert nginx.hits("abce") == [True, True, True, False] and len(uses) == 3
