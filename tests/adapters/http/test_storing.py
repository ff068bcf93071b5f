"""The cases of RFC 9111 and RFC 9213 that http-cache-tests 0.4.5 lacks or reads otherwise."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from socialcache_adapters.http.conditional import select
from socialcache_adapters.http.fields import Fields, parse_date
from socialcache_adapters.http.messages import Response
from socialcache_adapters.http.storing import invalidated, restored, to_store

from .heads import NOW, date, request, response

HOUR = "Cache-Control: max-age=3600"


def keep(*lines, asked=(), status=200):
    return to_store(request(*asked), response(*lines, status=status), NOW, NOW)


@pytest.mark.parametrize(
    ("lines", "lifetime"),
    [
        (["Cache-Control: no-store", "CDN-Cache-Control: max-age=5"], 5),
        ([HOUR, "CDN-Cache-Control: private"], None),
        ([HOUR, "CDN-Cache-Control: no-cache"], None),
        ([HOUR, 'CDN-Cache-Control: max-age="5"'], 3600),
        ([HOUR, "CDN-Cache-Control: max-age=5, &&"], 3600),
        ([HOUR, "CDN-Cache-Control: max-age=5, no-store=?0"], 5),
        ([f"Expires: {date(60)}", "CDN-Cache-Control: max-age=0"], None),
        (["Cache-Control: max-age=5, max-age=9"], 5),
        (["Cache-Control: max-age=" + "9" * 5000], 2**31),
        (["Cache-Control: max-age=²"], None),
        (["Cache-Control: private; max-age=0", f"Last-Modified: {date(-1000)}"], None),
        ([HOUR, "Cache-Control: public; No-Store"], None),
        (['Cache-Control: max-age=5, no-cache="a", no-cache'], None),
        (['Cache-Control: max-age=5, note=", private"'], 5),
        (['Cache-Control: max-age=5, note=", private'], None),
        (["Cache-Control: max-age=5, no-store, must-understand"], 5),
        ([f"Expires: {date(60)}"], 60),
        ([f"Expires: {date(60)}", f"Date: {date(-40)}"], 100),
        ([f"Expires: {date(60)}", f"Expires: {date(60)}"], None),
        ([f"Last-Modified: {date(-1000)}"], 100),
        ([f"Last-Modified: {date(-(10**8))}"], 86400),
        ([f"Last-Modified: {date(1000)}"], 0),
        (['ETag: "1"'], 0),
        ([], None),
    ],
)
def test_lifetime(lines, lifetime):
    stored = keep(*lines)
    assert (stored and stored.freshness.lifetime) == lifetime


@pytest.mark.parametrize("status", [206, 304, 412, 416])
def test_an_answer_to_one_requests_conditions_is_not_kept(status):
    assert keep(HOUR, status=status) is None


@pytest.mark.parametrize(
    ("lines", "age"),
    [
        *((["Age: " + text], 0) for text in ("abc", "-7200", "7200.0", "0, 7200")),
        (["Age: 7200", "Age: 0"], 7200),
        (["Age: 5", f"Date: {date(-101)}"], 100),
        (["Age: 5", f"Date: {date(100)}"], 5),
    ],
)
def test_age(lines, age):
    assert keep(HOUR, *lines).age(NOW) == age


def test_age_includes_the_wait_for_the_response():
    assert to_store(request(), response(HOUR, "Age: 5"), NOW - 2, NOW).age(NOW + 1) == 8


@pytest.mark.parametrize(
    ("given_", "asked", "age", "allowed"),
    [
        ("", "", 99, True),
        ("", "", 100, False),
        ("", "max-age=0", 0, False),
        ("", "max-age=50", 49, True),
        ("", "max-age=50", 51, False),
        ("", "min-fresh=50", 51, False),
        ("", "no-cache", 0, False),
        ("", "max-stale", 10**6, True),
        ("", "max-stale=10", 109, True),
        ("", "max-stale=10", 111, False),
        ("", "max-stale=x", 101, False),
        ("proxy-revalidate", "max-stale", 101, False),
    ],
)
def test_request_directives(given_, asked, age, allowed):
    terms = keep(f"Cache-Control: max-age=100, {given_}").freshness
    assert terms.allows(age, request(f"Cache-Control: {asked}").directives) == allowed


@pytest.mark.parametrize(
    ("text", "year"),
    [
        ("Thu, 18 AUG 2050 00:00:00 gmt", 2050),
        ("Thursday, 18-Aug-50 00:00:00 GMT", 2050),
        ("Sunday, 18-Aug-96 00:00:00 GMT", 1996),
        ("Thu Aug 18 00:00:00 2050", 2050),
        ("Thu, 18 Aug 2050 00:00:00 UTC", None),
        ("Thu, 18 Aug 2050 0:00:00 GMT", None),
        ("Thu, 31 Feb 2050 00:00:00 GMT", None),
        ("Thu, 18 Aug 0000 00:00:00 GMT", None),
    ],
)
def test_dates(text, year):
    assert parse_date(text, NOW) == {2050: 2544393600, 1996: 840326400, None: None}[year]


def test_an_empty_field_selects_another_variant_than_an_absent_one():
    stored = keep(HOUR, "Vary: Size", asked=["Size: "])
    assert stored.matches(request("Size: ")) and not stored.matches(request())


def test_no_credential_is_kept():
    lines = ("Cache-Control: public, max-age=5", "Vary: Authorization", "Set-Cookie: secret")
    assert "secret" not in repr(keep(*lines, asked=["Authorization: secret"]))


@pytest.mark.parametrize(
    ("location", "urls"),
    [
        ("b?c#d", {"site.test/b?c"}),
        ("https://SITE.test:443", {"site.test/"}),
        ("//other.test/b", set()),
        ("http://site.test:81/b", set()),
        ("http://site.test@other.test/b", set()),
        ("http://[", set()),
    ],
)
def test_invalidation_stays_on_the_host(location, urls):
    exchange = request(method="POST"), response(f"Location: {location}", status=303)
    assert invalidated(*exchange) == {"site.test/a", *urls}


NAMES = "Cache-Control CDN-Cache-Control Surrogate-Control Expires Date Age Vary ETag Last-Modified"
ASKED = "Cache-Control Range If-Range If-None-Match If-Modified-Since"
PIECES = ["max-age", "no-cache", "public", "bytes", *'=,;"\\-*( \xe9', "0", "5", date(5)]


def random_fields(names):
    values = st.lists(st.sampled_from(PIECES), max_size=6).map("".join)
    return st.lists(st.tuples(st.sampled_from(names.split()), values), max_size=6).map(Fields)


@given(random_fields(ASKED), random_fields(NAMES))
def test_any_fields_give_a_decision_that_survives_a_restart(asked, answered):
    get = request()._replace(fields=asked)
    answer = Response(200, Fields([*answered, ("Cache-Control", "max-age=5")]))
    _, start, stop = select(get, answer, 10, NOW)
    assert 0 <= start <= stop <= 10
    if stored := to_store(get, answer, NOW, NOW):
        again = restored(stored.url, stored.vary, stored.variant, 200, stored.head, stored.born)
        assert again.matches(get)
        assert list(again.response.fields) == list(stored.response.fields)
