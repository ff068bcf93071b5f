import hashlib

import pytest

from socialcache_adapters.http.fields import Fields
from socialcache_adapters.http.messages import Response
from socialcache_adapters.http.upload import vouched
from tests.adapters.proxy.servers import vouch

from .heads import request

DIGEST = hashlib.sha256(b"body").digest()


def judge(changes, *lines, method="POST", status=201):
    reply = {name: value for name, value in (vouch(b"body", "/b") | changes).items() if value}
    return vouched(
        request(*lines, method=method), Response(status, Fields(reply.items())), DIGEST, 4
    )


def test_the_stored_fields_are_the_origins_alone():
    extra = {"Content-Type": "application/json", "Social-Stored-Content-Length": "9"}
    view, stored = judge(extra, "Content-Type: text/html", "Content-Encoding: gzip")
    assert (view.method, view.url) == ("GET", "site.test/b")
    assert stored.fields.names == ["repr-digest", "content-type", "cache-control", "content-length"]
    assert (stored.fields.get("content-type"), stored.length) == ("image/png", 4)


@pytest.mark.parametrize(
    "changes",
    [
        {"Location": None},
        {"Location": "http://other.test/b"},
        {"Social-Stored-Content-Type": None},
        {"Social-Stored-Cache-Control": None},
        {"Social-Stored-Vary": "Accept"},
        *({"Social-Stored-Repr-Digest": text} for text in (None, "sha-256", "md5=:YQ==:", "é")),
        vouch(b"other", "/b"),
    ],
)
def test_a_reply_that_proves_too_little_vouches_for_nothing(changes):
    assert judge(changes) is None


@pytest.mark.parametrize("status", [202, 303, 400])
def test_an_upload_that_was_not_accepted_is_not_vouched_for(status):
    assert judge({}, status=status) is None


def test_a_put_needs_no_location():
    assert judge({"Location": None}, method="PUT", status=204)[0].url == "site.test/a"
