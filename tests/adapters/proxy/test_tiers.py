"""What a node does for the tiers above and below it, and for a bucket in upstream's path."""

import threading

import pytest

from .clock import Clock
from .servers import PATIENCE, TOKEN, Proxy, vouch, wait_for


@pytest.fixture(scope="module")
def top(origin):
    flags = ("--inner", "--timeout", 600)
    with Clock() as clock, Proxy(f"{origin.url}/bucket/", *flags, clock=clock) as node:
        yield node


@pytest.fixture(scope="module")
def middle(top):
    flags = ("--inner", "--purge-upstream", "--prefix-purge", "--timeout", 600)
    with Proxy(top.url, *flags) as node:
        yield node


@pytest.fixture(scope="module")
def edge(middle):
    with Proxy(middle.url, "--purge-upstream", "--prefix-purge", "--host", "site.test") as node:
        yield node


SITE = {"Host": "site.test"}


def holds(node, path):
    return node.ask("HEAD", path, {"Cache-Control": "only-if-cached", **SITE}).hit


def test_the_path_of_upstream_is_the_root(origin, top, path):
    origin.serve(f"/bucket{path}", b"x")
    assert [(reply.hit, reply.body) for reply in (top.get(f"{path}?a"), top.get(f"{path}?a"))] == [
        (False, b"x"),
        (True, b"x"),
    ]
    assert len(origin.seen[f"/bucket{path}?a"]) == 1


@pytest.mark.parametrize("target", ["/../b", "/a/%2e%2E/%2E./b", "/..%2Fb", "/a\\..\\b", "/..;/b"])
@pytest.mark.parametrize("fields", [{}, {"Connection": "Upgrade", "Upgrade": "websocket"}])
def test_no_request_leaves_that_path(top, target, fields):
    assert top.get(target, fields).status == 400


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("/bucket/a", "/a"),
        ("http://site.test/bucket/a?b", "http://site.test/a?b"),
        ("/buckets/a", "/buckets/a"),
        ("http://elsewhere.test/bucket/a", "http://elsewhere.test/bucket/a"),
    ],
)
def test_a_location_in_that_path_is_given_as_clients_know_it(origin, top, path, given, shown):
    origin.serve(f"/bucket{path}", b"", {"Location": given}, 302)
    assert top.get(path, SITE).fields["Location"] == shown


def test_an_upload_into_that_path_is_kept(origin, top, path):
    origin.serve(f"/bucket{path}", b"", vouch(b"x", f"/bucket{path}/1"), 201)
    top.ask("POST", path, SITE, b"x")
    assert holds(top, f"{path}/1")


def test_one_purge_reaches_every_tier_and_not_the_origin(origin, top, middle, edge, path):
    origin.serve(f"/bucket{path}", b"x")
    edge.get(path)
    assert edge.ask("PURGE", path, {"Authorization": "Bearer wrong"}).status == 401
    assert all(holds(node, path) for node in (top, middle, edge))
    assert edge.purge(path).body == b"Purged 1.\n"
    assert not any(holds(node, path) for node in (top, middle, edge))
    assert len(origin.seen[f"/bucket{path}"]) == 1


def test_a_purge_that_a_tier_above_cannot_do_is_a_failure(origin, middle, edge, path):
    origin.serve(f"/bucket{path}/1", b"x")
    edge.get(f"{path}/1")
    assert edge.purge(f"{path}/*").status == 502
    assert not holds(edge, f"{path}/1")
    assert b"upstream lacks --prefix-purge" in middle.purge(f"{path}/*").body


def test_an_origin_that_is_taken_for_a_tier_gets_no_token(origin, path):
    origin.serve(path, b"", {"WWW-Authenticate": "Bearer"}, 401)
    with Proxy(origin.url, "--purge-upstream") as node:
        reply = node.purge(path)
    assert reply.status == 502 and b"not a SocialCache node" in reply.body
    assert [TOKEN in str(fields) for fields in origin.seen[path]] == [False]


def test_the_usual_timeout_is_not_sent_upstream(origin, edge, path):
    origin.serve(f"/bucket{path}", b"x")
    edge.get(path, {"Social-Timeout": "1"})
    (asked,) = origin.seen[f"/bucket{path}"]
    assert asked["Via"] and asked["Social-Timeout"] is None


def test_a_stale_copy_comes_down_before_the_edge_gives_up(origin, top, middle, path):
    fields = {"Cache-Control": "max-age=10, stale-if-error=9999", "Age": "20"}
    origin.serve(f"/bucket{path}", b"old", fields)
    top.get(path, SITE)
    awake = threading.Event()
    origin.routes[f"/bucket{path}"] = lambda asked: (awake.wait(PATIENCE), asked.reply(b"new"))
    with Proxy(middle.url, "--timeout", 200) as edge, edge.connect() as viewer:
        viewer.request("GET", path, headers=SITE)
        wait_for(lambda: len(origin.seen[f"/bucket{path}"]) == 2)
        assert origin.seen[f"/bucket{path}"][1]["Social-Timeout"] == "200"
        top.skip(160)
        assert viewer.getresponse().read() == b"old"
    awake.set()
    wait_for(lambda: holds(top, path))
    assert top.get(path, SITE).body == b"new"
