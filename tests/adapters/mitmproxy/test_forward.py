"""mitmdump in its default mode and with its default options, as a proxy for any site."""

import shutil
import socket
import ssl
from contextlib import closing

import pytest
import requests

from tests.adapters.proxy.servers import PATIENCE, Origin, Proxy, mitmdump, wait_for

SCRIPT = """
from mitmproxy import ctx
from socialcache_adapters.mitmproxy import SocialCache

class Swapping:
    def server_connect(self, data):
        host, port = data.server.address
        data.server.address = host, {swapped}.get(port, port)

class Tls:
    def tls_start_server(self, data):
        print("my own TLS", flush=True)

def request(flow):
    if flow.request.path == "/add-tls":
        ctx.master.addons.add(Tls())
    if flow.request.path == "/remove-tls":
        ctx.master.addons.remove(ctx.master.addons.get("tls"))

addons = [SocialCache(), Swapping()]
"""


@pytest.fixture(scope="module")
def dated(keys):
    """Two sites whose only cipher is one that mitmproxy offers and Python does not."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(keys / "site.pem")
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers("AES128-GCM-SHA256")
    with Origin(context) as first, Origin(context) as second:
        first.serve("/", b"first")
        second.serve("/", b"second")
        yield first, second


@pytest.fixture(scope="module")
def proxy(keys, dated, tmp_path_factory):
    folder, node = tmp_path_factory.mktemp("forward"), Proxy("")
    shutil.copy(keys / "mitmproxy-ca.pem", folder)
    first, second = (site.port for site in dated)
    node.command = [
        *mitmdump(folder, SCRIPT.format(swapped={first: second, second: first})),
        *("-p", str(node.port), "--set", f"ssl_verify_upstream_trusted_ca={authority(keys)}"),
    ]
    with node, Origin() as plain:
        wait_for(lambda: node.get(plain.url + "/").cache_status)
        yield node


def authority(keys):
    return str(keys / "mitmproxy-ca-cert.pem")


@pytest.fixture
def get(proxy, keys):
    def get(url):
        with requests.Session() as session:
            session.trust_env = False
            route = {"https": proxy.url}
            return session.get(url, proxies=route, verify=authority(keys), timeout=PATIENCE)

    return get


def test_a_server_is_moved_once_and_reached_with_mitmproxys_ciphers(get, dated):
    replies = [get(dated[0].url) for _ in range(2)]
    assert [reply.content for reply in replies] == [b"second"] * 2
    assert "; hit" in replies[1].headers["Cache-Status"]


def test_a_server_that_speaks_first_is_heard_through_a_tunnel(proxy):
    with socket.create_server(("127.0.0.1", 0)) as server, proxy.socket() as client:
        server.settimeout(PATIENCE)
        client.sendall(b"CONNECT 127.0.0.1:%d HTTP/1.1\r\n\r\n" % server.getsockname()[1])
        with closing(server.accept()[0]) as peer, client.makefile("rb") as lines:
            assert b" 200 " in lines.readline()
            peer.sendall(b"220 ready\r\n")
            assert [lines.readline() for _ in range(2)] == [b"\r\n", b"220 ready\r\n"]


def test_an_addon_that_sets_up_tls_is_not_bypassed(proxy, get, secure):
    secure.serve("/pinned", b"x")
    get(f"{secure.url}/add-tls")
    replies = [get(f"{secure.url}/pinned") for _ in range(2)]
    get(f"{secure.url}/remove-tls")
    assert [(reply.content, reply.headers.get("Cache-Status")) for reply in replies] == [
        (b"x", None)
    ] * 2
    assert proxy.log().count("tls_start_server, so HTTPS passes uncached") == 1


def test_a_client_meets_none_of_the_limits_of_a_reverse_proxy(proxy):
    with Origin() as site:
        site.serve("/", b"x")
        assert proxy.get(site.url + "/", dict.fromkeys("AB", "a" * 40000)).body == b"x"
