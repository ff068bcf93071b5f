"""What holds for every host, with our real process beside the real server."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import pytest

from socialcache_adapters.http.hints import HINT_FIELDS
from tests.adapters.nginx.rig import Nginx
from tests.adapters.varnish.rig import Varnish

from .rig import HOST, ask, hinted, wait_for


@pytest.fixture(params=[Nginx, Varnish])
def cache(request, tmp_path):
    """A host with a capacity of 2 MB. Varnish has 8 MB of storage."""
    options = {"storage": "8m"} if request.param is Varnish else {}
    with request.param(tmp_path, "--capacity", "2MB", **options) as server:
        server.origin.usual_size = 100_000
        yield server


def settle(cache, sidecar, requests):
    wait_for(lambda: sidecar.metric("requests_total") >= requests and cache.size() <= 2_000_000)


def test_boosted_objects_outlive_ten_turnovers_and_a_restart(cache):
    stars = [f"star{number}" for number in range(len(HINT_FIELDS))]
    for star, name in zip(stars, HINT_FIELDS, strict=True):
        cache.origin.objects[f"/{star}"] = hinted(3600, 100_000, name=name)
    for run in "ab":
        with cache.attached("--policy", "socialcache") as sidecar:
            if run == "a":
                responses = [cache.get(f"/{star}") for star in stars * 2]
                assert not any(each.getheader(name) for each in responses for name in HINT_FIELDS)
                cache.get("/plain", hinted(3600)[1])  # A viewer's hint counts for nothing.
            for turnover in range(10):
                cache.hits(f"{run}{turnover}-{number}" for number in range(20))
                wait_for(lambda: cache.size() <= 4_000_000)
            settle(cache, sidecar, 200)
        assert sidecar.process.returncode == 0 and "warning" not in sidecar.said
    assert cache.hits([*stars, "b9-19", "b8-0", "plain"]) == [True] * 5 + [False] * 2


def test_a_crowd_on_an_object_that_is_turned_away_costs_one_fetch(cache):
    cache.origin.objects["/big"], cache.origin.delay = (300_000, {}), 0.2
    cache.origin.flowing.clear()
    viewers = [HTTPConnection(HOST, cache.port, timeout=60) for _ in range(30)]
    with cache.attached("--capacity", "200kB") as sidecar:
        for viewer in viewers:
            viewer.request("GET", "/big", headers={"Connection": "close"})
        responses = (viewer.getresponse() for viewer in viewers)
        if isinstance(cache, Varnish):  # It streams to all, where nginx has them wait for the end.
            responses = list(responses)
        cache.origin.flowing.set()
        assert {len(response.read()) for response in responses} == {300_000}
        wait_for(lambda: cache.size() == 0)
        assert cache.origin.fetches["/big"] == 1
        assert sidecar.metric("fill_bytes_total") == 300_000


@pytest.mark.parametrize("cache", [Nginx], indirect=True)  # Varnish's LRU has all its storage.
def test_a_dry_run_removes_nothing_and_reports_the_saving(cache):
    cache.origin.objects["/star"] = hinted(3600, 100_000)
    with cache.attached("--dry-run", "--policy", "socialcache", "--capacity", "500kB") as sidecar:
        cache.origin.objects["/private"] = 100_000, {"Cache-Control": "private"}
        cache.get("/private")
        sidecar.fill(cache, ["star", *"abcdef"])
        cache.hits(["star", *"abcdef"] * 2)
        # LRU misses all 21, and the policy all but the star's last two.
        wait_for(lambda: sidecar.metric("lru_fill_bytes_total") == 2_100_000)
        assert sidecar.metric("fill_bytes_total") == 1_900_000
        assert sidecar.purge("/*").status == 403
    assert "dry run, the saving over LRU: 9.5%" in sidecar.said.splitlines()[-1]
    assert all(cache.hits(["star", *"abcdef"]))


def test_admin_routes_and_purges(cache):
    odd = '/a/"\\E.%20[' + "x" * 600
    views = [(path, {}) for path in ("/a/1", "/a/1?x", "/a/12", odd, "/a.b", "/ab", "/b")]
    views += [("/a/1", {"Flavour": flavour}) for flavour in "xy"]
    cache.origin.objects["/a/1"] = 1000, {"Vary": "Flavour"}

    def misses():
        return [path for path, fields in views if not cache.get(path, fields).hit]

    with cache.attached() as sidecar:
        # One at a time, since a hit is unseen until nginx's new directory is watched.
        # The total is no guide: a new variant counts as a hit on the main file until it is stored.
        for result in ("miss", "hit"):
            name = f'requests_total{{result="{result}"}}'
            for count, view in enumerate(views, 1):
                assert cache.get(*view).hit == (result == "hit")
                wait_for(lambda: sidecar.metric(name) >= count)  # noqa: B023
        assert sidecar.metric("requests_total") == 18
        assert sidecar.metric('requests_total{result="hit"}') == 9
        assert sidecar.metric("capacity_bytes") == 2_000_000
        assert [ask(sidecar.admin, path).status for path in ("/health", "/")] == [200, 404]
        for fields in ({}, {"Authorization": "Bearer wrong"}):
            assert sidecar.purge("/*", fields).status == 401
        assert sidecar.purge("*").status == 400 and not misses()
        for target, gone in [
            ("/a/1", ["/a/1"] * 3),
            (odd, [odd]),
            ("/a.*", ["/a.b"]),
            (odd[:11] + "*", [odd]),
            ("/a/*", ["/a/1", "/a/1?x", "/a/12", odd, "/a/1", "/a/1"]),
        ]:
            assert sidecar.purge(target).status == 200
            assert misses() == gone


def test_viewers_do_not_notice_the_process_being_stopped_or_killed(cache):
    done, served = threading.Event(), []

    def view(viewer):
        for number in range(10**6):
            response = ask(cache.port, f"/{viewer}/{number * number % 23}")
            served.append((response.status, len(response.body)))
            if done.is_set():
                return

    def serves(count):
        goal = len(served) + count
        wait_for(lambda: len(served) >= goal or any(viewer.done() for viewer in viewers))

    with ThreadPoolExecutor(3) as pool:
        viewers = [pool.submit(view, viewer) for viewer in range(3)]
        try:
            for moment in (0, 100):
                with cache.attached("--capacity", "500kB") as sidecar:
                    serves(moment)
                    sidecar.process.send_signal(signal.SIGSTOP)
                    serves(30)
                    sidecar.process.kill()
                serves(30)
        finally:
            done.set()
    assert [viewer.result() for viewer in viewers] == [None] * 3
    assert set(served) == {(200, 100_000)}
