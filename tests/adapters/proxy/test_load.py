"""Many clients, slow clients, large bodies and an upstream that fails."""

import http.client
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from .clock import Clock
from .servers import FRESH, PATIENCE, Origin, Proxy, content, wait_for


def crowd(proxy, origin, path, answer, fields):
    """Send every request, and let the origin answer only once the proxy has read them all."""
    gate = threading.Event()

    def route(request):
        gate.wait(PATIENCE)
        answer(request)

    origin.routes[path] = route
    with ExitStack() as stack:
        connections = [stack.enter_context(proxy.connect()) for _ in fields]
        for connection, lines in zip(connections, fields, strict=True):
            connection.request("GET", path, headers=lines)
        proxy.get("/after-the-crowd")
        gate.set()
        with ThreadPoolExecutor(len(fields)) as pool:
            return list(pool.map(lambda connection: connection.getresponse().read(), connections))


def test_200_clients_on_a_cold_object_cause_one_fetch(origin, proxy, path):
    body = content(3, 300_000)
    bodies = crowd(proxy, origin, path, lambda request: request.reply(body), [{}] * 200)
    assert bodies == [body] * 200
    assert len(origin.seen[path]) == 1
    assert proxy.metric("requests_total", result="collapsed") > 0


def test_a_crowd_causes_one_fetch_for_each_variant(origin, proxy, path):
    def answer(request):
        request.reply(request.headers["Size"].encode(), {**FRESH, "Vary": "Size"})

    sizes = "abc" * 10
    bodies = crowd(proxy, origin, path, answer, [{"Size": size} for size in sizes])
    assert b"".join(bodies).decode() == sizes
    assert len(origin.seen[path]) == 3


def test_a_crowd_with_an_outdated_tag_causes_one_fetch(origin, proxy, path):
    fields = [{"If-None-Match": '"old"'}] * 20
    bodies = crowd(proxy, origin, path, lambda request: request.reply(b"new"), fields)
    assert bodies == [b"new"] * 20
    assert len(origin.seen[path]) == 1


def test_one_clients_304_reaches_no_other(origin, proxy, path):
    def answer(request):
        current = request.headers["If-None-Match"] == '"1"'
        request.reply(
            b"" if current else b"body", {**FRESH, "ETag": '"1"'}, 304 if current else 200
        )

    fields = [{"If-None-Match": '"1"'}, {}, {"If-None-Match": '"0"'}] * 5
    assert crowd(proxy, origin, path, answer, fields) == [b"", b"body", b"body"] * 5


def test_a_crowd_shares_no_private_response(origin, proxy, path):
    def answer(request):
        request.reply(request.headers["User"].encode(), {"Cache-Control": "private"})

    users = list(map(str, range(20)))
    bodies = crowd(proxy, origin, path, answer, [{"User": user} for user in users])
    assert [body.decode() for body in bodies] == users


def test_a_crowd_outlives_the_failure_of_its_first_fetch(origin, proxy, path):
    def answer(request):
        if len(origin.seen[path]) == 1:
            request.wfile.write(b"nonsense\r\n\r\n")
        else:
            request.reply(b"body")

    assert crowd(proxy, origin, path, answer, [{}] * 20).count(b"body") == 19
    assert len(origin.seen[path]) == 2


@pytest.mark.parametrize("first", ["leaves", "stalls"])
def test_a_miss_streams_and_its_first_client_holds_nobody_up(origin, proxy, path, first):
    body, gate = content(4, 19_000_000), threading.Event()

    def route(request):
        request.start(FRESH, len(body))
        request.write(body[:10])
        gate.wait(PATIENCE)
        request.write(body[10:])

    origin.routes[path] = route
    with proxy.connect() as leader, proxy.connect() as follower:
        leader.request("GET", path)
        started = leader.getresponse()
        assert started.read(10) == body[:10]
        if first == "leaves":
            started.close()
            leader.close()
        follower.request("GET", path)
        response = follower.getresponse()
        assert response.headers["Cache-Status"] == "edge; fwd=uri-miss; collapsed"
        gate.set()
        assert response.read() == body
        assert proxy.holds(path)
        if first == "stalls":
            assert proxy.purge(path).body == b"Purged 1.\n"
            assert started.read() == body[10:]
    assert len(origin.seen[path]) == 1
    wait_for(lambda: proxy.metric("in_flight_bytes") == 0)


@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_above_the_limit_passes_through(origin, proxy, path, chunked):
    body = content(5, 25_000_000)

    def answer(request):
        request.start(FRESH, None if chunked else len(body))
        request.write(body)
        request.write(b"")

    assert crowd(proxy, origin, path, answer, [{}] * 3) == [body] * 3
    assert not proxy.holds(path)
    wait_for(lambda: proxy.metric("in_flight_bytes") == 0)


