import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from socialcache.cli import main
from tests.adapters.proxy.clock import Clock
from tests.adapters.proxy.servers import FRESH, PATIENCE, Origin, Proxy, reserve, wait_for

UPSTREAM = ["--upstream", "http://127.0.0.1:1"]


def refusal(*flags):
    """Return the one line with which a proxy fails to start."""
    command = [sys.executable, "-m", "socialcache", "proxy", *UPSTREAM, *map(str, flags)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert ended.returncode == 2
    [line] = ended.stderr.splitlines()
    return line


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--upstream", "example.org", "example.org"),
        ("--listen", "8080", "HOST:PORT"),
        ("--capacity", "much", "--capacity: 'much' is not a capacity"),
        ("--policy", "belady", "only the simulator"),
        ("--max-object", "5", "needs a unit"),
        ("--max-boost", "nan", "not a number of seconds"),
        ("--timeout", "0", "above 0"),
        ("--name", "a\r\nb", "not a name"),
        ("--host", "http://a", "not a host"),
        ("--store", "", "empty"),
    ],
)
def test_a_bad_setting_gets_one_line(capsys, flag, value, message):
    assert main(["proxy", *UPSTREAM, flag, value]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize("flag", ["--listen", "--admin"])
def test_a_port_in_use_gets_one_line(flag):
    holder, port = reserve()
    with holder, socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        line = refusal("--listen", f"127.0.0.1:{port}", flag, address)
    assert f"cannot listen on {address}: Address already in use" in line


def test_an_unknown_mitmproxy_option_gets_one_line():
    assert "nonsense" in refusal("--set", "nonsense=1")
    assert "TLS1_3" in refusal("--set", "tls_version_client_min=x")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_lets_a_response_finish_and_leaves_nothing(number, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    signalled = threading.Event()

    def slow(request):
        request.start(FRESH, 2)
        request.write(b"a")
        signalled.wait(PATIENCE)
        request.write(b"b")

    with (
        Origin() as origin,
        Clock() as clock,
        Proxy(origin.url, clock=clock) as proxy,
        proxy.connect() as idle,
        ThreadPoolExecutor() as pool,
    ):
        origin.routes["/"] = slow
        idle.connect()
        reply = pool.submit(proxy.get, "/")
        wait_for(lambda: origin.seen["/"])
        proxy.process.send_signal(number)
        wait_for(lambda: not proxy.listens())
        signalled.set()
        assert reply.result().body == b"ab"
        assert proxy.process.wait(PATIENCE) == 0
        started, stopped = proxy.log().splitlines()
        assert "caching" in started
        assert "saving over LRU" in stopped
    assert not any(tmp_path.iterdir())
