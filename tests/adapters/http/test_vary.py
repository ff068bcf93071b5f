import pytest

from socialcache_adapters.http.messages import Destination
from socialcache_adapters.http.storing import restored, to_store
from socialcache_adapters.http.vary import variant

from .heads import NOW, request, response


def keep(asked, *answered):
    return to_store(request(*asked), response("Cache-Control: max-age=9", *answered), NOW, NOW)


OBEYED = """
Forwarded X-Forwarded-Ssl X-Forwarded-Protocol X-Forwarded-Server X_Forwarded_Host X-Host
SCRIPT_NAME PATH_INFO Script-Name Front-End-Https X-Url-Scheme X-HTTP-Method X-Method-Override Proxy
X-Sendfile-Type X-Accel-Mapping CloudFront-Forwarded-Proto X-Ms-Range X-Not-Invented-Yet Origin"""
UNIQUE = """X-Forwarded-For X-Real-IP X-Request-ID X-Amzn-Trace-Id X-B3-SpanId X-Varnish Traceparent
User-Agent Referer Sec-Fetch-Dest Accept Via CF-Ray X-Playback-Session-Id X-Client-Port CMCD-Request
CMCD-Session Social-Timeout"""
IMAGE = "Content-Type: image/jpeg"


@pytest.mark.parametrize("name", OBEYED.split())
def test_a_field_that_an_origin_may_obey_selects_a_variant(name):
    line = f"{name}: host=elsewhere.test"
    assert keep([line]).matches(request(line))
    assert not keep([line]).matches(request())
    assert not keep([]).matches(request(line))


@pytest.mark.parametrize("name", UNIQUE.split())
def test_a_field_that_differs_for_each_client_selects_none_unless_vary_says_so(name):
    assert keep([f"{name}: 1"]).matches(request(f"{name}: 2"))
    assert not keep([f"{name}: 1"], f"Vary: {name}").matches(request(f"{name}: 2"))


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("X-Unique-ID", "7F000001:A2B4_7F000001:0050_0001", "7F000001:A2B6_7F000001:0050_0002"),
        ("X-Balancer", "0b1e7f52-6a0c-4f0e-9d53-2f1c", "c4d1a7aa-31f2-4c59-8e0b-77aa"),
        ("X-Queue-Start", "t=1800000000.123", "t=1800000001.456"),
        ("X-Azure-SocketIP", "192.0.2.1", "2001:db8::1"),
        ("X-ARR-LOG-ID", "QmFsYW5jZXJzIGFkZCB0aGVzZQ==", "abcdefghijABCDEFGHIJkl"),
        ("x_lb_id", "40001", "40002"),
        ("X-Connection-Requests", "1", "2"),
    ],
)
def test_an_id_splits_no_media_and_has_no_say_over_those_without_it(name, first, second):
    mine, yours = f"{name}: {first}", request(f"{name}: {second}")
    assert keep([mine], IMAGE).matches(yours)
    assert variant(request(mine), ()) == variant(yours, ())
    assert not keep([mine], IMAGE).matches(request())
    assert not keep([mine], IMAGE).matches(request(f"{name}: elsewhere.test"))
    assert not keep([mine], IMAGE, f"Vary: {name}").matches(yours)
    page = keep([mine], "Content-Type: text/html")
    assert (page.matches(request(mine)), page.matches(yours)) == (True, False)
    moved = response("Cache-Control: max-age=9", IMAGE, status=301)
    assert not to_store(request(mine), moved, NOW, NOW).matches(yours)


@pytest.mark.parametrize("name", ["X-Session-Id", "X-Device-Id", "X-Viewer", "X-Ticket", "x_peer"])
@pytest.mark.parametrize("fetched_with", [["{}: 11111111"], ["{}: 11111111", "X-LB: 12345"], []])
def test_an_id_that_may_be_a_users_is_ignored_only_for_what_is_called_public(name, fetched_with):
    mine = [line.format(name) for line in fetched_with]
    yours = request(f"{name}: 22222222", *mine[1:])
    assert not keep(mine, IMAGE).matches(yours)
    assert not keep(mine).matches(yours)
    for directive in ("public", "s-maxage=9"):
        assert keep(mine, IMAGE, f"Cache-Control: {directive}").matches(yours)


def test_media_that_came_without_ids_serves_all_and_is_never_renewed_with_one():
    asked = request("X-Balancer: 123456789")
    assert keep([], IMAGE).matches(asked)
    assert "x-balancer" not in keep([], IMAGE).asking(asked).fields
    assert "x-balancer" in keep(["X-Balancer: 987654321"], IMAGE).asking(asked).fields
    assert not keep([], "Content-Type: application/json").matches(asked)


