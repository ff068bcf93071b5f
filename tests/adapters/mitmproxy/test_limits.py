"""What one connection may cost, and requests that mitmproxy alone would leave unanswered."""

import http.client
import json
import select
import ssl
import threading
from contextlib import suppress

import h2.connection
import h2.events
import pytest

from socialcache_adapters.mitmproxy.limits import LONGEST_HEAD
from tests.adapters.proxy.clock import Clock
from tests.adapters.proxy.servers import PATIENCE, Origin, Proxy, mitmdump, wait_for

TIMEOUT = 20
CLOSE = b"Host: a\r\nConnection: close\r\n"
CHUNKED = b"PUT /echo HTTP/1.1\r\n" + CLOSE + b"Transfer-Encoding: chunked\r\n\r\n"
UPGRADE = b"Host: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"


@pytest.fixture(scope="module")
def origin():
    ended = threading.Event()
    with Origin() as server:
        server.serve("/a", b"a")
        server.serve("/large", bytes(200_000))
        server.serve("/unstored", b"x", {"Cache-Control": "no-store"})
        server.routes["/echo"] = lambda request: request.reply(request.body(), {})
        server.routes["/silent"] = lambda request: ended.wait(PATIENCE)
        yield server
        ended.set()


@pytest.fixture(scope="module")
def proxy(origin, tmp_path_factory):
    folder = tmp_path_factory.mktemp("node")
    flags = ("--timeout", TIMEOUT, "--store", folder, "--set", f"confdir={folder}")
    with Clock() as clock, Proxy(origin.url, *flags, clock=clock) as node:
        yield node


class Http2:
    def __init__(self, proxy):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        context.set_alpn_protocols(["h2"])
        self.socket = context.wrap_socket(proxy.socket())
        self.h2 = h2.connection.H2Connection()
        self.h2.initiate_connection()

    def start(self, path, *fields, method="GET", end=True):
        number = self.h2.get_next_available_stream_id()
        head = [(":method", method), (":scheme", "https"), (":authority", "a"), (":path", path)]
        self.h2.send_headers(number, [*head, *fields], end_stream=end)
        return number

    def body(self):
        """Return the body of the next response, or None if the connection is refused."""
        body = b""
        while True:
            self.socket.sendall(self.h2.data_to_send())
            data = self.socket.recv(2**16)
            if not data:
                return None
            for event in self.h2.receive_data(data):
                if isinstance(event, h2.events.DataReceived):
                    body += event.data
                elif isinstance(event, h2.events.StreamEnded | h2.events.StreamReset):
                    return body


@pytest.mark.parametrize(("excess", "status"), [(0, b"200"), (1, b"431")])
def test_the_limit_of_a_head(proxy, excess, status):
    head = (b"GET /a HTTP/1.1\r\n" + CLOSE + b"Filler: ").ljust(LONGEST_HEAD - 4 + excess, b"x")
    assert proxy.raw(head + b"\r\n\r\n").split()[1] == status


def test_a_head_has_a_limited_number_of_fields(proxy):
    proxy.get("/a")
    assert [
        proxy.get("/a", {f"a{n}": "" for n in range(count)}).status for count in (250, 260)
    ] == [200, 431]


def test_an_http2_get_that_never_ends_is_answered(origin, proxy):
    client = Http2(proxy)
    with client.socket:
        client.start("/echo?endless", ("content-length", "1"), end=False)
        client.socket.sendall(client.h2.data_to_send())
        wait_for(lambda: origin.seen["/echo?endless"])
        proxy.skip(TIMEOUT)
        assert client.body() == b"The request took too long.\n"


def test_http2_has_the_same_limit(proxy):
    client = Http2(proxy)
    with client.socket:
        client.start("/a", ("filler", "x" * LONGEST_HEAD))
        assert client.body() is None


@pytest.mark.parametrize(
    "start",
    [
        b"GET /",
        CHUNKED + b"1;",
        CHUNKED + b"0\r\nSum: ",
        b"GET /silent HTTP/1.1\r\nHost: a\r\n\r\n",
    ],
    ids=["head", "chunk", "trailer", "pipeline"],
)
def test_endless_input_is_not_held(proxy, start):
    before = proxy.megabytes()
    with proxy.socket() as client, suppress(ConnectionError):
        client.sendall(start + b"a" * 60_000_000)
    assert proxy.get("/a").body == b"a"
    assert proxy.megabytes() - before < 20


