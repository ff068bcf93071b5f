import http.client
import os
import random
import signal
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import requests

from socialcache.address import Address
from socialcache.cli import main
from socialcache.client import Client
from socialcache.topology import Node, Topology
from socialcache_adapters.chain.launcher import Chain
from socialcache_adapters.chain.origin import MediaStore, serving
from tests.support import program

from .support import served_by

CONTRIB = Path(__file__).parents[3] / "contrib"
SHARDED = str(CONTRIB / "topologies" / "sharded.toml")
SITE = "http://media.example"


@pytest.fixture
def tier(monkeypatch):
    """An origin, and a node of three workers before it."""
    program("nginx", "nginx")
    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", "secret")
    workers = tuple(Address("127.0.0.1", port) for port in (1, 2, 3))
    topology, origin = Topology([Node("edge", workers=workers)]), MediaStore()
    with ExitStack() as stack:
        url = stack.enter_context(serving(origin.app))
        yield origin, stack.enter_context(Chain(topology, url, free_ports=True))


def test_killing_a_worker_under_load_cools_only_its_share_and_spoils_no_body(tier):
    origin, chain = tier
    bodies = {f"/{n}": random.Random(n).randbytes(20_000) for n in range(120)}
    origin.bodies.update(bodies)
    with Client(SITE, chain.topology) as client:
        assert {served_by(client.view(path)) for path in bodies} == {"origin"}
        owners = {path: served_by(client.view(path)) for path in bodies}
    assert set(owners.values()) == {"edge.1", "edge.2", "edge.3"}
    busy, killed = threading.Event(), threading.Event()

    def viewer(seed):
        sources = []
        with Client(SITE, chain.topology) as client:
            for path in random.Random(seed).sample(list(bodies), len(bodies)) * 2:
                if len(sources) == 40:
                    busy.set()
                if len(sources) == len(bodies):  # The second round finds the worker gone.
                    assert killed.wait(60)
                try:
                    response = client.view(path)
                except requests.exceptions.ChunkedEncodingError:
                    sources.append((path, "cut short"))
                else:
                    assert response.content == bodies[path]
                    sources.append((path, served_by(response)))
        return sources

    with ThreadPoolExecutor(6) as pool:
        viewers = pool.map(viewer, range(6))
        assert busy.wait(60)
        os.kill(chain.pids["edge.2"], signal.SIGKILL)
        assert chain.next_death(timeout=60).name == "edge.2"
        killed.set()
        seen = [pair for sources in viewers for pair in sources]
    lost = {path for path, owner in owners.items() if owner == "edge.2"}
    assert {path for path, source in seen if source == "origin"} == lost
    assert all(source == owners[path] for path, source in seen if path not in lost)
    assert Counter(source for _, source in seen)["cut short"] <= 6


def test_a_put_is_kept_by_the_worker_that_will_serve_it(tier):
    _, chain = tier
    body = random.Random(0).randbytes(2_000_000)
    with Client(SITE, chain.topology) as client:
        for path in ("/a", "/b?c=%2F", "/d%20e", "/f//g"):
            assert client.post(path, body, influence=1, method="PUT").status_code == 201
            response = client.view(path)
            assert served_by(response).startswith("edge.")
            assert response.content == body


@pytest.mark.parametrize(
    ("keys", "flags", "query", "host"),
    [
        ((("ignore_query", "fbclid"),), [], "?fbclid={}", "media.example"),
        ((), ["--ignore-query=fbclid"], "?fbclid={}", "media.example"),
        ((("host", "media.example"),), [], "", "{}.example"),
        ((), [], "?CMCD=bl%3D{}", "media.example"),
    ],
)
def test_what_the_key_leaves_out_chooses_no_worker(keys, flags, query, host):
    program("nginx", "nginx")
    workers = tuple(Address("127.0.0.1", port) for port in (1, 2))
    topology, origin = Topology([Node("edge", workers=workers, options=keys)]), MediaStore()
    origin.bodies["/a"] = b"a"
    with serving(origin.app) as url, Chain(topology, url, flags, free_ports=True) as chain:
        link = f"http://{chain.topology.nodes['edge'].address()}/a{query}"
        views = [requests.get(link.format(n), headers={"Host": host.format(n)}) for n in range(20)]
    assert [served_by(view) for view in views].count("origin") == 1


def test_one_purge_at_the_front_finds_every_spelling_and_signed_link(tier):
    origin, chain = tier
    origin.bodies["/~a"] = b"a"
    front = chain.topology.nodes["edge"].address()
    targets = ["/%7Ea", "/%7e%61", *(f"/~a?md5={n}&expires={n}" for n in range(8))]
    with closing(http.client.HTTPConnection(*front)) as connection:

        def status(method, target):
            connection.request(method, target, headers={"Authorization": "Bearer secret"})
            with connection.getresponse() as response:
                response.read()
                return response.status

        assert {status("GET", target) for target in targets} == {200}
        origin.bodies.clear()
        assert status("PURGE", "/~a") == 200
        assert {status("GET", target) for target in targets} == {404}


def test_long_response_headers_pass_through(tier):
    origin, chain = tier
    link = f"</{'a' * 20_000}>"
    origin.headers["Link"], origin.bodies["/a"] = link, b"a"
    with Client(SITE, chain.topology) as client:
        assert client.view("/a").headers["Link"] == link


def test_contrib_holds_what_the_command_writes(tmp_path, capsys):
    origin = ["--origin", "http://10.0.0.9:8000", "--policy", "socialcache"]
    assert main(["shards", SHARDED, "--units", str(tmp_path), *origin]) == 0
    (tmp_path / "nginx.conf").write_text(capsys.readouterr().out)
    written = {file.name: file.read_text() for file in tmp_path.iterdir()}
    assert written == {file.name: file.read_text() for file in (CONTRIB / "shards").iterdir()}
    assert (
        "--upstream http://10.0.0.1:8080 --capacity 2GB --policy"
        in (written["socialcache-london.3.service"])
    )
    assert "--capacity 16GB --inner" in written["socialcache-shield.2.service"]


def test_an_origins_path_reaches_only_the_top_tiers_units_and_stays_text(tmp_path):
    origin = "http://10.0.0.9:8000/a%20b$c'd"
    assert main(["shards", SHARDED, "--units", str(tmp_path), "--origin", origin]) == 0
    assert ":8000/a%%20b$$c\\'d " in (tmp_path / "socialcache-shield.1.service").read_text()
    assert "/a%" not in (tmp_path / "socialcache-lima.service").read_text()


def test_one_node_can_be_chosen(capsys):
    assert main(["shards", SHARDED, "--node", "shield"]) == 0
    out = capsys.readouterr().out
    assert "server 10.0.0.3:8081" in out
    assert "london" not in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["line"], "line has no workers"),
        ([SHARDED, "--node", "rome"], "choose from london, lima, shield"),
        ([SHARDED, "--units", "x"], "go together"),
        ([SHARDED, "--units", "x", "--origin", "http://a\nUser=root"], "not an origin"),
    ],
)
def test_a_mistake_is_named(arguments, message, capsys):
    assert main(["shards", *arguments]) == 2
    assert message in capsys.readouterr().err
