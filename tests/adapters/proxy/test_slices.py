"""Large objects are fetched, shared, stored and evicted in slices."""

import gzip
import http.client
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate

import pytest

from .bucket import Video, playing
from .clock import Clock
from .servers import FRESH, PATIENCE, Proxy, content, vouch, wait_for

SLICE = 100_000
BODY = content(1, 1_050_000)


@pytest.fixture(scope="module")
def proxy(origin):
    flags = ("--name", "edge", "--policy", "lru", "--slice", "100kB", "--timeout", 600)
    with Clock() as clock, Proxy(origin.url, *flags, clock=clock) as node:
        yield node


@pytest.fixture
def video(origin, path):
    origin.routes[path] = Video(BODY)
    return origin.routes[path]


def part(proxy, path, span, **fields):
    return proxy.get(path, {"Range": f"bytes={span}", **fields})


def holds(proxy, path, span):
    return part(proxy, path, span, **{"Cache-Control": "only-if-cached"}).status == 206


@pytest.mark.parametrize(
    ("span", "first", "last", "asked"),
    [
        ("0-1", 0, 1, ["0-99999"]),
        ("199999-200000", 199_999, 200_000, ["100000-299999"]),
        ("950000-", 950_000, 1_049_999, ["900000-1099999"]),
        ("1000000-9999999", 1_000_000, 1_049_999, ["1000000-1199999"]),
        ("-10", 1_049_990, 1_049_999, ["0-99999", "1000000-1099999"]),
    ],
)
def test_a_range_pulls_the_slices_that_cover_it(proxy, path, video, span, first, last, asked):
    miss = part(proxy, path, span)
    wait_for(lambda: holds(proxy, path, span))
    hit = part(proxy, path, span)
    for reply in (miss, hit):
        assert (reply.status, reply.body) == (206, BODY[first : last + 1])
        assert reply.fields["Content-Range"] == f"bytes {first}-{last}/1050000"
    assert (miss.hit, hit.hit) == (False, True)
    assert video.ranges == [f"bytes={each}" for each in asked]


def test_a_download_takes_one_fetch_for_each_run_of_missing_slices(proxy, path, video):
    part(proxy, path, "400000-499999")
    assert [proxy.get(path).body for _ in range(2)] == [BODY, BODY]
    assert video.ranges[1:] == ["bytes=0-399999", "bytes=500000-1099999"]


def test_a_long_range_with_an_end_of_its_own_takes_two_fetches(proxy, path, video):
    assert part(proxy, path, "0-899999").body == BODY[:900_000]
    assert video.ranges == ["bytes=0-199999", "bytes=200000-899999"]


def test_a_range_does_not_carry_the_checksum_of_the_whole(proxy, path, video):
    video.fields = {**FRESH, "x-amz-checksum-crc32": "4AAr8A=="}
    assert "x-amz-checksum-crc32" in proxy.get(path).fields
    assert "x-amz-checksum-crc32" not in part(proxy, path, "0-9").fields


@pytest.mark.parametrize("size", [5, SLICE])
def test_an_image_costs_one_request_however_it_is_asked_for(origin, proxy, path, size):
    image = origin.routes[path] = Video(BODY[:size], {**FRESH, "ETag": None})
    for number, span in enumerate(["0-1", "0-", "-2"], 1):
        assert part(proxy, f"{path}?{span}", span).status == 206
        assert proxy.get(f"{path}?{span}").body == image.body
        assert len(image.ranges) == number


def test_head_conditions_and_a_range_past_the_end_need_no_slice(proxy, path, video):
    video.fields = {**FRESH, "Access-Control-Allow-Origin": "*", "CDN-Cache-Control": "max-age=99"}
    part(proxy, path, "500000-599999")
    head, refusal = proxy.ask("HEAD", path), part(proxy, path, "1050000-")
    assert (head.status, head.fields["Content-Length"], head.hit) == (200, "1050000", True)
    assert proxy.get(path, {"If-None-Match": video.tag}).status == 304
    assert (refusal.status, refusal.fields["Content-Range"]) == (416, "bytes */1050000")
    assert refusal.fields["Access-Control-Allow-Origin"] == "*" and refusal.fields["Date"]
    assert (
        refusal.fields["Cache-Control"] == "no-store" and "CDN-Cache-Control" not in refusal.fields
    )
    assert len(video.ranges) == 1


