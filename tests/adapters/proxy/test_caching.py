"""What a client sees of one node. The public suite covers most of RFC 9111."""

import gzip
import re
import socket
import threading

import pytest

from .servers import FRESH, PATIENCE, Proxy, content, wait_for

STALE = {"Cache-Control": "max-age=10", "Age": "20"}


@pytest.mark.parametrize("size", [0, 1, 256 * 1024, 256 * 1024 + 1, 3_000_000])
@pytest.mark.parametrize("chunked", [False, True])
def test_a_miss_fills_and_the_next_request_hits(origin, proxy, path, size, chunked):
    body = content(size, size)

    def route(request):
        request.start(FRESH, None if chunked else size)
        for part in filter(None, [body[:7], body[7:]]):
            request.write(part)
        request.write(b"")

    origin.routes[path] = route
    miss, hit = proxy.get(path), proxy.get(path)
    assert miss.cache_status == "edge; fwd=uri-miss; fwd-status=200"
    assert hit.cache_status.startswith("edge; hit; ttl=35")
    assert miss.body == hit.body == body
    assert hit.fields["Content-Length"] == str(size)
    assert hit.fields["Via"] == "1.1 edge"
    assert len(origin.seen[path]) == 1


def test_a_compressed_body_comes_back_byte_for_byte(origin, proxy, path):
    body = gzip.compress(b"text " * 100)
    origin.serve(path, body, {**FRESH, "Content-Encoding": "gzip"})
    assert [proxy.get(path).body for _ in range(2)] == [body, body]


def test_the_key_has_the_host_and_the_query(origin, proxy, path):
    origin.routes[path] = lambda request: request.reply(
        f"{request.headers['Host']}{request.path}".encode()
    )
    for hit in (False, True):
        for host, query in [("a.test", ""), ("b.test", ""), ("a.test", "?1"), ("a.test:81", "")]:
            reply = proxy.get(path + query, {"Host": host})
            assert (reply.body.decode(), reply.hit) == (host + path + query, hit)
    assert proxy.get(path, {"Host": "A.test:80"}).hit


def test_one_host_can_stand_for_all(origin, path):
    origin.serve(path, b"x")
    with Proxy(origin.url, "--host", "media.test") as proxy:
        assert [proxy.get(path, {"Host": host}).hit for host in "ab"] == [False, True]
    assert origin.seen[path][0]["Host"] == "media.test"


def test_head_is_answered_from_a_get_and_never_fills(origin, proxy, path):
    origin.serve(path, b"12345")
    with proxy.connect() as connection:
        seen = []
        for method in ("HEAD", "GET", "HEAD", "GET"):
            connection.request(method, path)
            response = connection.getresponse()
            seen.append((response.headers["Content-Length"], response.read()))
    assert seen == [("5", b""), ("5", b"12345")] * 2
    assert len(origin.seen[path]) == 2


def test_head_of_a_body_of_unknown_length_leaves_the_connection_usable(origin, proxy, path):
    origin.routes[path] = lambda request: request.start()
    with proxy.connect() as connection:
        for _ in range(2):
            connection.request("HEAD", path)
            assert connection.getresponse().read() == b""


def test_a_range_that_the_origin_ignores_fills_the_whole_object(origin, proxy, path):
    body = content(1, 2_000_000)
    origin.serve(path, body)
    for first, last in [(1_500_000, 1_500_009), (0, 1), (262_000, 263_000), (5, 1_999_999)]:
        reply = proxy.get(path, {"Range": f"bytes={first}-{last}"})
        assert (reply.status, reply.body) == (206, body[first : last + 1])
        assert reply.fields["Content-Range"] == f"bytes {first}-{last}/2000000"
    assert len(origin.seen[path]) == 1


def test_a_range_far_ahead_of_a_slow_fill_is_fetched_beside_it(origin, path):
    gate = threading.Event()

    def route(request):
        if request.headers["Range"] in ("bytes=-3", "bytes=6-"):
            return request.reply(b"end", {**FRESH, "Content-Range": "bytes 5-7/8"}, 206)
        request.start({**FRESH, "Accept-Ranges": "bytes"}, 8)
        request.write(b"start")
        gate.wait(PATIENCE)
        request.write(b"end")

    origin.routes[path] = route
    with Proxy(origin.url, "--slice", "off") as proxy:
        for span in ("bytes=-3", "bytes=1-2", "bytes=6-"):
            assert proxy.get(path, {"Range": span}).status == 206
            wait_for(lambda: proxy.metric("upstream_bytes_total") >= len(b"start" + b"end"))
        gate.set()
        assert proxy.get(path).body == b"startend"
    assert [fields["Range"] for fields in origin.seen[path]] == [None, "bytes=-3", "bytes=6-"]


