"""What viewers of video cost: in bytes from the origin, in room, and in reads of the disk."""

import csv
import re
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest

from socialcache import header
from socialcache.slices import DEFAULT_SLICE

from .bucket import Video, playing
from .servers import FRESH, PATIENCE, Proxy, content, vouch, wait_for
from .test_slices import BODY, holds, part

FILM = content(2, 40_000_000)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@on_linux
def test_read_ahead_stays_within_a_few_slices_through_three_tiers(origin, path):
    with ExitStack() as stack:
        url = origin.url
        for flags in (["--inner"], ["--inner"], []):
            edge = stack.enter_context(Proxy(url, *flags))
            url = edge.url
        for start, watched in [(0, 100_000), (7_500_000, 9_000_000)]:
            film = origin.routes[f"{path}/{start}"] = Video(FILM)
            with playing(edge.port, f"{path}/{start}", {"Range": f"bytes={start}-"}) as response:
                assert response.read(watched) == FILM[start : start + watched]
                film.settled()
            assert film.settled() <= watched + 4 * DEFAULT_SLICE
        film = origin.routes[path] = Video(FILM)
        with playing(edge.port, path, {}) as response:
            response.read(100_000)
            film.settled()
        # The origin's own socket takes 4 MB of a download.
        assert film.settled() <= 14 * DEFAULT_SLICE
        wait_for(lambda: edge.metric("in_flight_bytes") == 0)


def test_the_start_of_a_film_larger_than_the_cache_is_kept(origin, path):
    film = origin.routes[path] = Video(FILM)
    origin.serve("/film", b"", vouch(FILM, "/film", **{"Social-Stored-ETag": '"1"'}), 201)
    with Proxy(origin.url, "--capacity", "10MB", "--policy", "lru") as proxy:
        for _ in range(3):
            assert part(proxy, path, "0-2999999").body == FILM[:3_000_000]
        wait_for(lambda: holds(proxy, path, f"0-{3 * DEFAULT_SLICE - 1}"))
        assert film.settled() == 3 * DEFAULT_SLICE
        assert proxy.get(path).body == FILM
        proxy.ask("PUT", "/film", body=FILM)
        assert part(proxy, "/film", "0-2999999").body == FILM[:3_000_000]
        assert len(origin.seen["/film"]) == 1


def test_large_fills_leave_room_for_images(origin, path):
    ended = threading.Event()

    def endless(request):
        request.start(FRESH, 32_000_000)
        ended.wait(PATIENCE)

    origin.routes["/endless"] = endless
    origin.serve(path, BODY)
    with Proxy(origin.url, "--capacity", "64MB") as proxy, playing(proxy.port, "/endless", {}):
        assert proxy.metric("in_flight_bytes") == 32_000_000
        assert [proxy.get(path).hit for _ in range(2)] == [False, True]
    ended.set()


@on_linux
@pytest.mark.parametrize("size", ["1MiB", "off"])
def test_a_seek_on_disk_reads_little_more_than_it_sends(origin, path, tmp_path, size):
    def bytes_read():
        return int(re.search(r"rchar: (\d+)", Path(f"/proc/{proxy.process.pid}/io").read_text())[1])

    origin.routes[path] = Video(FILM)
    with Proxy(origin.url, "--store", tmp_path, "--slice", size) as proxy:
        proxy.get(path)
        before = bytes_read()
        with playing(proxy.port, path, {"Range": "bytes=5000000-"}) as response:
            assert response.read(10) == FILM[5_000_000:5_000_010]
            assert "; hit" in response.headers["Cache-Status"]
            assert bytes_read() - before < 5_000_000


def test_slices_outlive_a_restart_and_a_new_slice_size_and_damage_costs_one(origin, path, tmp_path):
    video = origin.routes[path] = Video(BODY, {"Cache-Control": "max-age=10", "Age": "20"})
    with Proxy(origin.url, "--store", tmp_path, "--host", "a", "--slice", "100kB") as proxy:
        part(proxy, path, "0-199999")
        video.fields = FRESH
        part(proxy, path, "0-1")
    with Proxy(origin.url, "--store", tmp_path, "--host", "a", "--slice", "off") as proxy:
        wait_for(lambda: holds(proxy, path, "0-199999"))
        assert (proxy.get(path).body, video.sent) == (BODY, len(BODY))
        files = (
            file for file in tmp_path.glob("*/*") if file.read_bytes()[:9] == BODY[500_000:][:9]
        )
        next(files).write_bytes(b"damaged")
        assert (proxy.get(path).body, video.sent) == (BODY, len(BODY) + 100_000)


def test_each_slice_has_its_objects_hint_and_the_log_has_what_was_sent(origin, path, tmp_path):
    origin.routes["/boosted"] = Video(BODY, {**FRESH, header.NAME: header.encode(1000, 0)})
    origin.routes[path] = Video(FILM)
    flags = ("--policy", "socialcache", "--capacity", "6", "--slice", "100kB")
    with Proxy(origin.url, *flags, "--access-log", tmp_path / "log") as proxy:
        part(proxy, "/boosted", "50-299999")
        with playing(proxy.port, path, {"Range": "bytes=7-"}) as response:
            response.read(1_000_000)
        wait_for(lambda: (tmp_path / "log").read_text().count("\n") == 3)
        assert holds(proxy, "/boosted", "0-299999") and not holds(proxy, path, "7-8")
    boosted, left, _ = csv.DictReader((tmp_path / "log").read_text().splitlines())
    assert [boosted[name] for name in ("size", "offset", "length")] == ["1050000", "50", "299950"]
    assert left["offset"] == "7" and 1_000_000 <= int(left["length"]) < len(FILM) / 2