@pytest.mark.parametrize("span", ["250000-250009", "9000000-"])
def test_an_outdated_if_range_gets_the_whole_object(proxy, path, video, span):
    for _ in range(2):
        reply = part(proxy, path, span, **{"If-Range": '"old"'})
        assert (reply.status, reply.body) == (200, BODY)


def test_azures_unquoted_tag_joins_slices_and_satisfies_if_range(proxy, path, video):
    video.fields = {**FRESH, "ETag": "0x8D0123456789ABC"}
    part(proxy, path, "0-1")
    seek = part(proxy, path, "500000-599999", **{"If-Range": "0x8D0123456789ABC"})
    assert (seek.status, seek.body) == (206, BODY[500_000:600_000])
    assert video.ranges == ["bytes=0-99999", "bytes=500000-599999"]
    assert part(proxy, path, "0-1", **{"If-Range": "0x8D0123456789ABD"}).status == 200


def test_an_empty_object_and_a_cold_range_past_the_end(proxy, path, video):
    assert [part(proxy, path, span).status for span in ("9000000-", "1050000-")] == [416, 416]
    video.replace(b"")
    assert part(proxy, f"{path}?empty", "0-").status == 416
    assert [proxy.get(f"{path}?empty")[::2] for _ in range(2)] == [(200, b"")] * 2


@pytest.mark.parametrize(
    "fields",
    [
        {"ETag": None},
        {"ETag": 'W/"1"'},
        {"ETag": None, "Last-Modified": formatdate(time.time() + 9999, usegmt=True)},
        {"Content-Encoding": "gzip"},
    ],
)
def test_parts_that_cannot_be_joined_are_fetched_whole(proxy, path, video, fields):
    video.fields = FRESH | fields
    video.replace(body := gzip.compress(BODY))
    assert part(proxy, path, "10-19").body == body[10:20]
    wait_for(lambda: proxy.holds(path))
    video.replace(bytes(len(body)))
    assert proxy.get(path).body == body
    assert video.ranges == ["bytes=0-99999", None]


@pytest.mark.parametrize("tag", ['"1"', None])
def test_a_range_gets_206_although_the_whole_would_come_chunked(origin, proxy, path, video, tag):
    def route(request):
        if request.headers["Range"]:
            return video(request)
        request.start(FRESH)
        request.write(BODY)
        request.write(b"")

    origin.routes[path], video.fields = route, {**FRESH, "ETag": tag}
    assert [part(proxy, path, "0-1")[::2] for _ in range(2)] == [(206, BODY[:2])] * 2


def test_an_origin_that_ignores_range_is_asked_once(proxy, path, video):
    video.honours_ranges = False
    assert part(proxy, path, "650000-650009").body == BODY[650_000:650_010]
    wait_for(lambda: holds(proxy, path, "0-"))
    assert (proxy.get(path).body, len(video.ranges)) == (BODY, 1)


@pytest.mark.parametrize("flags", [["--inner"], ["--max-object", "1MB"]])
def test_a_tier_does_not_ask_such_an_origin_again_for_each_run(origin, path, video, flags):
    video.honours_ranges = False
    with (
        Proxy(origin.url, "--capacity", "1", "--slice", "100kB", *flags) as top,
        Proxy(top.url, "--slice", "100kB") as edge,
    ):
        assert part(edge, path, "150000-")[::2] == (206, BODY[150_000:])
    assert len(video.ranges) == 1


def test_a_private_video_is_passed_on_and_then_asked_for_as_it_is(proxy, path, video):
    video.fields = {"Cache-Control": "private"}
    assert [part(proxy, path, "50-350000").body for _ in range(2)] == [BODY[50:350_001]] * 2
    assert video.ranges[-1] == "bytes=50-350000" and not proxy.holds(path)