def test_ranges_of_an_object_that_cannot_be_stored_go_to_the_origin(origin, proxy, path):
    def route(request):
        if request.headers["Range"] == "bytes=-3":
            request.reply(b"end", {"Content-Range": "bytes 999999997-999999999/1000000000"}, 206)
        else:
            request.start(FRESH, 10**9)
            request.hang_up()

    origin.routes[path] = route
    assert [proxy.get(path, {"Range": "bytes=-3"}).body for _ in range(2)] == [b"end", b"end"]
    assert [fields["Range"] for fields in origin.seen[path][1:]] == ["bytes=-3", "bytes=-3"]


def test_a_stale_response_is_validated_without_its_body(origin, proxy, path):
    origin.serve(path, b"body", {**STALE, "ETag": 'W/"1"', "Note": "old"})
    proxy.get(path)
    origin.serve(path, b"", {**FRESH, "Note": "new", "Set-Cookie": "id=1"}, 304)
    validated, hit = proxy.get(path, {"If-None-Match": '"0"'}), proxy.get(path)
    assert origin.seen[path][1]["If-None-Match"] == 'W/"1"'
    assert validated.cache_status == "edge; fwd=stale; fwd-status=304"
    assert (validated.body, validated.fields["Set-Cookie"]) == (b"body", "id=1")
    assert (hit.hit, hit.body, hit.fields["Note"]) == (True, b"body", "new")
    assert hit.fields["Set-Cookie"] is None


@pytest.mark.parametrize(("status", "fields"), [(404, {}), (304, {"Cache-Control": "private"})])
@pytest.mark.parametrize("who", [{}, {"Cookie": "a=1"}])
def test_a_response_that_the_origin_withdraws_is_removed(origin, proxy, path, status, fields, who):
    origin.serve(path, b"body", {**FRESH, "ETag": '"1"'})
    proxy.get(path)
    origin.serve(path, b"", fields, status)
    proxy.get(path, {"Cache-Control": "no-cache", **who})
    assert not proxy.holds(path)


