"""What a new process knows of the folder."""

import os
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from socialcache.core import restart
from socialcache.errors import InputError
from socialcache_adapters.nginx.cachefile import main_name
from socialcache_adapters.nginx.folder import Folder
from socialcache_adapters.nginx.survey import Survey
from tests.adapters.sidecar.rig import hinted

from .rig import BLOCK


def state_file(nginx):
    [file] = (nginx.prefix / "state").glob("*.sqlite")
    return file


@pytest.mark.parametrize("policy", ["lru", "socialcache", "adaptive"])
def test_a_restart_keeps_the_order_and_the_learning_and_opens_no_file(stepped, monkeypatch, policy):
    nginx = stepped(10 * BLOCK, policy)
    nginx.hits("abcdefghij" + "abc" * 20)
    learned = nginx.evictor.held.learned()
    nginx.save()
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "read", None)
        nginx.attach(10 * BLOCK, policy)
    assert nginx.agrees() and nginx.evictor.held.learned() == learned
    nginx.hits("klmno")
    assert all(nginx.hits("abc")) and nginx.purge("/a") == 1 and not nginx.warnings


def test_another_policy_and_capacity_take_over_the_order_and_hints(stepped):
    nginx = stepped(10**6, "adaptive")
    nginx.origin.objects["/a"] = hinted(1000)
    nginx.hits("abcdecb")
    nginx.save()
    nginx.attach(3 * BLOCK, "socialcache")
    assert nginx.agrees() and all(nginx.hits("abc"))


def test_a_restart_looks_at_no_file_in_an_unchanged_directory(stepped, monkeypatch):
    monkeypatch.setattr("socialcache_adapters.nginx.survey._SLACK", 0)
    nginx = stepped(10**6, printing=["--levels", "1"])
    nginx.hits(range(30))
    nginx.save()
    monkeypatch.setattr(Folder, "written", None)
    nginx.attach(10**6)
    assert nginx.agrees() and len(nginx.files()) == 30


@pytest.mark.parametrize("slack", [0, 3600])
def test_what_changed_since_the_last_save_is_made_up_for(stepped, monkeypatch, slack):
    monkeypatch.setattr("socialcache_adapters.nginx.survey._SLACK", slack)
    nginx = stepped(10**6)
    nginx.origin.objects["/grown"] = 1000, {"X-Accel-Expires": "@1"}
    nginx.hits(["kept", "grown", "purged", "leaving"])
    leaving = list(nginx.evictor.held)[-1]
    nginx.evictor.evict(leaving, nginx.evictor.peek(leaving))
    list(nginx.host.save())
    nginx.evictor.forget(leaving)
    nginx.tick()
    nginx.purge("/purged"), nginx.get("/unsaved")
    nginx.detach()
    nginx.origin.objects["/grown"] = 9000, {}
    nginx.hits(["grown", "unseen"])
    nginx.attach(10**6)
    assert nginx.agrees() and nginx.purge("/*") == 5 and not nginx.files()


def test_with_no_state_the_files_give_their_ages_and_hints(stepped):
    nginx = stepped(10**6)
    nginx.origin.objects["/a"] = hinted(1000)
    for age, path in zip((50, 10, 40, 20, 30), "abcde", strict=True):
        before = nginx.files()
        nginx.get(f"/{path}")
        [file] = nginx.files().keys() - before
        os.utime(file, (time.time() - age,) * 2)
    nginx.attach(3 * BLOCK, "socialcache")
    assert nginx.agrees() and len(nginx.files()) == 3 and all(nginx.hits("abd"))