@pytest.mark.parametrize(
    ("stranger", "viewer"),
    [({"Authorization": "Bearer x"}, {"Cookie": "a=1"}), ({"X-Debug": "1"}, {})],
)
def test_one_clients_private_answer_stops_nobody_elses_slices(proxy, path, video, stranger, viewer):
    video.fields = {"Cache-Control": "private"}
    part(proxy, path, "0-99999", **stranger)
    video.fields = FRESH
    assert [part(proxy, path, "0-99999", **viewer).hit for _ in range(2)] == [False, True]


def test_a_range_that_upstream_refuses_to_have_changed_is_sent_as_it_came(origin, proxy, path):
    video = Video(BODY)
    origin.routes[path] = lambda request: (
        video(request) if request.headers["Range"] == "bytes=3-4" else request.reply(b"", {}, 403)
    )
    assert part(proxy, path, "3-4")[::2] == (206, BODY[3:5])


def test_a_replaced_object_starts_afresh_or_cuts_the_response_short(proxy, path, video):
    part(proxy, path, "0-99999")
    video.replace(second := content(2, len(BODY)))
    assert part(proxy, path, "200000-299999").fields["ETag"] == video.tag
    assert part(proxy, path, "0-299999").body == second[:300_000]
    video.replace(third := content(3, len(BODY)))
    with pytest.raises(http.client.IncompleteRead) as cut:
        proxy.get(path)
    assert second.startswith(cut.value.partial)
    assert proxy.get(path).body == third


def test_one_validation_and_one_purge_act_on_every_slice(proxy, path, video):
    video.fields = {"Cache-Control": "max-age=10", "Age": "20"}
    proxy.get(path)
    video.fields = FRESH
    assert part(proxy, path, "500000-500001").cache_status == "edge; fwd=stale; fwd-status=304"
    assert proxy.get(path).hit and video.sent == len(BODY)
    assert proxy.purge(path).body == b"Purged 1.\n"
    assert not any(holds(proxy, path, f"{at}-{at}") for at in range(0, len(BODY), SLICE))


@pytest.mark.parametrize("shared", [True, False])
def test_each_variant_has_its_own_slices(origin, proxy, path, shared):
    fields = {**FRESH, "Vary": "Size"} if shared else {"Cache-Control": "private"}
    videos = {size: Video(content(size, len(BODY)), fields | {"ETag": '"same"'}) for size in "ab"}
    origin.routes[path] = lambda asked: (time.sleep(0.1), videos[asked.headers["Size"]](asked))
    with ThreadPoolExecutor(2) as pool:
        bodies = pool.map(lambda size: part(proxy, path, "0-", Size=size).body, videos)
        assert [body == videos[size].body for size, body in zip(videos, bodies, strict=True)] == [
            True
        ] * 2
    assert [video.sent for video in videos.values()] == [len(BODY)] * 2


def test_a_crowd_pulls_each_slice_once(origin, proxy, path, video):
    origin.routes[path] = lambda request: (time.sleep(0.05), video(request))
    with ThreadPoolExecutor(20) as pool:
        bodies = pool.map(lambda _: part(proxy, path, "0-").body, range(20))
        assert list(bodies) == [BODY] * 20
    assert video.sent == len(BODY)


@pytest.mark.parametrize("status", [429, 503])
def test_a_crowd_shares_the_second_try_for_a_slice(origin, proxy, path, video, status):
    part(proxy, path, "0-99999")
    asked, gate = threading.Event(), threading.Event()
    crowd = threading.Barrier(11, timeout=PATIENCE)

    def route(request):
        if gate.is_set():
            time.sleep(0.2)
            return video(request)
        asked.set()
        gate.wait(PATIENCE)
        request.reply(b"", {}, status)

    def watch(_):
        with playing(proxy.port, path, {"Range": "bytes=0-199999"}) as response:
            start = response.read(SLICE)
            crowd.wait()
            return start + response.read()

    origin.routes[path] = route
    with ThreadPoolExecutor(10) as pool:
        bodies = pool.map(watch, range(10))
        crowd.wait()
        assert asked.wait(PATIENCE)
        gate.set()
        assert list(bodies) == [BODY[:200_000]] * 10
    assert len(origin.seen[path]) == 3


def test_a_fetch_that_breaks_off_is_resumed(proxy, path, video):
    video.cut_after = 250_000
    assert proxy.get(path).body == BODY