@pytest.mark.parametrize(
    "line",
    [
        "X-Forwarded-Host: 192.0.2.{}",
        "X-Forwarded-Port: 1844{}",
        "X-Original-URL: 12345{}.jpg?w=1",
        "Forwarded: host=192.0.2.{}",
        "X-Api-Key: 0123456789abcde{}",
        "X-Auth-Token: 0123456789abcde{}",
        "X-Tenant-Id: 0123456789abcde{}",
        "X-Uid: 1004{}",
        "X-Member-Id: 1004{}",
        "X-Amzn-Oidc-Identity: 1004{}",
        "X-Ms-Range: bytes=0-{}",
        "X-Unknown: site{}.example:8443",
        "X-Unknown: /other/{}",
        "X-Unknown: https://192.0.2.{}/",
        "X-Unknown: 10{}",
    ],
)
def test_what_routes_or_names_a_user_or_is_no_id_selects_media_by_its_value(line):
    stored = keep([line.format(1)], IMAGE, "Cache-Control: public")
    assert [stored.matches(request(line.format(n))) for n in (1, 2)] == [True, False]
    assert not keep([], IMAGE, "Cache-Control: public").matches(request(line.format(1)))


def test_each_destination_has_its_own_responses():
    one, two = (request()._replace(destination=Destination("http", "a", at)) for at in (1, 2))
    stored = to_store(one, response("Cache-Control: max-age=9"), NOW, NOW)
    assert [stored.matches(each) for each in (one, two, request())] == [True, False, False]


def test_a_forward_proxy_obeys_no_field_for_cdns_even_after_a_restart():
    asked = request()._replace(destination=Destination("http", "a", 1, is_foreign=True))
    answer = response("Cache-Control: max-age=9", "CDN-Cache-Control: max-age=999")
    stored = to_store(asked, answer, NOW, NOW)
    assert restored(*stored[:-1]).freshness.lifetime == stored.freshness.lifetime == 9
    assert "cdn-cache-control" in stored.response.fields


@pytest.mark.parametrize(
    ("first", "second", "shared"),
    [
        ("for=192.0.2.1", 'For="[2001:db8::1]:80", for=_hidden;by=a', True),
        ("for=192.0.2.1;proto=https", "for=192.0.2.2;proto=https", True),
        ("for=192.0.2.1;proto=https", "for=192.0.2.1;proto=http", False),
        ("for=a", 'for="a;host=elsewhere.test"', False),
        ("for=a;host=b, for=c", "for=a, host=b;for=c", False),
    ],
)
def test_the_addresses_in_forwarded_select_nothing(first, second, shared):
    assert keep([f"Forwarded: {first}"]).matches(request(f"Forwarded: {second}")) == shared


def test_a_response_for_every_origin_is_shared_by_all():
    assert keep([], "Access-Control-Allow-Origin: *").matches(request("Origin: https://a.test"))


OFFERS = ["", "identity", "GZIP", "br, gzip;q=0.5", "gzip;q=0, br", "*", "gzip, identity;q=0"]


@pytest.mark.parametrize(
    ("offered", "answered", "sharers"),
    [
        ("identity", "Content-Type: image/jpeg", OFFERS[:-1]),
        ("identity", "Content-Type: binary/octet-stream", OFFERS[:-1]),
        ("identity", "Content-Type: application/octet-stream", OFFERS[:-1]),
        ("gzip, br", "Content-Type: text/css", OFFERS[:-1]),
        ("identity", "Content-Type: text/css", ["", "identity", "gzip;q=0, br"]),
        ("gzip, zstd", "Content-Encoding: gzip", ["GZIP", "br, gzip;q=0.5", *OFFERS[-2:]]),
        ("identity", "Content-Encoding: gzip", ["identity"]),
    ],
)
def test_a_body_is_shared_by_all_who_accept_its_coding(offered, answered, sharers):
    stored = keep([f"Accept-Encoding: {offered}"], "Vary: Accept-Encoding", answered)
    assert [
        each for each in OFFERS if stored.matches(request(f"Accept-Encoding: {each}"))
    ] == sharers


def test_more_of_a_stored_body_is_asked_for_in_its_coding():
    stored = keep(["Accept-Encoding: gzip"], "Vary: Accept-Encoding", "Content-Encoding: gzip")
    assert (
        stored.asking(request("Accept-Encoding: br, gzip")).fields.get("accept-encoding") == "gzip"
    )


def test_a_variant_that_was_stored_by_its_spelling_still_matches():
    asked = request("Accept-Encoding: gzip", "X-Forwarded-Proto: https")
    old = "http:11d540178c497c7e04f7d057aed51a226297693f9be57f6cee4c327730762b92"
    assert variant(asked, ("accept-encoding",)) == old
    assert restored(asked.url, ["accept-encoding"], old, 200, "", NOW).matches(asked)
