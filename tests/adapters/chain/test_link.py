import asyncio
import math
import selectors
import socket
import socketserver
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from random import Random
from unittest.mock import AsyncMock, Mock

import pytest

from socialcache.address import Address
from socialcache_adapters.chain.link import Link, _Wire


@pytest.fixture
def link_to():
    """Start a server that calls ``handle(socket)``, and return a link to it."""
    with ExitStack() as stack:

        def start(handle, delay=0.0, rate=math.inf):
            server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), lambda s, *_: handle(s))
            server.daemon_threads = True
            stack.enter_context(server)
            threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
            stack.callback(server.shutdown)
            return stack.enter_context(closing(Link(Address(*server.server_address), delay, rate)))

        yield start


def connect(link):
    return socket.create_connection(link.address, timeout=20)


def read_all(peer):
    return b"".join(iter(lambda: peer.recv(65536), b""))


def echo(peer):
    with suppress(ConnectionError):
        while chunk := peer.recv(65536):
            peer.sendall(chunk)


def download(link):
    with connect(link) as client:
        return read_all(client)


def timed(action):
    start = time.monotonic()
    result = action()
    return result, time.monotonic() - start


class VirtualTime(asyncio.SelectorEventLoop):
    """A loop whose clock moves only by what it would have slept."""

    def __init__(self):
        self.now, selector = 0.0, selectors.DefaultSelector()
        selector.select = self.skip
        super().__init__(selector)

    def skip(self, seconds):
        self.now += seconds
        return []

    def time(self):
        return self.now


@pytest.mark.parametrize("streams", [1, 4])
def test_a_wire_fills_its_rate_and_pays_the_delay_once(streams):
    async def carry(wire):
        reader = asyncio.StreamReader()
        reader.feed_data(bytes(2_000_000))
        reader.feed_eof()
        await wire.carry(reader, Mock(drain=AsyncMock()))

    async def carry_all():
        wire = _Wire(delay=0.2, rate=2_000_000)
        await asyncio.gather(*(carry(wire) for _ in range(streams)))

    with asyncio.Runner(loop_factory=VirtualTime) as runner:
        runner.run(carry_all())
        assert runner.get_loop().time() == pytest.approx(streams + 0.2)


def test_a_round_trip_takes_twice_the_delay(link_to):
    with connect(link_to(echo, delay=0.1)) as client:
        trips = [timed(lambda: (client.send(b"x"), client.recv(1)))[1] for _ in range(5)]
    assert min(trips) >= 0.2


def test_a_download_is_held_to_the_rate(link_to):
    body = Random(1).randbytes(2_000_000)
    link = link_to(lambda peer: peer.sendall(body), delay=0.2, rate=2_000_000)
    received, seconds = timed(lambda: download(link))
    assert received == body
    assert seconds >= 1.2


def test_an_upload_runs_at_the_rate_and_is_answered_after_a_half_close(link_to):
    link = link_to(lambda peer: peer.sendall(b"%d" % len(read_all(peer))), rate=1_000_000)

    def upload():
        with connect(link) as client:
            client.sendall(bytes(500_000))
            client.shutdown(socket.SHUT_WR)
            return read_all(client)

    answer, seconds = timed(upload)
    assert answer == b"500000"
    assert seconds >= 0.5


def test_connections_share_the_rate(link_to):
    link = link_to(lambda peer: peer.sendall(bytes(200_000)), rate=1_000_000)
    with ThreadPoolExecutor(4) as pool:
        bodies, seconds = timed(lambda: list(pool.map(download, [link] * 4)))
    assert [len(body) for body in bodies] == [200_000] * 4
    assert seconds >= 0.8


def test_a_client_that_does_not_read_holds_the_server_back(link_to):
    stalled = threading.Event()

    def flood(peer):
        peer.settimeout(0.5)
        try:
            for _ in range(200):
                peer.sendall(bytes(1_000_000))
        except TimeoutError:
            stalled.set()

    with connect(link_to(flood)):
        assert stalled.wait(20)


def test_a_reset_is_passed_on_as_a_reset(link_to):
    def crash(peer):
        peer.recv(1)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        peer.close()

    with connect(link_to(crash)) as client, pytest.raises(ConnectionResetError):
        client.send(b"x")
        read_all(client)


def test_a_target_that_is_down_resets_the_client():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        link = Link(Address(*deaf.getsockname()), 0, math.inf)
        with closing(link), pytest.raises(ConnectionResetError):
            download(link)


def test_closing_drops_open_connections(link_to):
    link = Link(link_to(echo).address, 0, math.inf)
    with connect(link) as client:
        client.send(b"x")
        assert client.recv(1) == b"x"
        link.close()
        with pytest.raises(ConnectionResetError):
            client.recv(1)