def test_a_seek_does_not_wait_for_a_download(origin, proxy, path, video):
    gate = threading.Event()

    def route(request):
        if request.headers["Range"]:
            return video(request)
        request.start({**FRESH, "ETag": video.tag}, len(BODY))
        gate.wait(2 * PATIENCE)

    origin.routes[path] = route
    with playing(proxy.port, path, {}):
        assert part(proxy, path, "900000-900009").body == BODY[900_000:900_010]
    gate.set()


@pytest.mark.parametrize("tagged", [True, False])
def test_a_large_upload_is_kept(origin, proxy, path, tagged):
    fields = vouch(BODY, path, **({"Social-Stored-ETag": '"1"'} if tagged else {}))
    origin.serve(path, b"", fields, 201)
    before = proxy.metric("stored_objects")
    assert proxy.ask("PUT", path, body=BODY).cache_status.endswith("; stored")
    assert proxy.metric("stored_objects") - before == (11 if tagged else 1)
    assert (proxy.get(path).body, len(origin.seen[path])) == (BODY, 1)


def test_a_long_range_from_afar_does_not_cost_a_round_trip_for_each_slice(origin, proxy, path):
    video = Video(content(4, 100 * SLICE))
    received = bytearray()

    def from_afar(request):
        wait_for(lambda: len(received) == video.sent)
        time.sleep(0.03)
        proxy.metric("requests_total", result="miss")  # By now it waits for this answer.
        proxy.skip(1)
        video(request)

    origin.routes[path] = from_afar
    with playing(proxy.port, path, {"Range": "bytes=0-"}) as response:
        while part := response.read(SLICE):
            received += part
    assert received == video.body
    assert len(video.ranges) < 20


@pytest.mark.parametrize("validator", ["ETag", "Last-Modified"])
def test_replicas_with_different_validators_cut_nothing_short(origin, proxy, path, validator):
    values = {
        "ETag": ['"a"', '"b"', '"c"'],
        "Last-Modified": [formatdate(seconds, usegmt=True) for seconds in (1e9, 1.1e9, 1.2e9)],
    }
    replicas = [Video(BODY, {**FRESH, "ETag": None, validator: each}) for each in values[validator]]
    turns, site = itertools.cycle(replicas), {"Host": f"{validator}.test"}
    for target in (path, f"{path}/another"):
        origin.routes[target] = lambda request: next(turns)(request)
        assert part(proxy, target, "0-", **site).body == BODY
    assert len(origin.seen[f"{path}/another"]) == 1
    assert "has replicas" in proxy.log()


def test_a_link_that_is_about_to_expire_is_used_one_last_time(origin, proxy, path):
    video, expired = Video(content(5, 100 * SLICE)), threading.Event()
    origin.routes[path] = lambda asked: (
        asked.reply(b"", {}, 403) if expired.is_set() else video(asked)
    )
    link = f"{path}?token=abcdef0123456789&expires={int(time.time()) + 200}"
    with playing(proxy.port, link, {"Range": "bytes=50-"}) as response:
        start = response.read(10)
        proxy.skip(190)
        wait_for(lambda: video.sent >= len(video.body))  # Although the viewer has paused.
        expired.set()
        assert start + response.read() == video.body[50:]


def test_a_link_with_time_to_spare_is_sliced(proxy, path, video):
    link = f"{path}?Expires={int(time.time()) + 3600}&Signature=0"
    assert part(proxy, link, "0-").body == BODY
    assert "bytes=200000-1099999" not in video.ranges and None not in video.ranges


def test_links_that_work_only_once_are_not_sliced_once_that_is_known(origin, proxy, path):
    video = Video(BODY)
    origin.routes[path] = lambda asked: (
        video(asked) if len(origin.seen[asked.path]) == 1 else asked.reply(b"", {}, 403)
    )
    with pytest.raises(http.client.IncompleteRead):
        part(proxy, f"{path}?once=1", "0-")
    assert part(proxy, f"{path}?once=2", "0-").body == BODY
    part(proxy, path, "0-9")
    assert video.ranges[-1] == "bytes=0-99999"
