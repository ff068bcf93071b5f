import io
import json
import random

import pytest

from socialcache.sim import read_trace, write_trace
from socialcache.sim.request import Uncacheable

from .samples import FORMATS, START, VISIT


def entries(url, sizes, status=200):
    return [VISIT[1]._replace(url=url, sent=size, size=size, status=status) for size in sizes]


def uncacheable(trace):
    return [r.key.removeprefix("a.example") for r in trace if isinstance(r, Uncacheable)]


@pytest.fixture
def judged(saved):
    """Return the URLs that are judged uncacheable in a log of these entries."""

    def judge(visit, kind="combined", **options):
        return set(uncacheable(read_trace(saved(FORMATS[kind].text(visit)), **options)))

    return judge


@pytest.mark.parametrize(
    ("url", "sizes", "cacheable"),
    [
        ("/feed", [900, 910, 870, 955], False),
        ("/feed.json?as=x.jpg", range(900, 950), False),
        ("/api/v1/me", [900] * 5, False),
        ("/about", [900] * 5, True),
        ("/compressed", [900, 300, 280] * 4, True),
        ("/edited", [900] * 5 + [950] * 5, True),
        ("/twice", [900, 300], True),
        ("/abandoned.MP4?v=2", range(1000, 9000, 1000), True),
        ("/api/files/1.jpg", [900], True),
        ("/download/7", range(10**6, 10**7, 10**6), True),
    ],
)
def test_a_url_is_judged_by_its_sizes_and_its_name(judged, url, sizes, cacheable):
    assert judged(entries(url, sizes)) == (set() if cacheable else {url})


def test_a_url_that_is_seldom_requested_is_judged_by_those_like_it(judged):
    visit = entries("/app/feed/1", range(900, 920)) + entries("/app/help/a", [700] * 4)
    rare = ["/app/feed/1?page=2", "/app/feed/77", "/app/help/b", "/contact"]
    visit += [entry for url in rare for entry in entries(url, [500])]
    assert judged(visit) == {"/app/feed/1", *rare[:2]}


def test_pages_that_are_compressed_and_chunked_in_many_ways_are_cacheable(judged):
    sizes = [size + framing for size in (9000, 2500, 2100) for framing in (0, 12)]
    rng = random.Random(0)
    visit = [entry for n in range(100) for entry in entries(f"/wiki/{n}", rng.choices(sizes, k=4))]
    assert judged(visit) == set()


def test_an_api_may_have_a_host_of_its_own(judged):
    visit = [entry._replace(host="api.a.example") for entry in entries("/v1/me", [900] * 5)]
    assert judged(visit, "host first") == {"api.a.example/v1/me"}


def test_a_flood_of_queries_that_never_repeat_is_uncacheable(judged):
    def flood(url, times=1):
        return [entry for n in range(300) for entry in entries(f"{url}{n}", [900] * times)]

    assert len(judged(flood("/feed?cursor="))) == 300
    assert not judged(flood("/search?q=", 2) + flood("/search?page=") + flood("/archive/"))


def test_headers_in_the_size_are_no_change(judged):
    visit = entries("/page", range(9000, 9200, 20)) + entries("/feed", range(9000, 19_000, 1000))
    assert judged(visit) == {"/page", "/feed"}
    assert judged(visit, "Application Load Balancer") == {"/feed"}
    assert judged(visit + entries("/page", [180], 304)) == {"/feed"}


def test_a_bucket_holds_only_files(judged):
    assert judged(entries("/api/latest", range(900, 920)), "S3") == set()


def test_the_user_overrules_the_log(judged):
    visit = entries("/api/a", [9]) + entries("/api/b", [9]) + entries("/cart/1.png", [9])
    assert judged(visit, "host first", cacheable="^/api/a", uncacheable="^/cart") == {
        "/api/b",
        "/cart/1.png",
    }
    assert judged(visit, cacheable=".") == set()


@pytest.mark.parametrize(
    ("field", "value", "cacheable"),
    [
        ("upstream_cache_status", "HIT", True),
        ("upstream_cache_status", "EXPIRED", True),
        ("upstream_cache_status", "BYPASS", False),
        ("response_state", "HITPASS", False),
        ("CacheCacheStatus", "dynamic", False),
        ("cacheable", "1", True),
        ("cacheable", "0", False),
        ("sent_http_cache_control", "Private, max-age=60", False),
        ("sent_http_cache_control", "no-store", False),
        ("sent_http_cache_control", "max-age=0, must-revalidate", False),
        ("sent_http_cache_control", "max-age=0, s-maxage=60", True),
        ("sent_http_cache_control", 'public, no-cache="set-cookie"', True),
        ("sent_http_content_type", "application/activity+json; charset=utf-8", False),
        ("sent_http_content_type", "image/webp", True),
    ],
)
def test_what_the_log_says_outranks_the_sizes(saved, field, value, cacheable):
    sizes = range(900, 905) if cacheable else [900] * 5
    lines = (json.dumps({"time": 1, "url": "/a", "bytes": n, field: value}) for n in sizes)
    assert uncacheable(read_trace(saved("\n".join(lines)))) == ([] if cacheable else ["/a"] * 5)


def test_a_cache_control_that_the_cache_s_hits_belie_says_nothing(saved):
    rows = ["/a,MISS,no-store", "/a,HIT,no-store", "/b,MISS,no-store", "/c,MISS,private"]
    rows += ["/d,HIT,public", "/api/e,MISS,public"]
    text = "time,size,url,cache_status,cache_control\n" + "".join(f"1,9,{row}\n" for row in rows)
    assert uncacheable(read_trace(saved(text))) == ["/c"]


def test_a_request_s_own_headers_say_nothing(saved):
    line = FORMATS["Caddy"].line(VISIT[1])
    line["request"]["headers"] |= {"Cache-Control": ["no-cache"]}
    assert uncacheable(read_trace(saved(json.dumps(line)))) == []
    assert uncacheable(read_trace(saved(f'{VISIT[1].combined} "max-age=0"'))) == []
    assert uncacheable(read_trace(saved(f'{VISIT[1].combined} "max-age=0, private"')))


@pytest.mark.parametrize(
    "layout", ["{status} {line}", '{line} "{status}"', "{line} cs={status} 0.1"]
)
def test_a_cache_status_is_found_in_an_access_log(saved, layout):
    visit = [("/a.jpg", "MISS"), ("/a.jpg", "HIT"), ("/a.jpg", "BYPASS"), ("/local.css", "-")]
    visit += [("/inbox", "MISS")] * 11 + [("/wiki/1", "MISS")] * 11 + [("/wiki/2", "HIT")]
    lines = (
        layout.format(status=status, line=entries(url, [900])[0].combined) for url, status in visit
    )
    found = uncacheable(read_trace(saved("\n".join(lines))))
    assert found == ["/a.jpg", "/local.css"] + ["/inbox"] * 11


def test_an_uncacheable_view_has_its_own_size_and_is_no_object(saved):
    visit = entries("/feed", [900, 910, 870, 955]) + entries("/a.jpg", [50])
    trace = read_trace(saved(FORMATS["combined"].text(visit)))
    assert (trace.contents.objects, trace.contents.object_bytes) == (1, 50)
    requests = list(trace)
    assert [(r.time, r.size, r.length) for r in requests] == [
        (START + 1, entry.sent, None) for entry in visit
    ]
    assert "4 views such as '/feed' seem uncacheable" in str(trace.reading)

    write_trace(requests, written := io.StringIO())
    again = list(read_trace(saved(written.getvalue())))
    assert again == requests and list(map(type, again)) == list(map(type, requests))
