"""What one client cannot do to another, and how a deleted post disappears."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from socialcache import header

from .servers import FRESH, PATIENCE, TOKEN, Proxy, content, vouch, wait_for

LONG_AGO = {"Last-Modified": "Wed, 01 Jan 2020 00:00:00 GMT"}


@pytest.mark.parametrize(
    ("asked", "answered"),
    [
        ({}, {"Cache-Control": "private, max-age=60"}),
        ({}, {"Cache-Control": "private", "Surrogate-Control": "max-age=60"}),
        ({}, {**LONG_AGO, "Set-Cookie": "id=1"}),
        ({"Authorization": "Basic YQ=="}, FRESH),
        ({"Cookie": "id=1"}, LONG_AGO),
        ({"Cookie": "id=1"}, {**FRESH, "Vary": "Cookie"}),
        ({"Cache-Control": "no-store"}, FRESH),
        ({"X-Forwarded-Host": "elsewhere.test"}, FRESH),
    ],
)
def test_a_personal_response_reaches_nobody_else(origin, proxy, path, asked, answered):
    origin.serve(path, b"mine", answered)
    assert proxy.get(path, asked).body == b"mine"
    origin.serve(path, b"yours", answered)
    assert proxy.get(path).body == b"yours"


@pytest.mark.parametrize(
    ("asked", "status"),
    [({"Referer": "a"}, 403), ({"Accept": "a/b"}, 406), ({"Cookie": "a"}, 400), ({}, 429)],
)
def test_one_clients_error_reaches_nobody_else(origin, proxy, path, asked, status):
    origin.serve(path, b"refused", FRESH, status)
    assert proxy.get(path, asked).status == status
    origin.serve(path, b"x")
    assert proxy.get(path).body == b"x"


def test_a_cookie_goes_only_to_the_client_that_it_was_made_for(origin, proxy, path):
    origin.serve(path, b"x", {**FRESH, "Set-Cookie": "id=1"})
    first, second = proxy.get(path), proxy.get(path)
    assert (first.fields["Set-Cookie"], second.fields["Set-Cookie"]) == ("id=1", None)
    assert second.hit


def test_a_field_that_the_origin_never_saw_selects_no_variant(origin, proxy, path):
    origin.routes[path] = lambda request: request.reply(
        request.headers.get("Size", "none").encode(), {**FRESH, "Vary": "Size"}
    )
    assert proxy.get(path, {"Size": "big", "Connection": "Size"}).body == b"none"
    assert proxy.get(path, {"Size": "big"}).body == b"big"


def test_a_get_with_a_body_is_not_stored(origin, proxy, path):
    origin.routes[path] = lambda request: request.reply(request.body())
    assert proxy.ask("GET", path, body=b"planted").body == b"planted"
    assert proxy.get(path).body == b""


@pytest.mark.parametrize(
    "rest",
    [
        b"/ HTTP/1.1\r\nHost: a/b",
        b"/ HTTP/1.1\r\nHost: a\r\nHost: b",
        b"/ HTTP/1.1\r\nHost: a\r\nNote: a\0b",
        b"/ HTTP/1.1\r\nHost: a\r\nNote: a\r\n b",
        b"/a#b HTTP/1.1\r\nHost: a",
        b"/\x7f HTTP/1.1\r\nHost: a",
    ],
)
@pytest.mark.parametrize("body", [b"\r\n", b"Content-Length: 1\r\n\r\nx"])
def test_a_malformed_request_is_refused(origin, proxy, rest, body):
    before = sum(map(len, origin.seen.values()))
    reply = proxy.raw(b"GET " + rest + b"\r\nConnection: close\r\n" + body)
    assert reply.startswith(b"HTTP/1.1 400 ")
    assert sum(map(len, origin.seen.values())) == before


def test_raw_bytes_in_a_target_are_escaped(origin, proxy):
    origin.serve("/%C3%A9", b"found")
    assert proxy.raw("GET /é HTTP/1.0\r\n\r\n".encode()).endswith(b"found")


@pytest.mark.parametrize("chunked", [False, True])
def test_an_upload_is_kept_with_the_origins_fields(origin, proxy, path, chunked):
    body = content(2, 1_000_000)
    origin.serve(path, b"{}", vouch(body, f"{path}/1", **{"Social-Stored-ETag": '"1"'}), 201)
    fields = {"Content-Type": "text/html", "Cache-Control": "max-age=1", "Authorization": "a"}
    reply = proxy.ask("POST", path, fields, iter([body]) if chunked else body)
    assert reply.cache_status == "edge; fwd=method; fwd-status=201; stored"
    view = proxy.get(f"{path}/1")
    assert (view.hit, view.body) == (True, body)
    assert (view.fields["Content-Type"], view.fields["ETag"]) == ("image/png", '"1"')


def test_a_browsers_upload_is_kept_for_viewers_who_come_by_the_same_route(origin, proxy, path):
    origin.serve(path, b"", vouch(b"x", f"{path}/1"), 201)
    route = {"X-Forwarded-Proto": "https"}
    proxy.ask("POST", path, {"Origin": "https://site.test", "X-CSRF-Token": "1", **route}, b"x")
    assert [proxy.get(f"{path}/1", fields).hit for fields in (route, {})] == [True, False]


def test_uploads_to_one_endpoint_at_once_are_all_kept(origin, proxy, path):
    together = threading.Barrier(3, timeout=PATIENCE)

    def route(request):
        body = request.body()
        together.wait()
        request.reply(b"", vouch(body, f"{path}/{body.decode()}"), 201)

    origin.routes[path] = route
    with ThreadPoolExecutor(3) as pool:
        pool.map(lambda name: proxy.ask("POST", path, body=name), "abc")
    assert all(proxy.holds(f"{path}/{name}") for name in "abc")


def test_an_upload_that_the_origin_changed_is_not_kept(origin, proxy, path):
    origin.serve(path, b"", vouch(b"cleaned", f"{path}/1"), 201)
    proxy.ask("POST", path, vouch(b"planted", f"{path}/1"), b"planted")
    assert not proxy.holds(f"{path}/1")


def test_the_hint_reaches_neither_a_viewer_nor_comes_from_one(origin, proxy, path):
    hint = {header.NAME: header.encode(60, 1000)}
    origin.serve(path, b"x", FRESH | hint)
    assert [proxy.get(path, hint).fields[header.NAME] for _ in range(2)] == [None, None]
    assert origin.seen[path][0][header.NAME] is None


def test_an_interim_response_carries_no_hint(origin, proxy, path):
    def route(request):
        request.wfile.write(b"HTTP/1.1 103 Early Hints\r\nSocial-Priority: p=5, t=1\r\n\r\n")
        request.reply(b"x")

    origin.routes[path] = route
    reply = proxy.raw(f"GET {path} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n".encode())
    assert reply.startswith(b"HTTP/1.1 103 ")
    assert b"Social-Priority" not in reply


def test_a_write_invalidates_although_its_client_has_left(origin, proxy, path):
    origin.serve(path, b"old")
    proxy.get(path)
    gone = threading.Event()
    origin.routes[path] = lambda request: (gone.wait(PATIENCE), request.reply(b"", {}))
    with proxy.connect() as client:
        client.request("DELETE", path)
        wait_for(lambda: len(origin.seen[path]) == 2)
    assert proxy.holds(path)
    gone.set()
    wait_for(lambda: not proxy.holds(path))


def test_purge_needs_the_token(origin, proxy, path):
    origin.serve(path, b"x", {**FRESH, "Vary": "Size"})
    for size in "ab":
        proxy.get(path, {"Size": size})
    for fields in [{}, {"Authorization": "Bearer é"}, {"Authorization": f"Basic {TOKEN}"}]:
        assert proxy.ask("PURGE", path, fields, b"body").status == 401
    assert [proxy.purge(path).body for _ in range(2)] == [b"Purged 2.\n", b"Purged 0.\n"]
    assert len(origin.seen[path]) == 2


def test_purge_is_off_without_a_token(origin, path):
    with Proxy(origin.url, token="") as proxy:
        assert proxy.ask("PURGE", path, {"Authorization": "Bearer "}).status == 403
    assert not origin.seen[path]


@pytest.mark.parametrize("remove", ["PURGE", "DELETE"])
@pytest.mark.parametrize("flight", ["head", "body", "validation", "upload"])
def test_what_was_in_flight_cannot_bring_a_deleted_body_back(origin, proxy, path, remove, flight):
    arrived, deleted = threading.Event(), threading.Event()
    if flight == "validation":
        origin.serve(path, b"old", {"Cache-Control": "no-cache", "ETag": '"1"'})
        proxy.get(path)

    def slow(request):
        request.body()
        if flight == "body":
            request.start(FRESH, 3)
            request.write(b"o")
            wait_for(lambda: proxy.metric("in_flight_bytes"))
        arrived.set()
        deleted.wait(PATIENCE)
        match flight:
            case "head":
                request.reply(b"old")
            case "body":
                request.write(b"ld")
            case "validation":
                request.reply(b"", FRESH, 304)
            case "upload":
                request.reply(b"old", vouch(b"old", path), 201)

    origin.routes[path] = slow
    with ThreadPoolExecutor() as pool:
        method, body = ("PUT", b"old") if flight == "upload" else ("GET", None)
        early = pool.submit(proxy.ask, method, path, None, body)
        assert arrived.wait(PATIENCE)
        origin.serve(path, b"gone", {})
        assert proxy.ask(remove, path, {"Authorization": f"Bearer {TOKEN}"}).status == 200
        assert proxy.get(path).body == b"gone"
        deleted.set()
        assert early.result().body == b"old"
    assert proxy.get(path).body == b"gone"
