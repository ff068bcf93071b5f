import base64
import json
import time
from datetime import UTC, datetime

import pytest

from socialcache_adapters.http.signed import expiry, is_signed, only_origin_may_answer
from socialcache_adapters.http.storing import invalidated

from .heads import NOW, request, response


def stamp(offset, form="%Y%m%dT%H%M%SZ"):
    return datetime.fromtimestamp(NOW + offset, UTC).strftime(form)


def policy(**more):
    terms = {"DateLessThan": {"AWS:EpochTime": NOW + 60}, **more}
    text = json.dumps(
        {"Statement": [{"Resource": "https://site.test/???>>>*", "Condition": terms}]}
    )
    return base64.b64encode(text.encode()).decode().translate(str.maketrans("+=/", "-_~"))


V4 = f"X-Amz-Date={stamp(-40)}&X-Amz-Expires=100&X-Amz-Signature=0"
AZURE = "%Y-%m-%dT%H%%3A%M%%3A%SZ"


@pytest.mark.parametrize(
    "query",
    [
        f"{V4}&X-Amz-SignedHeaders=host",
        f"{V4}&X-Amz-Expires=9999&X-Amz-Date={stamp(9999)}",
        V4.replace("Amz", "Goog"),
        V4.replace("X-Amz-", "x%2Dgoog-"),
        f"AWSAccessKeyId=a&Expires={NOW + 60}&Signature=0",
        f"GoogleAccessId=a&Expires={NOW + 60}&Signature=0",
        f"Expires={NOW + 60}&Signature=0&Key-Pair-Id=k",
        f"Policy={policy()}&Signature=0&Key-Pair-Id=k",
        f"sv=2022-11-02&se={stamp(60, AZURE)}&sig=0",
        f"sv=2022-11-02&se={stamp(60, '%Y-%m-%dT%H:%M:%S.0000000Z')}&sig=0",
        f"sv=2022-11-02&se=2099-01-01&ske={stamp(60, AZURE)}&sig=0",
    ],
)
def test_a_link_is_cached_until_it_expires(query):
    link = request(target=f"/a?{query}")
    assert is_signed(link)
    assert [only_origin_may_answer(link, NOW + at) for at in (59, 60)] == [False, True]


@pytest.mark.parametrize(
    "query",
    [
        f"{V4}&X-Amz-SignedHeaders=host%3Brange",
        "X-Amz-Expires=100&X-Amz-Signature=0",
        "Expires=soon&Signature=0",
        "Policy=W10_&Signature=0",
        f"Policy={policy(IpAddress={})}&Signature=0",
        "sv=2022-11-02&si=readers&sig=0",
        "sv=2022-11-02&se=2099-01-01&sip=192.0.2.1&sig=0",
        "sv=2025-07-05&se=2099-01-01&sduoid=a-user&sig=0",
        "sv=2026-04-06&se=2099-01-01&srh=range&sig=0",
    ],
)
def test_a_link_whose_terms_cannot_be_checked_goes_to_the_origin(query):
    assert only_origin_may_answer(request(target=f"/a?{query}"), NOW)


@pytest.mark.parametrize(
    ("line", "passes"),
    [
        ("Authorization: AWS4-HMAC-SHA256 SignedHeaders=host;range", True),
        ("Authorization: GOOG4-RSA-SHA256 SignedHeaders=host", True),
        ("Authorization: SharedKey account:0", True),
        ("Cookie: CloudFront-Expires=1; CloudFront-Signature=0", True),
        ('Signature-Input: a=("@path" "if-none-match")', True),
        ('Signature: headers="(request-target) host date"', False),
    ],
)
def test_a_signature_in_a_field(line, passes):
    assert is_signed(request(line))
    assert only_origin_may_answer(request(line), NOW) == passes


@pytest.mark.parametrize("query", ["", "?expires=1", "?sig=thumbnail", "?se=1&policy=x"])
def test_other_queries_are_not_signed(query):
    assert not only_origin_may_answer(request(target=f"/a{query}"), NOW)


@pytest.mark.parametrize(
    "form", ["?AWSAccessKeyId=a&Expires={}&Signature=0", "?st=0&e={}", "?hdnts=exp={}~hmac=0"]
)
def test_any_vendors_expiry_is_read(form):
    end = int(time.time()) + 1000
    assert expiry(request(target="/1500000000.jpg" + form.format(end))) == end
    assert expiry(request(target="/1500000000.jpg")) is None


def test_an_upload_by_a_link_replaces_the_public_object():
    assert "site.test/a" in invalidated(request(method="PUT", target=f"/a?{V4}"), response())
