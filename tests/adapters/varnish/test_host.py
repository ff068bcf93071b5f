"""Following Varnish's log and counters, and evicting from its storage."""

import os
import signal
import socket
import sqlite3
import subprocess
import time
from contextlib import closing
from hashlib import sha256
from pathlib import Path

import pytest

from socialcache.cli import main
from tests.adapters.sidecar.rig import HOST, TOKEN, ask, hinted, wait_for
from tests.support import program

from .rig import STORAGE, Varnish, follower

SMALL = "--capacity", "50kB"  # Room for four of the origin's objects.


def health(sidecar):
    return ask(sidecar.admin, "/health")


def evicts(varnish, sidecar, prefix):
    """Wait until all is well, and check that a run of new objects stays within bounds."""
    wait_for(lambda: health(sidecar).status == 200)
    before = sidecar.metric("requests_total")
    wait_for(lambda: varnish.get("/seen") and sidecar.metric("requests_total") > before)
    sidecar.fill(varnish, (f"{prefix}{number}" for number in range(12)))
    wait_for(lambda: varnish.size() <= 50_000)
    return varnish.hits([f"{prefix}11", f"{prefix}0"]) == [True, False]


def test_any_url_is_evicted_and_takes_no_other_with_it(any_form):
    varnish, long = any_form, b"/" + b"x" * 1900
    targets = [b"/*", b"/star?", b'/"\\x09\\t', b"/%0d%0aHost:x", b"/\xff\x85\xa0", b"/{0}", b"/-"]
    targets += [b"//a", long + b"1", long + b"2", *(b"/" + b"y" * n for n in (198, 199, 200))]
    varnish.origin.objects["/star"] = hinted(3600, 10_000)
    with varnish.attached("--capacity", "27kB") as sidecar:
        sidecar.fill(varnish, ["star"])
        for target in targets:
            with socket.create_connection((HOST, varnish.port)) as viewer:
                viewer.sendall(b"GET %b HTTP/1.0\r\nHost: a.Example\r\n\r\n" % target)
                assert viewer.makefile("rb").read().startswith(b"HTTP/1.1 200")
        wait_for(lambda: sidecar.metric("evictions_total") == len(targets) - 1)
        wait_for(lambda: varnish.size() <= 27_000)
        assert varnish.get("/star").hit and varnish.get("/" + "z" * 25_000).status == 200
    assert "warning" not in sidecar.said


def test_a_full_storage_passes_to_the_policy_which_uses_nearly_all(varnish):
    varnish.origin.usual_size = 100_000
    varnish.hits(f"old{number}" for number in range(20))
    varnish.wipe_log()
    varnish.origin.objects["/star"], varnish.origin.usual_size = hinted(3600, 15_000), 15_000
    with varnish.attached() as sidecar:
        sidecar.fill(varnish, ["star", *range(130)])
        for number in range(130, 160):
            # However busy the machine, each eviction comes before the next fill.
            wait_for(lambda: varnish.size() < STORAGE - 16_000)
            sidecar.fill(varnish, [number])
        assert varnish.get("/star").hit and varnish.size() > 0.95 * STORAGE
        assert sidecar.metric("stored_bytes") == pytest.approx(varnish.size(), rel=0.01)


