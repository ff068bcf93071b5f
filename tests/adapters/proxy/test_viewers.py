"""Real players, balancers, SDKs and links share what is stored, and get what they should."""

import re
import socket
import subprocess
import threading
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import boto3
import pytest
from boto3.s3.transfer import TransferConfig
from botocore import UNSIGNED
from botocore.config import Config

from socialcache.address import Address
from socialcache.slices import DEFAULT_SLICE
from socialcache.topology import Node
from socialcache_adapters.chain.shards import nginx_server, nginx_standalone
from tests.support import program

from .bucket import Video, playing
from .servers import FRESH, PATIENCE, content, reserve, vouch, wait_for

CLIP = content(7, 3 * DEFAULT_SLICE)
MP4 = {**FRESH, "Content-Type": "video/mp4"}
LONG_AGO = "Wed, 01 Jan 2020 00:00:00 GMT"


def ids():
    return {name: str(uuid.uuid4()) for name in ("X-Playback-Session-Id", "X-Balancer-Conn")}


def test_plays_with_their_own_ids_and_cmcd_pull_one_copy(origin, proxy, path):
    clip = origin.routes[path] = Video(CLIP, MP4)
    for play in range(3):
        for last in (1, len(CLIP) - 1):
            fields = {**ids(), "CMCD-Session": f'sid="{play}"', "Range": f"bytes=0-{last}"}
            assert proxy.get(f"{path}?CMCD=bl%3D{play}", fields).body == CLIP[: last + 1]
    assert clip.sent == len(CLIP)
    assert all(seen["X-Balancer-Conn"] for seen in origin.seen[path])


def test_a_crowd_behind_a_balancer_shares_one_fetch(origin, proxy, path):
    sent = threading.Event()

    def route(request):
        sent.wait(PATIENCE)
        request.reply(b"clip", MP4)

    origin.routes[path] = route
    with proxy.connect() as first, proxy.connect() as second:
        for connection in (first, second):
            connection.request("GET", path, headers=ids())
        wait_for(lambda: origin.seen[path])
        proxy.holds(path)
        sent.set()
        assert [each.getresponse().read() for each in (first, second)] == [b"clip"] * 2
    assert len(origin.seen[path]) == 1


def test_an_upload_is_kept_for_viewers_behind_a_balancer(origin, proxy, path):
    origin.serve(path, b"", vouch(b"x", path), 201)
    proxy.ask("PUT", path, ids(), b"x")
    assert proxy.get(path, ids()).hit


def test_a_strangers_id_changes_nothing_for_those_who_send_none(origin, proxy, path):
    def route(request):
        chosen = request.headers.get("X-Choice", "plain")
        fields = {**MP4, "ETag": '"1"', "Content-Disposition": chosen}
        if request.headers["If-None-Match"]:
            return request.reply(b"", fields, 304)
        request.reply(chosen.encode(), fields)

    origin.routes[path] = route
    for _ in range(2):
        proxy.get(path, {"X-Choice": "planted-123", "Cache-Control": "no-cache"})
        reply = proxy.get(path)
        assert (reply.body, reply.fields["Content-Disposition"]) == (b"plain", "plain")


def test_boto3_downloads_from_the_store(origin, proxy, tmp_path):
    clip = origin.routes["/sdk/export"] = Video(CLIP)
    config = Config(signature_version=UNSIGNED, proxies={})
    client = boto3.client("s3", "us-east-1", endpoint_url=proxy.url, config=config)
    parts = TransferConfig(multipart_threshold=1, multipart_chunksize=DEFAULT_SLICE)
    for _ in range(2):
        client.download_file("sdk", "export", str(tmp_path / "export"), Config=parts)
        assert (tmp_path / "export").read_bytes() == CLIP
    assert any(seen["If-Match"] for seen in origin.seen["/sdk/export"])
    assert clip.sent == len(CLIP)


def test_a_precondition_that_the_copy_fails_is_the_origins_to_judge(origin, proxy, path):
    def route(request):
        if request.headers["If-Match"] not in (None, tag):
            return request.reply(b"", FRESH, 412)
        request.reply(tag.encode(), {**FRESH, "ETag": tag, "Last-Modified": LONG_AGO})

    origin.routes[path], tag = route, '"1"'
    proxy.get(path)
    assert proxy.get(path, {"If-Unmodified-Since": LONG_AGO}).hit
    assert proxy.get(path, {"If-Match": '"2"'}).status == 412
    assert proxy.get(path, {"If-Match": '"1"'}).hit
    tag = '"2"'
    assert proxy.get(path, {"If-Match": tag}).body == b'"2"'
    reply = proxy.get(path)
    assert (reply.hit, reply.body) == (True, b'"2"')
    assert proxy.get(path, {"If-Match": '"1"'}).status == 412


def test_the_origin_checks_a_token_at_each_view_and_sends_the_bytes_once(origin, proxy, path):
    clip = origin.routes[path] = Video(CLIP, {"Last-Modified": LONG_AGO})
    link = f"{path}?st=c2lnbmVkIGJ5IG5naW54&e={int(time.time()) + 3600}"
    assert [proxy.get(link).body for _ in range(3)] == [CLIP] * 3
    assert clip.sent == len(CLIP)
    origin.serve(path, b"expired", {}, 410)
    assert proxy.get(link, {"Cache-Control": "max-stale"}).status == 410


def test_a_purge_reaches_other_spellings_and_signed_links(origin, proxy, path):
    targets = [f"{path}/%7E", f"{path}//~", f"{path}/~?token=1", f"{path}/~?anything"]
    for target in targets:
        origin.serve(target.partition("?")[0], b"x")
        proxy.get(target)
    assert proxy.purge(f"{path}/~").body == b"Purged 4.\n"
    assert not any(map(proxy.holds, targets))


@contextmanager
def nginx(folder, worker, manual):
    """Run the front of ``socialcache shards``, or one with the location in the manual."""
    holder, port = reserve()
    node = Node("edge", listen=Address("127.0.0.1", port), workers=(Address("127.0.0.1", worker),))
    config = nginx_standalone(node)
    if manual:
        page = (Path(__file__).parents[3] / "docs" / "proxy.md").read_text("utf-8")
        location = re.search(r"```nginx\n(.*?)```", page, re.S)[1].replace(":8080", f":{worker}")
        config = config.replace(
            nginx_server(node), f"server {{ listen {node.listen}; {location} }}"
        )
    (folder / "nginx.conf").write_text(config)

    def listens():
        with suppress(OSError), socket.create_connection(node.listen):
            return True

    command = [program("nginx", "nginx"), "-e", "stderr", "-p", folder, "-c", "nginx.conf"]
    with holder, subprocess.Popen(command) as process:
        try:
            wait_for(listens)
            yield port
        finally:
            process.terminate()


@pytest.mark.parametrize("manual", [True, False], ids=["the manual's", "shards"])
def test_an_nginx_front_pulls_little_more_than_is_watched(origin, proxy, path, tmp_path, manual):
    film = origin.routes[path] = Video(bytes(100 * DEFAULT_SLICE), MP4)
    with (
        nginx(tmp_path, proxy.port, manual) as port,
        playing(port, path, {"Range": "bytes=0-"}) as response,
    ):
        response.read(100_000)
        film.settled()
    # Linux may let the buffers of nginx's two sockets grow to 40 MB.
    assert film.settled() <= 60 * DEFAULT_SLICE