def test_a_304_for_an_older_version_does_not_renew_the_newer(origin, proxy, path):
    def restored(request):
        fields = {**FRESH, "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
        asked = request.headers["If-Modified-Since"]
        request.reply(b"" if asked else b"v1", fields, 304 if asked else 200)

    origin.serve(path, b"v2", {**STALE, "Last-Modified": "Tue, 02 Jan 2024 00:00:00 GMT"})
    assert proxy.get(path).body == b"v2"
    origin.routes[path] = restored
    assert [proxy.get(path).body for _ in range(2)] == [b"v1", b"v1"]
    assert len(origin.seen[path]) == 3


def test_stale_while_revalidate_answers_first_and_fetches_after(origin, proxy, path):
    origin.serve(path, b"old", {**STALE, "Cache-Control": "max-age=10, stale-while-revalidate=999"})
    proxy.get(path)
    origin.serve(path, b"new")
    assert proxy.get(path, {"Range": "bytes=0-0"}).body == b"o"
    wait_for(lambda: proxy.get(path).body == b"new")
    assert [fields["Range"] for fields in origin.seen[path]] == [None, None]


@pytest.mark.parametrize(
    ("directives", "on_503", "on_hang_up"),
    [
        ("max-age=10, stale-if-error=999", 200, 200),
        ("max-age=10, stale-if-error=5", 503, 502),
        ("max-age=10", 503, 200),
        ("max-age=10, stale-if-error=999, must-revalidate", 503, 502),
        ("s-maxage=10", 503, 502),
    ],
)
def test_a_stale_response_covers_a_failure(origin, proxy, path, directives, on_503, on_hang_up):
    origin.serve(path, b"old", {**STALE, "Cache-Control": directives})
    proxy.get(path)
    origin.serve(path, b"down", FRESH, 503)
    assert proxy.get(path).status == on_503
    origin.routes[path] = lambda request: request.hang_up()
    assert proxy.get(path).status == on_hang_up


def test_an_http_1_0_client_gets_no_chunks(origin, proxy, path):
    def route(request):
        request.start()
        request.write(b"body")
        request.write(b"")

    origin.routes[path] = route
    for _ in range(2):
        reply = proxy.raw(f"GET {path} HTTP/1.0\r\nConnection: keep-alive\r\n\r\n".encode())
        assert reply.endswith(b"\r\n\r\nbody")


def test_an_interim_response_is_passed_on_and_neither_it_nor_a_trailer_is_stored(
    origin, proxy, path
):
    def route(request):
        request.wfile.write(b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n")
        request.start({**FRESH, "Trailer": "Sum"})
        request.wfile.write(b"1\r\nx\r\n0\r\nSum: 1\r\n\r\n")

    origin.routes[path] = route
    message = f"GET {path} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n".encode()
    miss, hit = proxy.raw(message), proxy.raw(message)
    assert miss.startswith(b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\n")
    assert miss.endswith(b"\r\n1\r\nx\r\n0\r\n\r\n")
    assert hit.startswith(b"HTTP/1.1 200 OK\r\n") and hit.endswith(b"\r\n\r\nx")
    assert b"Link" not in hit and b"Sum" not in hit


def test_pipelined_requests_are_answered_in_order(origin, proxy, path):
    origin.routes[path] = lambda request: request.reply(f"<{request.path[-1]}>".encode())
    messages = [f"GET {path}?{name} HTTP/1.1\r\nHost: a\r\n" for name in "abab"]
    reply = proxy.raw(("\r\n".join(messages) + "Connection: close\r\n\r\n").encode())
    assert re.findall(rb"<(.)>", reply) == [b"a", b"b", b"a", b"b"]


def test_clients_share_connections_to_the_origin(origin, proxy, path):
    origin.serve(path, b"x")
    before = len(origin.connections)
    for number in range(10):
        proxy.get(f"{path}?{number}")
    assert len(origin.connections) - before <= 1


def test_a_websocket_passes_through(origin, proxy, path):
    def route(request):
        request.wfile.write(
            b"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
            b"\r\n\x81\x05hello"
        )
        request.rfile.read(1)
        request.hang_up()

    origin.serve(path, b"a stored page")
    proxy.get(path, {"Host": "a"})
    origin.routes[path] = route
    with socket.create_connection(("127.0.0.1", proxy.port), 60) as connection:
        connection.sendall(
            f"GET {path} HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
            "Sec-WebSocket-Version: 13\r\n\r\n".encode()
        )
        with connection.makefile("rb") as reply:
            assert b" 101 " in reply.readline()
            while reply.readline().strip():
                pass
            assert reply.read(7) == b"\x81\x05hello"


def test_a_loop_is_refused():
    proxy = Proxy("http://upstream")
    proxy.command[proxy.command.index("http://upstream")] = proxy.url
    with proxy:
        assert proxy.get("/").status == proxy.ask("POST", "/", body=b"x").status == 508


@pytest.mark.parametrize("method", ["GET", "HEAD"])
@pytest.mark.parametrize("status", [200, 302, 400, 401, 403, 404, 406, 429])
def test_what_one_client_draws_leaves_the_stored_copy(origin, proxy, path, method, status):
    origin.serve(path, b"body", {**FRESH, "ETag": '"1"'})
    proxy.get(path)
    origin.serve(
        path, b"yours", FRESH if status == 200 else {"Cache-Control": "s-maxage=9"}, status
    )
    asked = {"Cache-Control": "no-cache", "Authorization": "Bearer x"}
    assert proxy.ask(method, path, asked).status == status
    assert proxy.get(path).body == b"body"


@pytest.mark.parametrize(("status", "fields"), [(200, {"Cache-Control": "private"}), (302, {})])
def test_a_page_for_one_session_leaves_the_stored_copy(origin, proxy, path, status, fields):
    origin.serve(path, b"body")
    proxy.get(path)
    origin.serve(path, b"yours", fields, status)
    assert proxy.get(path, {"Cache-Control": "no-cache", "Cookie": "a=1"}).body == b"yours"
    assert proxy.get(path).body == b"body"
