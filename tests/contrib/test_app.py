import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import requests

from socialcache import Weights, header
from socialcache.client import Client
from socialcache.topology import load_topology
from socialcache_adapters.chain.launcher import Chain
from tests.adapters.chain.support import served_by, unshaped

APP = Path(__file__).parents[2] / "contrib" / "app" / "app.py"
ROME, TOKYO = (41.9, 12.5), (35.7, 139.7)


@pytest.fixture(scope="module")
def site():
    """The app's own URL, and a client of the paper's tree before it."""
    with ExitStack() as stack:
        command = [sys.executable, APP, "--port", "0"]
        app = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(app.kill)
        url = app.stdout.readline().strip()
        tree = unshaped(load_topology("paper"))
        chain = stack.enter_context(Chain(tree, url, free_ports=True))
        yield url, stack.enter_context(Client("http://social.example", chain.topology))


def test_a_post_reaches_its_followers_feeds_and_is_served_by_the_caches(site):
    origin, client = site
    assert client.view("/feed?user=di").json() == []
    reply = client.post(
        "/posts?user=cy", b"png", influence=99, place=ROME, content_type="image/png"
    )
    path = reply.headers["Location"]
    assert client.view("/feed?user=di").json() == [{"user": "cy", "media": path}]
    assert client.view("/feed?user=bo").json() == []
    views = [client.view(path, place=place) for place in (ROME, TOKYO, TOKYO)]
    assert list(map(served_by, views)) == ["europe-central2", "us-west2", "asia-east1"]
    assert {(view.content, view.headers["Content-Type"]) for view in views} == {
        (b"png", "image/png")
    }
    # Both of cy's contacts know each other, so the site's own figure is 1, and it wins.
    priority = header.decode(requests.get(origin + path).headers[header.NAME])
    assert priority.boost == header.round_boost(Weights().boost(1, 3))


def test_a_file_that_two_users_post_is_one_entry_with_the_second_priority(site):
    origin, client = site
    first, second = (
        client.post(f"/posts?user={user}", b"gif", influence=0, place=ROME, content_type=kind)
        for user, kind in (("bo", "image/gif"), ("ada", "image/png"))
    )
    path = first.headers["Location"]
    assert second.headers["Location"] == path
    view = client.view(path, place=ROME)
    assert (served_by(view), view.headers["Content-Type"]) == ("europe-central2", "image/gif")
    # Alone, bo's post would have a boost of 5.7 seconds.
    assert header.decode(requests.get(origin + path).headers[header.NAME]).boost == 11


def test_it_serves_its_page_and_refuses_other_types_and_users(site):
    _, client = site
    assert "Post an image" in client.view("/").text
    page = client.post("/posts?user=cy", b"<p>", influence=1, content_type="text/html")
    assert page.status_code == 415
    assert client.view("/feed?user=eve").status_code == 404