def test_the_room_that_an_unseen_purge_frees_is_used(varnish):
    varnish.use(varnish.own('sub vcl_recv { if (req.method == "PURGE") { return (purge); } }'))
    varnish.origin.objects["/star"] = hinted(3600, STORAGE // 2)
    with varnish.attached() as sidecar:
        sidecar.fill(varnish, ["star"])
        assert varnish.get("/star", method="PURGE").status == 200
        wait_for(lambda: sidecar.metric("capacity_bytes") > 1.4 * STORAGE)


def test_room_is_left_for_what_the_log_does_not_show(varnish):
    pad = "x" * 5000
    varnish.use(varnish.own(f'sub vcl_backend_response {{ set beresp.http.Pad = "{pad}"; }}'))
    with varnish.attached() as sidecar:
        sidecar.fill(varnish, range(20))
        room = 0.99 * STORAGE - varnish.size() + sidecar.metric("stored_bytes")
        assert room < 0.95 * STORAGE
        wait_for(lambda: sidecar.metric("capacity_bytes") == room)


def test_the_saving_is_against_lru_with_the_whole_storage(varnish):
    with varnish.attached(*SMALL, "--policy", "lru") as sidecar:
        for path in "abcdefgh" * 4:
            sidecar.fill(varnish, path)
            wait_for(lambda: varnish.size() <= 50_000)
    assert (sidecar.totals["fill_bytes"], sidecar.totals["lru_fill_bytes"]) == (320_000, 80_000)


def test_a_cold_variant_leaves_alone(varnish):
    varnish.origin.objects["/a"] = 10_000, {"Vary": "Flavour, Accept-Encoding", "Long": "x" * 900}
    with varnish.attached(*SMALL) as sidecar:
        for count, flavour in enumerate("xyzyz", 1):
            assert varnish.get("/a", {"Flavour": flavour}).hit == (count > 3)
            wait_for(lambda: sidecar.metric("requests_total") == count)  # noqa: B023
        assert sidecar.metric("stored_bytes") == pytest.approx(varnish.size(), rel=0.02)
        sidecar.fill(varnish, "bc")
        wait_for(lambda: varnish.size() <= 50_000)
        assert [varnish.get("/a", {"Flavour": each}).hit for each in "zyx"] == [True, True, False]


def test_without_tags_a_cold_variant_waits_for_the_others(varnish):
    varnish.use(varnish.whole())
    varnish.origin.objects["/a"] = 10_000, {"Vary": "Flavour"}
    with varnish.attached(*SMALL) as sidecar:
        varnish.get("/a", {"Flavour": "x"})
        wait_for(lambda: sidecar.metric("stored_objects"))
        sidecar.fill(varnish, "abcd")
        wait_for(lambda: sidecar.metric("evictions_total"))
        assert varnish.get("/a").hit
        sidecar.fill(varnish, "efghi")
        wait_for(lambda: varnish.size() <= 50_000)


def test_an_object_is_not_removed_while_its_body_is_coming(varnish):
    varnish.origin.objects["/long"] = 90_000, {}
    varnish.origin.flowing.clear()
    with varnish.attached(*SMALL) as sidecar:
        for count in range(3):
            varnish.get("/long", method="HEAD")
            wait_for(lambda: sidecar.metric("requests_total") == count)  # noqa: B023
            time.sleep(0.1)
        varnish.origin.flowing.set()
        wait_for(lambda: sidecar.metric("evictions_total") and varnish.size() == 0)
    assert varnish.origin.fetches["/long"] == 1 and sidecar.totals["fill_bytes"] == 90_000


def test_a_revalidated_object_stays_and_pulls_nothing(varnish):
    brief = "max-age=1, stale-while-revalidate=60"
    varnish.origin.objects["/kept"] = 10_000, {"ETag": '"1"', "Cache-Control": brief}
    with varnish.attached(*SMALL) as sidecar:
        sidecar.fill(varnish, ["kept"])
        wait_for(lambda: varnish.get("/kept").hit and varnish.origin.fetches["/kept"] > 1)
        sidecar.fill(varnish, "a")
        assert sidecar.metric("stored_objects") == 2
        sidecar.fill(varnish, "bcdefg")
        wait_for(lambda: varnish.size() <= 50_000)  # So its new tag works.
    assert sidecar.totals["fill_bytes"] == sidecar.totals["lru_fill_bytes"] == 80_000


def test_a_restart_keeps_the_order_and_finds_what_came_meanwhile(varnish):
    with varnish.attached(*SMALL, "--policy", "lru") as sidecar:
        sidecar.fill(varnish, ["gone", *"abcd"])
        varnish.get("/a")
        wait_for(lambda: sidecar.metric("requests_total") == 6 and varnish.size() <= 50_000)
    varnish.get("/e")
    with varnish.attached(*SMALL, "--policy", "lru") as sidecar:
        wait_for(lambda: sidecar.metric("evictions_total") and varnish.size() <= 50_000)
        assert varnish.hits("acdeb") == [True] * 4 + [False]
    varnish.restart_child()  # Its ids start again, so what was saved must not be believed.
    with varnish.attached(*SMALL) as sidecar:
        assert sidecar.metric("stored_objects") == 0


def test_opens_a_state_of_version_1(varnish, tmp_path):
    child = (varnish.workdir / "_.vsm_child" / "_.index").read_text().splitlines()[0]
    name = sha256(bytes(varnish.workdir.resolve())).hexdigest()[:16]
    script = Path(__file__).with_name("state-1.sql").read_text().replace("CHILD", child)
    with closing(sqlite3.connect(tmp_path / f"{name}.sqlite")) as database:
        database.executescript(script)
    with varnish.attached("--policy", "adaptive") as sidecar:
        assert (sidecar.metric("stored_objects"), sidecar.metric("stored_bytes")) == (3, 31_122)
        assert sidecar.purge("https://a.example/b").body == b"Purged 1.\n"
    assert "warning" not in sidecar.said


def test_an_object_from_before_the_log_is_found_by_its_hit(any_form):
    varnish = any_form
    varnish.origin.objects["/old"] = 90_000, {"Age": "60"}
    varnish.get("/old")
    varnish.wipe_log()
    with varnish.attached(*SMALL) as sidecar:
        assert varnish.get("/old", {"Range": "bytes=0-9"}).hit
        wait_for(lambda: varnish.size() <= 50_000)
        assert sidecar.metric("lru_fill_bytes_total") == 0


def test_carries_on_after_an_overrun_or_the_loss_of_varnishlog(varnish):
    with varnish.attached(*SMALL) as sidecar:
        os.kill(stopped := follower(sidecar), signal.SIGSTOP)
        varnish.wipe_log()
        varnish.hits("bcdefg")
        os.kill(stopped, signal.SIGCONT)
        wait_for(lambda: "too far behind" in sidecar.said)
        wait_for(lambda: varnish.get("/filler") and varnish.size() <= 50_000)
        os.kill(stopped, signal.SIGKILL)
        wait_for(lambda: "varnishlog has exited" in sidecar.said)
        assert evicts(varnish, sidecar, "h")
        last = Path(f"/proc/{follower(sidecar)}/cmdline")
        sidecar.process.kill()
    wait_for(lambda: not subprocess.run(["cat", last], capture_output=True).stdout)


def test_a_dry_run_is_ready_only_once_a_slow_varnishlog_follows(varnish, tmp_path, monkeypatch):
    real, slow = program("varnishlog", "varnish"), tmp_path / "varnishlog"
    slow.write_text(f'#!/bin/sh\ncase "$*" in *-d) ;; *) sleep 0.5 ;; esac\nexec {real} "$@"\n')
    slow.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    with varnish.attached("--dry-run") as sidecar:
        varnish.get("/a")
        wait_for(lambda: sidecar.metric("requests_total") == 1)


def test_may_start_before_varnish_and_outlive_its_child(varnish):
    varnish.stop()
    with varnish.attached(*SMALL) as sidecar:
        assert b"no Varnish" in health(sidecar).body
        varnish.start()
        varnish.hits("abcdefgh")  # Most likely before the log is followed.
        wait_for(lambda: varnish.size() <= 50_000)
        varnish.origin.objects["/star"] = hinted(3600, 45_000)
        varnish.get("/star")
        wait_for(lambda: sidecar.metric("stored_bytes") > 45_000)
        varnish.restart_child()
        wait_for(lambda: sidecar.metric("stored_bytes") == 0)
        assert evicts(varnish, sidecar, "i")


def test_a_wrong_token_or_server_or_a_second_process_is_an_error(varnish, monkeypatch, capsys):
    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", "another")
    for options, message in [
        ([], "has another SOCIALCACHE_PURGE_TOKEN"),
        (["--listen", f"{HOST}:{varnish.origin.server_port}"], "is not a Varnish with the VCL"),
    ]:
        assert main([*varnish.command, *options]) == 2
        assert message in capsys.readouterr().err
    with varnish.attached():
        assert main(varnish.command) == 2
    assert "already following" in capsys.readouterr().err


def test_a_file_is_counted_in_pages_and_the_whole_vcl_needs_no_module(tmp_path):
    [installed] = Path("/usr/lib").glob("*/varnish/vmods")
    for name in ("libvmod_std.so", "libvmod_blob.so"):
        (tmp_path / name).symlink_to(installed / name)
    setup = {"storage": f"file,{tmp_path}/storage,10m", "parameters": [f"vmod_path={tmp_path}"]}
    with Varnish(tmp_path, *SMALL, **setup) as varnish, varnish.attached() as sidecar:
        sidecar.fill(varnish, range(20))
        wait_for(lambda: sidecar.metric("stored_bytes") == varnish.size() == 6 * 8192)


def test_storage_with_no_limit_needs_a_capacity(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", TOKEN)
    with Varnish(tmp_path, storage="") as varnish:
        assert main(varnish.command) == 2
    assert "no limit, so give --capacity" in capsys.readouterr().err
