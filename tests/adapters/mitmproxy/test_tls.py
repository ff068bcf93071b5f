"""TLS on both sides, and HTTP/2 from clients."""

import socket
import ssl
import time

import h2.connection
import h2.events
import pytest
import requests

from tests.adapters.proxy.servers import FRESH, PATIENCE, Proxy, content, vouch, wait_for


@pytest.fixture(scope="module")
def origin(secure):
    return secure


@pytest.fixture(scope="module")
def proxy(origin, keys):
    trust = f"ssl_verify_upstream_trusted_ca={keys / 'mitmproxy-ca-cert.pem'}"
    with Proxy(origin.url, "--set", trust, "--set", f"confdir={keys}") as node:
        yield node


class Browser:
    """An HTTP/2 client whose window opens only for the stream that it is reading."""

    def __init__(self, connection):
        self.socket, self.h2 = connection, h2.connection.H2Connection()
        self.h2.initiate_connection()
        self.h2.increment_flow_control_window(2**30)

    def ask(self, method, path, *fields, body=None):
        stream = self.h2.get_next_available_stream_id()
        start = {":method": method, ":scheme": "https", ":authority": "site.test", ":path": path}
        self.h2.send_headers(stream, [*start.items(), *fields], end_stream=body is None)
        if body is not None:
            self.h2.send_data(stream, body, end_stream=True)
        self.socket.sendall(self.h2.data_to_send())
        return stream

    def read(self, stream):
        fields, body = {}, bytearray()
        while data := self.socket.recv(2**20):
            for event in self.h2.receive_data(data):
                match event if getattr(event, "stream_id", None) == stream else None:
                    case h2.events.ResponseReceived(headers=headers):
                        fields = dict(headers)
                    case h2.events.DataReceived(data=part):
                        body += part
                        self.h2.acknowledge_received_data(len(part), stream)
                    case h2.events.StreamEnded():
                        return fields[b"cache-status"].decode(), bytes(body)
            self.socket.sendall(self.h2.data_to_send())
        raise ConnectionError


@pytest.fixture
def browser(proxy, keys):
    context = ssl.create_default_context(cafile=keys / "mitmproxy-ca-cert.pem")
    context.set_alpn_protocols(["h2"])
    plain = socket.create_connection(("127.0.0.1", proxy.port), PATIENCE)
    with context.wrap_socket(plain, server_hostname="localhost") as connection:
        assert connection.selected_alpn_protocol() == "h2"
        yield Browser(connection)


def test_it_shows_its_own_certificate_and_checks_the_upstreams(origin, keys, tmp_path):
    flags = ("--set", f"confdir={tmp_path}", "--set", f"certs={keys / 'site.pem'}")
    with Proxy(origin.url, *flags) as proxy:
        trusted = keys / "mitmproxy-ca-cert.pem"
        reply = requests.get(f"https://localhost:{proxy.port}/", verify=trusted, timeout=PATIENCE)
        assert reply.status_code == 502
        assert "certificate verify failed" in proxy.log()


@pytest.mark.parametrize("size", [0, 1000, 200_000, 2_000_000])
def test_http2_misses_and_hits(origin, browser, size):
    origin.serve(f"/{size}", content(1, size))
    for status in ("fwd=uri-miss", "hit"):
        cache_status, body = browser.read(
            browser.ask("GET", f"/{size}", ("cookie", "a=1"), ("cookie", "b=2"))
        )
        assert status in cache_status
        assert body == content(1, size)
    [fields] = origin.seen[f"/{size}"]
    assert (fields["Host"], fields.get_all("Cookie")) == ("site.test", ["a=1; b=2"])


def test_the_schemes_are_stored_apart_and_invalidated_together(origin, proxy, browser):
    origin.routes["/up"] = lambda request: request.reply(b"", vouch(request.body(), "/post"), 201)
    origin.serve("/post", b"plain")
    browser.read(browser.ask("POST", "/up", body=b"secure"))
    assert proxy.get("/post", {"Host": "site.test"}).body == b"plain"
    assert browser.read(browser.ask("GET", "/post"))[1] == b"secure"
    browser.read(browser.ask("DELETE", "/post"))
    assert origin.seen["/post"][-1]["Transfer-Encoding"] is None
    assert not proxy.get("/post", {"Host": "site.test"}).hit


def test_paused_streams_stop_their_downloads_and_hold_up_no_other(origin, proxy, browser):
    def endless(request):
        request.start(FRESH, 10**9)
        for _ in range(1000):
            request.write(bytes(10**6))

    def has_stopped():
        before = proxy.metric("upstream_bytes_total")
        time.sleep(0.5)
        return proxy.metric("upstream_bytes_total") == before

    origin.routes["/film"] = endless
    origin.serve("/picture", b"picture")
    for number in range(6):
        browser.ask("GET", f"/film?{number}")
    assert browser.read(browser.ask("GET", "/picture"))[1] == b"picture"
    wait_for(has_stopped)
    assert proxy.metric("upstream_bytes_total") < 300e6
