"""What the process says, and who may have it purge. The host here is a stand-in."""

import os
import socket
from argparse import ArgumentParser

import pytest

from socialcache.address import Address
from socialcache.errors import InputError
from socialcache_adapters.sidecar import admin, command, control
from socialcache_adapters.sidecar.host import Host, Warnings
from socialcache_adapters.sidecar.service import Service
from socialcache_adapters.sidecar.status import status
from socialcache_adapters.sidecar.target import parse_target

from .rig import AUTHORIZED, HOST, TOKEN, ask, free_port


class Quiet(Host):
    grace, trouble = 0.0, None

    def __init__(self, *options):
        command.add_arguments(parser := ArgumentParser(), "it")
        settings = command.settings(parser.parse_args(options), capacity=1e6, baseline=1e6)
        super().__init__(settings, Warnings(print))
        self.purged = []

    def follow(self):
        return False

    def purge(self, target):
        if "odd" in target:
            raise OSError("the keys are of another form")
        self.purged.append(target)
        yield from (1, 0, 1)


@pytest.mark.parametrize(
    ("options", "fresh", "gained", "lost", "advice"),
    [
        ([], 0, 0, 0, "No request has come yet"),
        ([], 20, 0, 0, "until misses have pulled 3.0 MB: they are at 2.0 MB."),
        ([], 45, 5, 0, "Keep it on: the policy has spared upstream 500 kB. So far"),
        (["--dry-run"], 45, 5, 0, "Switch it on"),
        (["--minimize", "requests"], 45, 5, 0, "spared upstream 5 requests."),
        (["--dry-run"], 50, 0, 0, "Leave it off, unless your traffic changes"),
        ([], 50, 0, 5, "Stop it: the cache's own LRU would have pulled 500 kB less."),
        (["--capacity", "500kB"], 50, 0, 5, "Raise --capacity"),
    ],
)
def test_the_line_says_what_to_do(options, fresh, gained, lost, advice):
    host = Quiet(*options)
    host.requests["miss"], saving = fresh, host.evictor.saving
    for key in [*range(fresh), *[fresh - 1] * lost]:
        saving.miss(key, 100_000)
    for key in range(gained):
        saving.hit(key, 100_000)
    share = (gained - lost) / (fresh + gained or 1)
    assert advice in status(host)
    assert f"{share:.1%} of bytes and {share:.1%} of requests" in status(host)
    host.trouble = "the disk is full"
    assert status(host).startswith("This needs your attention: the disk is full.")


def test_a_target_is_what_a_browser_would_send():
    target = parse_target("HTTPS://A.example:443/é x?q=%20*#top")
    assert target == ("https", "a.example", "/%C3%A9%20x?q=%20", True)
    assert parse_target(str(target)) == target
    assert parse_target("/a\r\nHost: b").path == "/a%0D%0AHost:%20b"
    for url in ("a.example/x", "https://a.example", "*", "ftp://a/x", "http://a b/x"):
        with pytest.raises(InputError, match="not a URL"):
            parse_target(url)


def test_the_admin_listener_takes_a_site_from_the_target_or_the_host(monkeypatch):
    monkeypatch.setenv("SOCIALCACHE_PURGE_TOKEN", TOKEN)
    host, port = Quiet(), free_port()
    with admin.listening(Address(HOST, port), Service(host, 60, print)):
        for target, fields in [("/a", {}), ("/a", {"Host": "b"}), ("http://c:81/a*", {})]:
            assert ask(port, target, AUTHORIZED | fields, "PURGE").body == b"Purged 2.\n"
    assert host.purged == ["/a", "https://b/a", "http://c:81/a*"]


def test_the_command_finds_the_process_by_any_path_to_its_folder(tmp_path):
    (link := tmp_path / "link").symlink_to(tmp_path)
    (other := tmp_path / "other").mkdir()
    with admin.taking_commands(tmp_path, Service(host := Quiet(), 60, print)):
        assert control.purge_running(link, "https://a.example/é") == 2
        assert control.purge_running(other, "/a") is None
        with pytest.raises(OSError, match=r"^the keys are of another form$"):
            control.purge_running(tmp_path, "/odd")
    assert control.purge_running(tmp_path, "/a") is None
    assert host.purged == ["https://a.example/%C3%A9"]


def test_neither_end_trusts_another_user(tmp_path, monkeypatch):
    monkeypatch.setattr(control, "_credentials", lambda _: (os.geteuid() + 1, os.getegid() + 1))
    with admin.taking_commands(tmp_path, Service(host := Quiet(), 60, print)):
        assert control.purge_running(tmp_path, "/a") is None
        with socket.socket(socket.AF_UNIX) as caller:
            caller.connect(control.address(tmp_path))
            caller.sendall(b"PURGE /a HTTP/1.0\r\n\r\n")
            assert b" 401 " in caller.recv(100)
    assert not host.purged
