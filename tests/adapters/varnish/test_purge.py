"""Purges: sent to Varnish, to the running process, and by the command."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from socialcache.cli import main
from tests.adapters.sidecar.rig import AUTHORIZED, HOST, TOKEN, ask, free_port, wait_for

from .rig import follower
from .test_guest import SHOP, shop

A, B = {"Host": "a.example"}, {"Host": "b.example"}


def test_only_the_token_purges_and_an_address_names_every_site(any_form):
    varnish, paths = any_form, ["/a", "/ab", "/b/1", '/b/"\\E(', "/c/b/1"]

    def misses():
        return [path for path in paths if not varnish.get(path, A).hit]

    assert misses() == paths
    forged = {f"SocialCache-{name}": "1" for name in ("Key", "Evict", "Purge")}
    for token in ("", f"{TOKEN}x"):
        fields = forged | {"Authorization": f"Bearer {token}"}
        assert [varnish.get(path, fields, "PURGE").status for path in ("/a", "/*")] == [401] * 2
    assert not misses() and "socialcache" not in str(varnish.get("/a", A).headers).lower()
    for target, gone in [("/a", ["/a"]), (paths[3], paths[3:4]), ("/b/*", paths[2:4])]:
        assert varnish.get(target, AUTHORIZED, "PURGE").reason == "Purged"
        assert misses() == gone
    with varnish.attached() as sidecar:
        assert sidecar.purge("/a*").body == b"Purged 2.\n" and misses() == ["/a", "/ab"]


def test_takes_a_url_as_viewers_know_it_and_leaves_other_sites(varnish, capsys):
    views = [("/p?x=1&y=2", A), ("/p?x=1&y=2", A | {"Cookie": "1"}), ("/q", A), ("/p?x=1&y=2", B)]

    def hits():
        return [varnish.get(*view).hit for view in views]

    varnish.use(varnish.own(SHOP))
    varnish.answer = shop
    hits()
    varnish.wipe_log()
    with varnish.attached() as sidecar:  # It has seen none of them.
        assert sidecar.purge("/p?y=2&x=1", AUTHORIZED | A).status == 200
        assert hits() == [False, False, True, True]
        wait_for(lambda: sidecar.metric("stored_objects") == 4)
        assert main([*varnish.command, "--purge", "https://A.example/*"]) == 0
        assert capsys.readouterr() == ("Purged 3.\n", "")
        assert hits() == [False, False, False, True]

        wait_for(lambda: sidecar.metric("stored_objects") == 4)
        assert main([*varnish.command, "--purge", "https://www.a.example/q"]) == 1
        assert "for example, 'a.example/q'" in capsys.readouterr().err
        assert b"301" in sidecar.purge("http://old.example/q").body
        assert all(hits()) and ask(sidecar.admin, "/health").status == 200


def test_counts_what_varnish_has_logged_and_the_process_has_not_read(varnish):
    with varnish.attached() as sidecar, ThreadPoolExecutor(1) as pool:
        os.kill(stopped := follower(sidecar), signal.SIGSTOP)
        varnish.get("/a", A)
        wait_for(lambda: "BereqAcct" in varnish.tool("varnishlog", "-d", "-b"))
        purge = pool.submit(sidecar.purge, "https://a.example/a")
        time.sleep(0.2)  # A purge that did not wait for the log would be over by now.
        os.kill(stopped, signal.SIGCONT)
        assert purge.result().body == b"Purged 1.\n"


def test_takes_an_object_that_vcl_hash_finds_by_another_spelling(varnish):
    own = r'sub vcl_hash { hash_data(regsub(req.url, "\?.*", "")); return (lookup); }'
    varnish.use(varnish.own(own))
    assert varnish.hits(["a?1", "a?2"]) == [False, True]
    assert varnish.get("/a", AUTHORIZED | A, "PURGE").status == 200
    assert varnish.hits(["a?2"]) == [False]


PAYWALL = """
sub vcl_recv {
    if (req.restarts == 0) {
        set req.http.Wanted = req.url;
        set req.url = "/may-view";
        return (pass);
    }
}
sub vcl_deliver {
    if (req.url == "/may-view") {
        set req.url = req.http.Wanted;
        return (restart);
    }
}
"""


def test_finds_a_url_that_the_vcl_looks_up_only_after_another(varnish, monkeypatch, capsys):
    def fetches():
        varnish.hits("ab")
        return [varnish.origin.fetches[path] for path in ("/a", "/b")]

    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", TOKEN)
    varnish.use(varnish.own(PAYWALL))
    assert fetches() == fetches() == [1, 1]
    assert main([*varnish.command, "--purge", "/a"]) == 0
    assert fetches() == [2, 1]
    with varnish.attached() as sidecar:
        varnish.get("/c")
        wait_for(lambda: sidecar.metric("upstream_bytes_total"))
        assert sidecar.purge("/c").body == b"Purged 1.\n"
    assert main([*varnish.command, "--purge", "/b*"]) == 1
    assert "into '/may-view', which is no longer a prefix" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["lines", "whole"])
def test_takes_a_stored_error_page(varnish, form):
    own = """
    sub vcl_backend_response { return (error(404)); }
    sub vcl_backend_error { set beresp.ttl = 1h; }
    """
    varnish.use(getattr(varnish, form)() + own)
    assert varnish.hits("aa") == [False, True]
    assert "socialcache" not in str(varnish.get("/a").headers).lower()
    assert varnish.get("/*", AUTHORIZED, "PURGE").status == 200
    assert varnish.hits("a") == [False]


def test_with_no_process_the_command_asks_varnish(varnish, monkeypatch, capsys):
    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", TOKEN)
    varnish.hits(["a/1", "a/2", "b"])
    assert main([*varnish.command, "--purge", "/a/*"]) == 0
    assert "no running process" in capsys.readouterr().err
    with varnish.attached() as sidecar:
        assert sidecar.metric("stored_objects") == 1
    assert varnish.hits(["a/1", "b"]) == [False, True]


def test_a_prefix_fails_if_the_vcl_adds_to_its_end(varnish, monkeypatch, capsys):
    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", TOKEN)
    varnish.use(varnish.own('sub vcl_recv { if (req.url !~ "/$") { set req.url += "/"; } }'))
    assert main([*varnish.command, "--purge", "/a/*"]) == 1
    assert "'/a/*/'" in capsys.readouterr().err


def test_the_command_names_a_varnish_that_is_down(monkeypatch, capsys):
    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", TOKEN)
    address = f"{HOST}:{free_port()}"
    assert main(["varnish", "--listen", address, "--purge", "/a"]) == 1
    assert f"{address}: Connection refused" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["lines", "whole"])
def test_covers_a_fetch_in_flight(varnish, form):
    asked, purged = threading.Semaphore(0), threading.Event()

    def answer(request):
        withdrawn = purged.is_set()
        asked.release()
        purged.wait(60)
        return (404, {}, b"") if withdrawn else (200, {}, b"old")

    varnish.use(getattr(varnish, form)())
    varnish.answer, paths = answer, ["/by-process", "/by-varnish", "/spared"]
    with varnish.attached() as sidecar, ThreadPoolExecutor(3) as pool:
        viewers = [pool.submit(ask, varnish.port, path) for path in paths]
        assert all(asked.acquire(timeout=60) for _ in paths)
        assert sidecar.purge("/by-process").status == 200
        assert varnish.get("/by-v*", AUTHORIZED, "PURGE").status == 200
        purged.set()
        assert [viewer.result().body for viewer in viewers] == [b"old"] * 3
        wait_for(lambda: [varnish.get(path).status for path in paths] == [404, 404, 200])


def test_objects_from_before_our_lines_go_or_the_purge_fails(varnish):
    varnish.use(varnish.own("", alone=True))
    for path in ("/a", "/b/1"):
        varnish.get(path, A)
    varnish.use(varnish.lines())
    with varnish.attached() as sidecar:
        assert sidecar.purge("/a").status == 200 and not varnish.get("/a", A).hit
        assert b"older than our lines" in sidecar.purge("/b/*").body