def test_an_upload_streams(origin, proxy, path):
    part, begun = content(6, 1_000_000), threading.Event()

    def route(request):
        first = request.rfile.read(10)
        begun.set()
        request.reply(b"%d" % (first + request.rfile.read(25 * len(part) - 10) == part * 25))

    def parts():
        yield part
        assert begun.wait(PATIENCE)
        yield from itertools.repeat(part, 24)

    origin.routes[path] = route
    fields = {"Content-Length": 25 * len(part), "Expect": "100-continue"}
    assert proxy.ask("PUT", path, fields, parts()).body == b"1"


def test_an_upload_can_be_refused_before_its_end(origin, proxy, path):
    origin.routes[path] = lambda request: request.reply(b"too large", {}, 413)
    with proxy.connect() as connection:
        connection.request("POST", path, b"start", {"Content-Length": 10**9})
        response = connection.getresponse()
        assert (response.status, response.read()) == (413, b"too large")
    wait_for(lambda: proxy.metric("in_flight_bytes") == 0)


@pytest.mark.parametrize("size", [2_000_000, 20_000_000])
def test_a_refusal_is_passed_on_although_the_origin_then_resets(origin, proxy, path, size):
    def route(request):
        request.reply(b"too large", {}, 413)
        request.hang_up()

    origin.routes[path] = route
    assert [proxy.ask("PUT", path, body=bytes(size)).status for _ in range(5)] == [413] * 5


def test_an_upload_that_is_cut_short_is_cut_short_upstream(origin, proxy, path):
    received = []
    origin.routes[path] = lambda request: received.append(request.rfile.read())
    with proxy.connect() as connection:
        connection.request("POST", path, b"1\r\nx\r\n", {"Transfer-Encoding": "chunked"})
        wait_for(lambda: origin.seen[path])
    wait_for(lambda: received == [b"1\r\nx\r\n"])


@pytest.mark.parametrize("length", [100, None])
def test_a_body_that_is_cut_short_is_neither_stored_nor_passed_as_whole(
    origin, proxy, path, length
):
    def route(request):
        request.start(FRESH, length)
        request.write(b"half")
        request.hang_up()

    origin.routes[path] = route
    with pytest.raises(http.client.IncompleteRead):
        proxy.get(path)
    assert not proxy.holds(path)


def test_bytes_beyond_a_body_are_not_taken_for_the_next_response(origin, proxy, path):
    def route(request):
        request.start(FRESH, 1)
        request.write(b"xHTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nwrong")

    origin.routes[path] = route
    assert [proxy.get(f"{path}?{number}").body for number in range(3)] == [b"x"] * 3


def test_a_silent_upstream_times_out_and_a_dead_one_leaves_hits_working():
    ended = threading.Event()

    def stall(request):
        request.start(FRESH, 100)
        ended.wait(PATIENCE)

    with Origin() as origin, Clock() as clock, Proxy(origin.url, clock=clock) as proxy:
        origin.serve("/hit", b"x")
        origin.routes |= {"/head": lambda _: ended.wait(PATIENCE), "/body": stall}
        with ExitStack() as stack:
            *heads, body = (stack.enter_context(proxy.connect()) for _ in range(4))
            for connection in heads:
                connection.request("GET", "/head")
            body.request("GET", "/body")
            stalled = body.getresponse()
            wait_for(lambda: origin.seen["/head"])
            proxy.get("/hit")
            proxy.skip(30)
            with pytest.raises(http.client.IncompleteRead):
                stalled.read()
            assert [connection.getresponse().status for connection in heads] == [504] * 3
        assert not proxy.holds("/body")
        ended.set()
        origin.stop()
        with proxy.connect() as connection:

            def status(method, path, body=None):
                connection.request(method, path, body)
                response = connection.getresponse()
                response.read()
                return response.status

            assert [status("GET", "/hit"), status("GET", "/new")] == [200, 502]
            assert status("POST", "/new", b"x" * 10**6) == 502
            origin.start()
            assert status("GET", "/new") == 404
        assert "failed" in proxy.log()


@pytest.mark.parametrize("status", [400, 403, 429])
def test_an_error_leaves_coalescing_on(origin, proxy, path, status):
    origin.serve(path, b"no", {}, status)
    assert proxy.get(path).status == status
    assert crowd(proxy, origin, path, lambda request: request.reply(b"x"), [{}] * 20) == [b"x"] * 20
    assert len(origin.seen[path]) == 2