@pytest.mark.parametrize(
    ("message", "status"),
    [
        (b"\r\n\n\r\nGET /a HTTP/1.1\r\n" + CLOSE + b"\r\n", b"200"),
        (CHUNKED + b"1\r\nx\r\n0\r\nSum: 1\r\n\r\n", b"200"),
        (CHUNKED + b"zz\r\n", b"400"),
        (b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", b"505"),
    ],
    ids=["empty lines", "trailer", "bad chunk", "h2c"],
)
def test_every_request_is_answered(proxy, message, status):
    with proxy.socket() as client:
        client.sendall(message)
        assert client.recv(100).split()[1] == status


@pytest.mark.parametrize(
    ("message", "forwarded", "status"),
    [
        (b"GET /a HTTP/1.1\r\nHost", None, b"408"),
        (CHUNKED.replace(b"/echo", b"/echo?half") + b"5\r\nx", "/echo?half", b"408"),
        (b"GET /silent?ws HTTP/1.1\r\n" + UPGRADE, "/silent?ws", b"504"),
    ],
    ids=["half a head", "half a body", "websocket"],
)
def test_silence_is_answered_after_the_timeout(origin, proxy, message, forwarded, status):
    with proxy.socket() as client:
        client.sendall(message)
        wait_for(lambda: forwarded is None or origin.seen[forwarded])
        proxy.get("/unstored")  # It has read the earlier message by the end of this.
        assert not select.select([client], [], [], 0)[0]
        proxy.skip(TIMEOUT)
        assert client.recv(100).split()[1] == status


def test_waiting_for_another_clients_fetch_counts_toward_the_timeout(origin, proxy):
    gate = threading.Event()

    def private_and_then_silent(request):
        if gate.is_set():
            return origin.routes["/silent"](request)
        gate.wait(PATIENCE)
        request.reply(b"mine", {"Cache-Control": "private"})

    origin.routes["/slow"] = private_and_then_silent
    with proxy.connect() as first, proxy.connect() as second:
        first.request("GET", "/slow")
        wait_for(lambda: origin.seen["/slow"])
        second.request("GET", "/slow")
        proxy.get("/unstored")
        proxy.skip(TIMEOUT / 2)
        gate.set()
        assert first.getresponse().read() == b"mine"
        wait_for(lambda: len(origin.seen["/slow"]) == 2)
        proxy.skip(TIMEOUT / 2 + 1)
        assert second.getresponse().headers["Cache-Status"] == "socialcache; detail=timeout"


def test_an_upload_with_trailers_over_http2(proxy):
    client = Http2(proxy)
    with client.socket:
        number = client.start("/echo", method="PUT", end=False)
        client.h2.send_data(number, b"x")
        client.h2.send_headers(number, [("sum", "1")], end_stream=True)
        assert client.body() == b"x"


def test_upstream_decides_whether_an_upload_continues(origin, proxy):
    def refuse(request):
        request.start(status=403)
        request.write(b"denied")
        request.write(b"")
        request.hang_up()

    origin.routes["/denied"] = refuse
    head = b" HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n"
    with proxy.socket() as client:
        client.sendall(b"PUT /denied" + head)
        response = http.client.HTTPResponse(client)
        response.begin()
        assert (response.status, response.read(), response.will_close) == (403, b"denied", True)
    with proxy.socket() as client:
        client.sendall(b"PUT /echo" + head)
        assert client.recv(100).startswith(b"HTTP/1.1 100 ")
        client.sendall(b"x")
        assert client.recv(100).startswith(b"HTTP/1.1 200 ")
    assert origin.seen["/echo"][-1]["Expect"] == "100-continue"


def test_hits_wait_for_a_client_that_does_not_read(proxy):
    proxy.get("/large", {"Host": "a"})
    before, hits = proxy.megabytes(), proxy.metric("requests_total", result="hit")
    with proxy.socket() as client:
        request = b"GET /large HTTP/1.1\r\n"
        client.sendall((request + b"Host: a\r\n\r\n") * 399 + request + CLOSE + b"\r\n")
        for _ in range(200):  # Each takes more turns of the event loop than a pipelined hit.
            answered = proxy.metric("requests_total", result="hit") - hits
        assert answered < 200
        assert client.makefile("rb").read().count(b"HTTP/1.1 200") == 400
    assert proxy.megabytes() - before < 20


def test_http2_requests_that_come_cancelled_are_not_answered(proxy):
    proxy.get("/large", {"Host": "a"})
    client = Http2(proxy)
    with client.socket:
        client.start("/large", method="HEAD")
        client.body()
        hits = proxy.metric("requests_total", result="hit")
        for _ in range(300):
            client.h2.reset_stream(client.start("/large"))
        client.start("/a")
        assert client.body() == b"a"
    assert proxy.metric("requests_total", result="hit") - hits < 10


def test_clients_cannot_flood_the_log(proxy):
    proxy.skip(10)
    before = proxy.log().count("\n")
    for _ in range(20):
        proxy.get("/a", {"Upgrade": "h2c", "Connection": "Upgrade"})
        proxy.raw(b"\x16\x03\x01\x00\x05\x01\x00\x00\x01x")
    assert 1 <= proxy.log().count("\n") - before <= 3


COUNTING = """
import json
from mitmproxy import ctx
from socialcache_adapters.mitmproxy import SocialCache
from socialcache_adapters.mitmproxy.downstream import http_layer

class Counting:
    def response(self, flow):
        handler = ctx.master.addons.get("proxyserver").connections[flow.client_conn.id]
        layer = http_layer(handler.layer.context)
        if flow.request.path == "/a":
            held = layer.connections, layer.streams, layer.connections[flow.client_conn].streams
            print("held", json.dumps(list(map(len, held))), flush=True)

addons = [Counting(), SocialCache()]
"""


def test_a_long_http2_connection_forgets_its_requests(origin, tmp_path):
    proxy = Proxy(origin.url)
    mode = ("--mode", f"reverse:{origin.url}", "-p", str(proxy.port))
    proxy.command = [*mitmdump(tmp_path, COUNTING), *mode]
    with proxy:
        wait_for(lambda: proxy.get("/unstored").cache_status)
        client = Http2(proxy)
        with client.socket:
            for _ in range(60):
                client.h2.reset_stream(client.start("/unstored"))
                client.start("/unstored")
                assert client.body() == b"x"
            client.start("/a")
            assert client.body() == b"a"
        assert max(json.loads(proxy.log().partition("held ")[2].splitlines()[0])) < 10
