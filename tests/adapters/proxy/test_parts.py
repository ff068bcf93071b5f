"""Cases that a proxy in another process cannot be brought to quickly."""

import asyncio
import os
import socket
from contextlib import closing
from pathlib import Path

import pytest

from socialcache import LRUPolicy
from socialcache.address import Address
from socialcache.cli import main
from socialcache.errors import InputError
from socialcache_adapters.http.fields import Fields
from socialcache_adapters.http.messages import Destination, Response
from socialcache_adapters.proxy.fetch import spool
from socialcache_adapters.proxy.fetch.coalescing import Fetches
from socialcache_adapters.proxy.monitoring.access_log import AccessLog
from socialcache_adapters.proxy.network.errors import UpstreamError
from socialcache_adapters.proxy.network.sockets import open_connection
from socialcache_adapters.proxy.node import Node
from socialcache_adapters.proxy.request.client import Client
from socialcache_adapters.proxy.request.steps import Transaction
from socialcache_adapters.proxy.request.write_through import WriteThrough
from socialcache_adapters.proxy.settings import OPTIONS, read_settings
from socialcache_adapters.store.store import Store
from tests.adapters.http.heads import request

from .bucket import Video
from .servers import PATIENCE, content, vouch


def test_a_stalled_reader_of_an_unstored_body_is_left_behind(monkeypatch):
    monkeypatch.setattr(spool, "_PATIENCE", 0.01)

    async def scenario():
        source = spool.Spool(node=None)

        async def drain(reader):
            return b"".join([chunk async for chunk in source.read(reader, 0, None)])

        with source.reader() as stalled, source.reader() as lively:
            reading = asyncio.create_task(drain(lively))
            for chunk in (b"a", b"b", b"c"):
                assert await source.add(chunk)
            source.finish()
            assert await reading == b"abc"
            with pytest.raises(UpstreamError, match="fell behind"):
                await drain(stalled)

    asyncio.run(scenario())


class Recorder(Client):
    body = b""
    chunks = inform = None

    async def write_head(self, response):
        pass

    async def write(self, chunk):
        self.body += chunk

    async def end(self):
        pass


def settings(**options):
    values = {name: option.default for name, option in OPTIONS.items()} | {"policy": "lru"}
    return read_settings(values | options, str)


def bodies(origin, requests, **options):
    """Return what a node in this process answers to each request in turn."""

    async def dial(destination):
        return await open_connection(Address(destination.host, destination.port))

    async def get(transaction):
        if answer := transaction.at_once():
            return answer[1]
        await transaction.run(client := Recorder())
        return client.body

    async def scenario():
        upstream = Destination("http", "127.0.0.1", origin.port)
        with closing(Node(settings(**options), upstream, dial)) as node:
            fetches = Fetches(node)
            return [await get(Transaction(node, fetches, asked)) for asked in requests]

    return asyncio.run(scenario())


@pytest.mark.parametrize(
    ("owner", "method"), [(LRUPolicy, "put"), (LRUPolicy, "get"), (Store, "find")]
)
def test_a_bug_in_the_cache_is_a_logged_miss(origin, path, monkeypatch, caplog, owner, method):
    origin.serve(path, b"body")
    monkeypatch.setattr(owner, method, lambda *_, **__: 1 / 0)
    assert bodies(origin, [request(target=path)] * 2) == [b"body", b"body"]
    assert len(origin.seen[path]) == 2
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize("size", ["100kB", "off"])
def test_what_the_policy_refuses_is_fetched_once_for_a_play(origin, path, monkeypatch, size):
    video = origin.routes[path] = Video(content(1, 300_000))
    monkeypatch.setattr(LRUPolicy, "put", lambda *_, **__: False)
    spans = (f"Range: bytes={at}-{at + 29_999}" for at in range(0, 300_000, 30_000))
    play = [request(span, target=path) for span in spans]
    assert b"".join(bodies(origin, play, slice=size)) == video.body
    assert video.sent == 300_000


def test_the_access_log_goes_on_after_a_restart_and_after_rotation(tmp_path):
    file = tmp_path / "log.csv"
    for time in (1, 2):
        with closing(AccessLog(file)) as log:
            log.add(time, "view", "a", 1, 0)
    assert [line[:4] for line in file.read_text().splitlines()] == ["time", "1.00", "2.00"]
    with closing(AccessLog(file)) as log:
        file.write_text("")
        log.add(3, "view", "a", 1, 0)
    assert [line[:4] for line in file.read_text().splitlines()] == ["time", "3.00"]


def test_the_access_log_can_be_a_pipe():
    reading, writing = os.pipe()
    with closing(AccessLog(Path(f"/dev/fd/{writing}"))) as log:
        log.add(1, "view", "a", 1, 0)
    os.close(writing)
    with open(reading) as lines:
        assert [line[:4] for line in lines] == ["time", "1.00"]


def test_the_access_log_spoils_no_other_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="not an access log"):
        AccessLog(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


def test_an_access_log_without_ranges_keeps_its_columns_until_it_is_emptied(tmp_path, caplog):
    file, old = tmp_path / "log.csv", "time,action,key,size,boost\n1.000,view,ca97,9,0.0\n"
    file.write_text(old)
    with closing(AccessLog(file)) as log:
        log.add(2, "view", "a", 9, 0, range(2, 5))
        assert file.read_text().startswith(old) and file.read_text().endswith(",9,0\n")
        assert main(["simulate", str(file), "--policy", "lru", "--capacity", "1MB"]) == 0
        file.write_text("")
        log.add(3, "view", "a", 9, 0, range(2, 5))
    assert [line.split(",")[5:] for line in file.read_text().splitlines()] == [
        ["offset", "length"],
        ["2", "3"],
    ]
    assert "no columns for ranges" in caplog.text


def test_the_slices_kept_of_a_large_upload_do_not_depend_on_its_chunks():
    body = content(2, 1_500_000)

    async def kept(step):
        async def chunks():
            for start in range(0, len(body), step):
                yield body[start : start + step]

        with closing(Node(settings(capacity="1005kB", slice="10kB"), None, None)) as node:
            write = WriteThrough(node, request(method="PUT", target="/a")._replace(has_body=True))
            assert b"".join([chunk async for chunk in write.tee(chunks())]) == body
            fields = vouch(body, "/a", **{"Social-Stored-ETag": '"1"'})
            assert await write.finish(Response(201, Fields(fields.items())))
            return len(node.store) + node.store.evictions

    assert [asyncio.run(kept(step)) for step in (999, 65_536, len(body))] == [100] * 3


@pytest.mark.parametrize("eager", [False, True])
@pytest.mark.parametrize("first", ["silent", "refusing"])
def test_an_address_that_does_not_answer_is_skipped(origin, first, eager):
    async def scenario(dead):
        loop = asyncio.get_running_loop()
        loop.set_task_factory(getattr(asyncio, "eager_task_factory", None) if eager else None)

        async def resolve(*_, **__):
            ports = dead.getsockname()[1], origin.port
            return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", ("127.0.0.1", at)) for at in ports]

        loop.getaddrinfo = resolve
        async with asyncio.timeout(PATIENCE):
            _, writer = await open_connection(Address("origin.test", 80))
        with closing(writer):
            return writer.get_extra_info("peername")[1]

    with socket.socket() as dead, socket.socket() as queued:
        dead.bind(("127.0.0.1", 0))
        if first == "silent":  # A listener whose queue is full drops what comes.
            dead.listen(0)
            queued.connect(dead.getsockname())
        assert asyncio.run(scenario(dead)) == origin.port
