"""The addon in a user's own mitmdump."""

import subprocess
import threading
from pathlib import Path

import h11._readers
import pytest
from mitmproxy.proxy.layers.http import HttpStream

from socialcache.errors import InputError
from socialcache_adapters.mitmproxy.internals import check_internals
from socialcache_adapters.store.disk import Folder
from tests.adapters.proxy.servers import PATIENCE, Origin, Proxy, content, mitmdump, vouch, wait_for

SCRIPT = """
from mitmproxy import http
from socialcache_adapters.mitmproxy import SocialCache

class Mine:
    def requestheaders(self, flow):
        if "Banned" in flow.request.headers:
            flow.response = http.Response.make(403)

    def response(self, flow):
        print("seen", flow.request.url, sorted(flow.request.headers), flush=True)

addons = [Mine(), SocialCache()]
"""
RESIZING = """
from mitmproxy import ctx
ctx.options.socialcache_capacity = "9"
print("resizing")
"""
REMOVING = """
from mitmproxy import ctx
from socialcache_adapters.mitmproxy import SocialCache

def remove_after(turns, path):
    if turns:
        ctx.master.event_loop.call_soon(remove_after, turns - 1, path)
    else:
        ctx.master.addons.remove(ctx.master.addons.get("socialcache-caching"))
        print(f"removed for {path}.", flush=True)

def request(flow):
    if flow.request.path == "/start":
        addons[0].running()
    else:
        remove_after(int(flow.request.path[1:]), flow.request.path)

addons = [SocialCache()]
"""


def test_it_caches_beside_other_addons(tmp_path):
    body, reloaded = content(1, 1_000_000), threading.Event()

    def stalled(request):
        request.start(length=2_000_000)
        request.write(b"a")
        reloaded.wait(PATIENCE)
        request.write(bytes(1_999_999))

    def reload(script):
        (tmp_path / "new.py").write_text(script)
        (tmp_path / "new.py").replace(tmp_path / "script.py")

    with Origin() as origin:
        origin.routes["/stalled"] = stalled
        origin.serve("/a", body)
        origin.serve("/up", b"", vouch(body, "/b"), 201)
        proxy = Proxy(origin.url)
        proxy.command = [
            *(
                *mitmdump(tmp_path, SCRIPT),
                "--mode",
                f"reverse:{origin.url}",
                "-p",
                str(proxy.port),
            ),
            *("--set", "socialcache_capacity=3", "--set", "socialcache_policy=lru"),
            *("--set", f"socialcache_admin=127.0.0.1:{proxy.admin}"),
            *("--set", f"socialcache_store={tmp_path}"),
            *("--set", f"socialcache_access_log={tmp_path / 'access.csv'}"),
        ]
        with proxy:
            wait_for(lambda: proxy.get("/ready").cache_status)
            replies = [proxy.get("/a") for _ in range(2)]
            assert [(reply.hit, reply.body) for reply in replies] == [(False, body), (True, body)]
            assert proxy.get("/a", {"Banned": "1"}).status == 403
            assert proxy.ask("POST", "/up", body=body).cache_status.endswith("stored")
            assert proxy.metric("capacity_objects") == 3
            assert f"seen {origin.url}/a ['Accept-Encoding', 'Host']" in proxy.log()

            with proxy.connect() as viewer:
                viewer.request("GET", "/stalled")
                response = viewer.getresponse()
                assert response.read(1) == b"a"
                reload(SCRIPT + "print('reloaded')")
                wait_for(lambda: "reloaded" in proxy.log())
                reloaded.set()
                assert response.read() == bytes(1_999_999)

            reload(SCRIPT + RESIZING)
            wait_for(lambda: "resizing" in proxy.log() and proxy.get("/ready").cache_status)
            assert proxy.metric("capacity_objects") == 9
            origin.stop()
            assert proxy.get("/b").body == body
            origin.start()

            reload("addons = []")
            wait_for(lambda: proxy.get("/a").cache_status is None)
            Folder(tmp_path).close()  # It is no longer locked.


def test_a_request_is_answered_whenever_the_cache_is_removed(tmp_path):
    with Origin() as origin:
        proxy = Proxy(origin.url)
        mode = "--mode", f"reverse:{origin.url}", "-p", str(proxy.port)
        admin = "--set", f"socialcache_admin=127.0.0.1:{proxy.admin}"
        proxy.command = [*mitmdump(tmp_path, REMOVING), *mode, *admin]
        with proxy:
            for turns in range(12):  # Of the event loop, from the request's hook.
                origin.serve(f"/{turns}", b"body")
                wait_for(lambda: proxy.get("/start").cache_status)
                reply = proxy.get(f"/{turns}")
                assert reply.status == 502 or (reply.status, reply.body) == (200, b"body")
                wait_for(lambda: f"removed for /{turns}." in proxy.log())  # noqa: B023


def test_the_documented_script_refuses_a_bad_setting(tmp_path):
    page = Path(__file__).parents[3] / "docs" / "proxy.md"
    documented = page.read_text().partition("```python")[2].partition("```")[0]
    command = [*mitmdump(tmp_path, documented), "-p", "0", "--set", "socialcache_capacity=big"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert ended.returncode == 1
    assert "socialcache_capacity: 'big' is not a capacity" in ended.stdout + ended.stderr


@pytest.mark.parametrize(
    ("owner", "name"), [(HttpStream, "make_server_connection"), (h11._readers, "ChunkedReader")]
)
def test_a_private_name_that_is_gone_stops_the_start(monkeypatch, owner, name):
    monkeypatch.delattr(owner, name)
    with pytest.raises(InputError, match=f"does not work with .* which has no .*{name}"):
        check_internals()
