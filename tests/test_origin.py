import asyncio
import hashlib
import time
from urllib.parse import unquote

import pytest

from socialcache import header
from socialcache.origin import ASGIHints, WSGIHints, vouch
from socialcache_adapters.http.fields import Fields
from socialcache_adapters.http.messages import Request, Response
from socialcache_adapters.http.upload import vouched

HINT = "p=1064.0, t=1000"


def through_wsgi(hints, method, target, sent, status, headers):
    path, _, query = target.partition("?")
    environ = {"REQUEST_METHOD": method, "PATH_INFO": unquote(path, "latin-1")}
    environ |= {"QUERY_STRING": query} | ({"HTTP_SOCIAL_PRIORITY": sent} if sent else {})
    answer = []

    def app(environ, start_response):
        start_response(f"{status} Reason", headers)
        return [b"body"]

    assert WSGIHints(app, hints)(environ, lambda _, lines: answer.extend(lines)) == [b"body"]
    return answer


def through_asgi(hints, method, target, sent, status, headers):
    path, _, query = target.partition("?")
    scope = {"type": "http", "method": method, "path": unquote(path)}
    scope["query_string"] = query.encode()
    scope["headers"] = [(b"social-priority", sent.encode())] if sent else []
    messages = []

    async def app(scope, receive, send):
        lines = ((name.lower().encode(), value.encode()) for name, value in headers)
        await send({"type": "http.response.start", "status": status, "headers": lines})
        await send({"type": "http.response.body", "body": b"body"})

    async def send(message):
        messages.append(message)

    asyncio.run(ASGIHints(app, hints)(scope, None, send))
    assert messages[1]["body"] == b"body"
    return [(name.decode(), value.decode()) for name, value in messages[0]["headers"]]


@pytest.fixture(params=[through_wsgi, through_asgi])
def ask(request):
    """Make a request that the application answers as told, and return the answer's priority."""
    hints = {}

    def ask(method, target, sent=None, status=200, location=None, own=None):
        given = {"Location": location, header.NAME: own, "Server": "app"}
        headers = [(name, value) for name, value in given.items() if value]
        answer = request.param(hints, method, target, sent, status, headers)
        assert [value for _, value in answer[: len(headers)]] == [value for _, value in headers]
        (priority,) = [value for name, value in answer if name.title() == header.NAME] or [None]
        return priority

    return ask


@pytest.mark.parametrize(
    ("location", "target"),
    [
        ("/media/7", "/media/7"),
        ("7", "/api/7"),
        ("https://cdn.example/media/7", "/media/7"),
        ("/media/caf%c3%a9%20%3F.jpg", "/media/caf%C3%A9%20%3f.jpg"),
        ("/media?id=7", "/media?id=7"),
        ("/media/7", "/media/7?width=100"),
    ],
)
def test_an_uploads_priority_comes_back_with_its_media(ask, location, target):
    assert ask("POST", "/api/upload", HINT, 201, location) == HINT
    assert ask("GET", target) == ask("HEAD", target) == ask("GET", target, status=304) == HINT
    assert ask("GET", target, status=404) is None
    assert ask("GET", "/media?id=8") is ask("GET", "/api/upload") is None


def test_a_put_needs_no_location_and_a_delete_forgets(ask):
    ask("PUT", "/a", HINT, 204)
    ask("DELETE", "/a", status=403)
    assert ask("GET", "/a") == HINT
    ask("DELETE", "/a", status=204)
    assert ask("GET", "/a") is None


@pytest.mark.parametrize(
    ("method", "sent", "status", "location"),
    [
        ("POST", HINT, 403, "/a"),
        ("POST", HINT, 303, "/a"),
        ("POST", HINT, 200, None),
        ("GET", HINT, 200, "/a"),
        ("OPTIONS", HINT, 200, "/a"),
        ("PUT", "p=soon", 201, "/a"),
    ],
)
def test_only_a_sound_priority_on_an_accepted_upload_is_kept(ask, method, sent, status, location):
    assert ask(method, "/a", sent, status, location) is None
    assert ask("GET", "/a") is None


def test_the_applications_own_priority_wins(ask):
    own = header.encode(2, 5)
    assert ask("PUT", "/a", HINT, own=own) == ask("GET", "/a") == own
    assert ask("GET", "/a", own=HINT) == HINT


def test_a_clients_header_is_cut_down_to_a_rung_and_a_past_time(ask):
    assert ask("PUT", "/a", 'p=1061.234, t=1000, user="ann"') == HINT
    boost, posted = header.decode(ask("PUT", "/a", "p=90000000064, t=90000000000"))
    assert boost == 64
    assert time.time() - 60 < posted <= time.time()


def test_other_asgi_scopes_pass_through():
    seen = []

    async def app(*arguments):
        seen.append(arguments)

    asyncio.run(ASGIHints(app, {})({"type": "lifespan"}, "receive", "send"))
    assert seen == [({"type": "lifespan"}, "receive", "send")]


def test_a_proxy_accepts_the_voucher_for_those_bytes_alone():
    media = {"Content-Type": "image/png", "Cache-Control": "max-age=60", "ETag": '"1"'}
    upload = Request("PUT", "http", "site", "/a", Fields([]), has_body=True)
    reply = Response(201, Fields(vouch(b"png", media).items()))
    _, stored = vouched(upload, reply, hashlib.sha256(b"png").digest(), 3)
    assert {name: stored.fields.get(name.lower()) for name in media} == media
    assert vouched(upload, reply, hashlib.sha256(b"gif").digest(), 3) is None


def test_a_voucher_needs_a_type_and_a_lifetime():
    with pytest.raises(ValueError, match="Cache-Control"):
        vouch(b"", {"content-type": "image/png"})