@pytest.mark.parametrize("saved", [False, True])
def test_requests_count_during_the_load_and_are_not_pushed_out_by_it(stepped, saved):
    nginx = stepped(10**6, printing=["--levels", "none"])
    nginx.hits("abcdefgh")
    if saved:
        nginx.save()
    nginx.attach(load=False)
    steps = nginx.host.load()
    next(steps)
    nginx.origin.objects["/huge"] = 20_000, {}
    assert nginx.hits(["a", "new", "huge", "huge", "a"]) == [True, False, False, False, True]
    nginx.finish(steps)
    nginx.finish([nginx.evictor.loaded()])
    assert nginx.agrees() and len(nginx.files()) == 3
    assert nginx.hits(["x", "y", "a", "new"]) == [False, False, True, False]


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE objects SET records = '[[1'",
        'UPDATE objects SET records = \'[[1, 2], [[], "zz"], [3, "00"]]\'',
        "UPDATE objects SET histories = x'01'",
        "UPDATE learned SET state = '[]'",
        "PRAGMA user_version = 99",
        slice(0, 100),
        slice(4096, None),
    ],
    ids=str,
)
def test_a_damaged_state_costs_only_the_order(stepped, damage):
    nginx = stepped(policy="adaptive")
    nginx.hits("abc")
    nginx.save()
    nginx.detach()
    file = state_file(nginx)
    if isinstance(damage, str):
        with closing(sqlite3.connect(file)) as database, database:
            database.execute(damage)
    else:
        content = bytearray(file.read_bytes())
        content[damage] = b"x" * len(content[damage])
        file.write_bytes(content)
    nginx.attach(policy="adaptive")
    assert nginx.agrees() and nginx.purge("/a") == 1
    nginx.sweep(), nginx.save()
    nginx.attach(policy="adaptive")
    assert nginx.purge("/*") == 2 and bool(nginx.warnings) == ("99" in str(damage))


def test_version_1_of_the_state_opens_whole(stepped, monkeypatch):
    nginx = stepped(10**6, edits=[(r"proxy_cache_key .*;", "proxy_cache_key $uri;")])
    nginx.hits("abc")
    nginx.detach()
    for path in nginx.files():
        os.utime(path, (1e9, 1e9))
    (file := state_file(nginx)).unlink()
    with closing(sqlite3.connect(file)) as database:
        database.executescript(Path(__file__).with_name("state1.sql").read_text())
    monkeypatch.setattr(Folder, "read", None)
    nginx.attach(10**6, "adaptive")
    held, names = nginx.evictor.held, [main_name(key) for key in (b"/c", b"/a", b"/b")]
    assert restart.keys_by_use(held) == names and held.learned()["samples"] == 21
    assert [restart.history(held, name)[:2] for name in names] == [(0, 2), (0, 1), (64, 0)]
    assert held.peek(names[0]).unpack() == (1000, BLOCK, 1e9, 4_000_000_001, False)
    assert nginx.purge("/a") == 1 and not nginx.warnings


def test_a_file_that_went_during_a_save_and_came_back_can_be_purged(stepped):
    nginx = stepped()
    nginx.hits("ab")
    steps = nginx.host.save()
    next(steps)
    nginx.purge("/a")
    nginx.finish(steps)
    nginx.tick()
    assert nginx.hits("a") == [False]
    nginx.attach()
    assert nginx.purge("/a") == 1


def test_a_failure_of_the_state_before_the_load_loses_no_key(stepped):
    nginx = stepped()
    nginx.hits("ab")
    nginx.save()
    nginx.attach(load=False)
    nginx.host.state.execute("SELECT absent")
    nginx.finish(nginx.host.load())
    assert nginx.purge("/*") == 2


def test_a_purge_is_whole_while_the_state_cannot_be_written(stepped):
    nginx = stepped(10**7)
    nginx.host.state.execute("PRAGMA max_page_count = 1")
    nginx.hits(f"{number}/{'x' * 900}" for number in range(20))
    assert "cannot keep the state" in nginx.warnings[0] and nginx.purge("/1*") == 11
    nginx.host.state.execute("PRAGMA max_page_count = 10000")
    nginx.sweep(), nginx.save()
    nginx.attach(10**7)
    assert nginx.agrees() and nginx.purge("/*") == 9


def test_a_state_folder_that_cannot_be_used_is_a_warning(stepped):
    nginx = stepped()
    nginx.detach()
    shutil.rmtree(nginx.prefix / "state")
    Path(nginx.prefix, "state").touch()
    nginx.attach()
    nginx.hits("abcd")
    nginx.save()
    assert "--state" in nginx.warnings[0] and nginx.purge("/*") == 3


def test_only_one_process_evicts_in_a_folder(stepped):
    nginx = stepped()
    with pytest.raises(InputError, match="already following"):
        Folder(nginx.cache, print).lock()


def test_a_file_stored_as_the_process_started_waits_for_no_other(stepped, monkeypatch):
    nginx = stepped(10**6)
    nginx.detach()
    nginx.hits("abc")
    monkeypatch.setattr("socialcache_adapters.nginx.host._start_of_process", lambda: 0)
    monkeypatch.setattr(Survey, "others", lambda *_: ())
    nginx.attach(10**6)
    assert nginx.agrees()
