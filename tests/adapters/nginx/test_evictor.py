"""The evictor beside real nginx, one request at a time."""

import os
import shutil
import time
from pathlib import Path

import pytest

from socialcache import Hint, Weights, header
from socialcache.policies import table
from socialcache.sim import builtin_graph, socialcache_workload

from .replay import predict, replay, with_boosts
from .rig import wait_for

VARY = {"Vary": "Accept-Encoding, origin"}


def hinted(boost, size=1000, posted=0):
    return size, {header.NAME: header.encode(boost, posted)}


@pytest.mark.parametrize("levels", ["none", "1", "1:2", "2:2:1"])
def test_an_evicted_file_is_a_miss_and_then_a_hit(stepped, levels):
    nginx = stepped(levels=levels)
    assert nginx.hits("abcad") == [False, False, False, True, False]
    assert nginx.hits("acdbb") == [True, True, True, False, True]
    assert nginx.agrees() and not nginx.warnings


@pytest.mark.parametrize("policy", table.names(live=True))
def test_every_policy_keeps_the_folder_within_its_capacity(stepped, policy):
    nginx = stepped(policy=policy)
    for step in range(40):
        key = step * step % 11
        nginx.origin.objects[f"/{key}"] = hinted(key, size=1 + 200 * key)
        nginx.get(f"/{key}")
        assert nginx.agrees() and 0 < nginx.size() <= 5000


@pytest.mark.parametrize("policy", ["socialcache", "adaptive"])
def test_a_replay_pulls_what_the_simulator_predicts(stepped, policy):
    graph = builtin_graph()
    requests = with_boosts(socialcache_workload(graph, 2000), graph, Weights(social=100))
    nginx = stepped(2_000_000, policy, levels="none", trace_time=True)
    assert max(nginx.size() for _ in replay(nginx, requests)) <= 2_000_000
    assert nginx.evictor.deleted > 200
    assert nginx.origin.pulled == pytest.approx(predict(requests, policy, "2MB"), rel=0.03)
    assert nginx.origin.pulled != pytest.approx(predict(requests, "lru", "2MB"), rel=0.03)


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
    monkeypatch.setattr(nginx.evictor.files, "put", lambda *args, **_: hints.append(args[2]) or 1)
    size, fields = hinted(1000, posted=100)
    nginx.origin.objects["/a"] = size, {"Long": "x" * 2500, **fields}
    nginx.origin.objects["/b"] = 1, {header.NAME: "p=\xff"}
    nginx.get("/a", {"Social-Trace-Time": "130"})
    nginx.get("/a", {"Social-Trace-Time": "nan"})
    nginx.get("/b")
    small, large = sorted(nginx.files().values())
    assert hints == [Hint(60, age=30, size=large)] * 2 + [Hint(size=small)]


def test_a_file_that_the_policy_turns_away_is_deleted(stepped):
    nginx = stepped(policy=table.lookup("socialcache")._replace(selective=True))
    nginx.origin.objects |= {f"/{key}": hinted(1000) for key in "abc"} | {"/e": hinted(3000, 6000)}
    nginx.hits("abc")
    assert nginx.hits("ddeeabc") == [False] * 4 + [True] * 3
    assert nginx.agrees()


@pytest.mark.parametrize(("fields", "method"), [({"Range": "bytes=0-9"}, "GET"), ({}, "HEAD")])
def test_part_of_an_object_counts_as_all_of_it(stepped, fields, method):
    nginx = stepped()
    nginx.origin.objects["/a"] = 4000, {}
    assert len(nginx.get("/a", fields, method).body) == (10 if fields else 0)
    assert nginx.agrees() and nginx.evictor.files.currsize > 4000


def test_an_uncacheable_response_displaces_nothing(stepped):
    nginx = stepped()
    nginx.hits("abc")
    for fields in ({"Cache-Control": "private"}, {"Set-Cookie": "a=b"}, {"Vary": "*"}):
        nginx.origin.objects["/d"] = 1000, fields
        nginx.get("/d")
    nginx.get("/e", {"Authorization": "Bearer secret"})
    assert nginx.hits("abc") == [True] * 3 and nginx.agrees()


@pytest.mark.parametrize(("size", "files"), [(1100, 3), (2500, 2), (9000, 2)])
def test_an_expired_file_is_counted_at_its_new_size(stepped, size, files):
    nginx = stepped()
    nginx.origin.objects["/a"] = 1000, {"X-Accel-Expires": "@1"}
    nginx.hits("abc")
    assert len(nginx.files()) == 3
    nginx.origin.objects["/a"] = size, {}
    assert nginx.hits("aa") == [False, size < 5000]
    assert nginx.agrees() and len(nginx.files()) == files


def test_each_variant_is_an_entry_of_its_own(stepped):
    nginx = stepped()
    nginx.origin.objects["/a"] = 1000, VARY
    first, idle, busy = {}, {"Origin": 'a\t"\xe9\\'}, {"Accept-Encoding": "gzip ,  br"}
    for fields in (first, idle, busy):
        assert not nginx.get("/a", fields).hit and nginx.agrees()
    nginx.get("/a", busy)
    nginx.get("/b")
    assert [nginx.get("/a", fields).hit for fields in (busy, first, idle)] == [True, True, False]
    assert nginx.agrees()


def test_a_sweep_finds_variants_on_other_fields(stepped):
    nginx = stepped()
    nginx.origin.objects["/a"] = 1000, {"Vary": "Flavour"}
    for flavour in "abcde":
        nginx.get("/a", {"Flavour": flavour})
    list(nginx.evictor.sweep())
    assert nginx.agrees() and len(nginx.files()) == 3


def test_lost_lines_are_made_up_for_by_a_hit_or_a_sweep(stepped):
    nginx = stepped()
    nginx.get("/a", lost=True)
    assert nginx.get("/a").hit and nginx.agrees()
    for path in "bcdef":
        nginx.get(f"/{path}", lost=True)
    list(nginx.evictor.sweep())
    assert nginx.agrees() and len(nginx.files()) == 3


def test_files_that_nginx_drops_as_inactive_are_forgotten(stepped):
    nginx = stepped(edits=[("inactive=30d", "inactive=1s")])
    nginx.hits("ab")
    wait_for(lambda: not nginx.files())
    list(nginx.evictor.sweep())
    assert nginx.evictor.files.currsize == 0


def test_a_restart_of_nginx_or_an_emptied_folder(stepped):
    nginx = stepped()
    nginx.hits("abc")
    nginx.stop()
    nginx.start()
    assert nginx.hits("adb") == [True, False, False] and nginx.agrees()
    nginx.stop()
    shutil.rmtree(nginx.cache)
    list(nginx.evictor.sweep())
    nginx.start()
    assert nginx.hits("aa") == [False, True] and nginx.agrees() and not nginx.warnings


def test_a_rebuild_recovers_ages_and_hints(stepped):
    nginx = stepped(10**6)
    nginx.origin.objects["/a"] = hinted(1000)
    for age, path in zip((50, 10, 40, 20, 30), "abcde", strict=True):
        before = nginx.files()
        nginx.get(f"/{path}")
        [file] = nginx.files().keys() - before
        os.utime(file, (time.time() - age,) * 2)
    nginx.attach(5000, table.lookup("socialcache"), "1:2")
    assert nginx.agrees() and len(nginx.files()) == 3
    assert nginx.hits("abd") == [True] * 3


def test_any_url_names_only_its_own_file(stepped):
    nginx = stepped()
    for path in ("/a/../b", "/a?../../x", "/a%2f%2e%2e%0a", '/"\\x09', "/" + "x" * 1500, "/-"):
        assert not nginx.get(path).hit
        assert nginx.get(path).hit and nginx.agrees()


def test_nothing_but_cache_files_in_the_folder_is_deleted(stepped, tmp_path):
    nginx = stepped(10**6, levels="2")
    nginx.hits("abc")
    linked, behind_link, real = map(Path, nginx.files())
    linked.symlink_to(linked.rename(tmp_path / linked.name))
    behind_link.parent.symlink_to(behind_link.parent.rename(tmp_path / "elsewhere"))
    strays = [real.with_name(name) for name in ("notes", f"{real.name}.0000000001")]
    strays += [real.with_name("0" * 30 + real.parent.name), nginx.cache / real.name]
    for stray in strays:
        shutil.copy(real, stray)
    pipe, text = (real.with_name(digit * 30 + real.parent.name) for digit in "12")
    os.mkfifo(pipe)
    text.write_text("notes")
    nginx.attach(1, table.lookup("lru"), "2")
    nginx.hits("abc")
    assert not real.exists() and nginx.warnings
    assert all(path.exists() for path in (linked, behind_link, *strays, pipe, text))


def test_a_line_of_another_format_is_reported(stepped):
    nginx = stepped()
    nginx.evictor.observe([b"", b"socialcache1\tHIT", b"socialcache2\ta\tb\tc\td"])
    assert len(nginx.warnings) == 3 and nginx.evictor.requests == 0
