"""The whole command, beside configurations in the shapes that other projects recommend."""

import os
import re
import shlex
import socketserver
import struct
import threading
from contextlib import ExitStack

import pytest

from socialcache.cli import main
from socialcache_adapters.nginx.volume import Volume
from tests.adapters.sidecar.rig import HOST, ask, hinted, wait_for

from .rig import Nginx

MASTODON = """
proxy_cache_path CACHE levels=1:2 keys_zone=media:64k inactive=7d max_size=200k;
server {
    listen LISTEN;
    server_name files.example;
    set $bucket 'http://ORIGIN/bucket';
    location / { try_files $uri @bucket; }
    location @bucket {
        limit_except GET { deny all; }
        proxy_pass $bucket$uri;
        proxy_ignore_headers Set-Cookie;
        proxy_cache media;
        proxy_cache_valid 200 48h;
        proxy_cache_lock on;
        add_header X-Cache-Status $upstream_cache_status;
    }
}
"""
AKKOMA = """
proxy_cache_path CACHE levels= keys_zone=media:1m max_size=200k
                 inactive=720m use_temp_path=off;
server {
    listen LISTEN;
    server_name files.example;
    proxy_cache media;
    location ~ ^/media/[0-9]*[02468]$ {
        slice 8k;
        proxy_cache_key $host$uri$is_args$args$slice_range;
        proxy_set_header Range $slice_range;
        proxy_pass http://ORIGIN;
    }
    location /media {
        proxy_cache_key $host$uri$is_args$args;
        proxy_ignore_client_abort on;
        proxy_pass http://ORIGIN;
    }
}
"""
WORDPRESS = r"""
fastcgi_cache_path CACHE levels=2 keys_zone=pages:1m max_size=200k;
fastcgi_cache_key "$scheme$request_method$host$request_uri";
server {
    listen LISTEN;
    server_name files.example;
    set $private 0;
    if ($http_cookie ~ logged_in) { set $private 1; }
    location / { try_files $uri /index.php?$args; }
    location ~ \.php$ {
        fastcgi_pass PHP;
        fastcgi_param REQUEST_URI $request_uri;
        fastcgi_cache pages;
        fastcgi_cache_valid 200 1h;
        fastcgi_cache_bypass $private;
        fastcgi_no_cache $private;
    }
}
"""
SITE = {"Host": "files.example"}
SIZE = 15_000


class Php(socketserver.StreamRequestHandler):
    """A FastCGI application, which passes on the origin's hint and body."""

    def handle(self):
        request, kind = b"", None
        while kind != 5:  # The request's empty body comes last.
            _, kind, _, length, padding = struct.unpack("!BBHHBx", self.rfile.read(8))
            request += self.rfile.read(length + padding)
        path = re.search(rb"REQUEST_URI([\w/]+)", request)[1].decode()
        response = ask(self.server.origin, path)
        head = f"Social-Priority: {response.getheader('Social-Priority', '')}\r\n\r\n"
        for kind, content in ((6, head.encode() + response.body), (6, b""), (3, bytes(8))):
            self.wfile.write(struct.pack("!BBHHBx", 1, kind, 1, len(content), 0) + content)


@pytest.fixture
def own(tmp_path, monkeypatch):
    """Return an nginx that the command ``nginx`` leads to, and of which we are told nothing."""

    def start(text):
        nginx = Nginx(tmp_path, own=text.replace("PHP", f"{HOST}:{php.server_address[1]}"))
        nginx.command = ["nginx"]
        script = tmp_path / "nginx"
        script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, nginx.server_command()))} "$@"\n')
        script.chmod(0o755)
        stack.enter_context(nginx).origin.usual_size = SIZE
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        php.origin = nginx.origin.server_port
        return nginx

    with socketserver.TCPServer((HOST, 0), Php) as php, ExitStack() as stack:
        threading.Thread(target=php.serve_forever, args=(0.01,), daemon=True).start()
        stack.callback(php.shutdown)
        yield start


def follow(advice, nginx):
    """Do as the advice says, and return the options of its command."""
    lines = nginx.conf.read_text().splitlines(keepends=True)
    for step in advice.split("\n\n")[:-1]:
        number, new = int(re.search(r":(\d+),", step)[1]) - 1, step.splitlines()[-1]
        if "replace" in step:
            while ";" not in lines[number]:
                lines[number], number = "\n", number + 1
            lines[number] = new + "\n"
        else:
            lines[number] = lines[number].replace("{", "{ " + new, 1)
    nginx.conf.write_text("".join(lines))
    nginx.reload()
    return shlex.split(advice.splitlines()[-1])[3:]


def responses(nginx, numbers):
    answers = []
    for number in numbers:
        for fields in ({}, {"Range": "bytes=9000-9009"}, {"Cookie": "logged_in"}):
            response = nginx.get(f"/media/{number}", SITE | fields)
            head = dict(response.getheaders()) | {"Date": "", "X-Cache-Status": ""}
            answers.append((response.status, head, response.body))
    return answers


def contents(nginx):
    paths = nginx.cache.rglob("*")
    return {path: (path.stat().st_mtime_ns, path.stat().st_ctime_ns) for path in paths}


@pytest.mark.parametrize("text", [MASTODON, AKKOMA, WORDPRESS], ids=["bucket", "slices", "fastcgi"])
def test_the_dry_run_needs_no_edit_and_the_advice_switches_the_policy_on(own, capsys, text):
    nginx = own(text)
    for path in ("/media/0", "/bucket/media/0"):
        nginx.origin.objects[path] = hinted(3600, SIZE)
    responses(nginx, range(4))
    alone, before = responses(nginx, range(4)), contents(nginx)
    with nginx.attached("--dry-run") as sidecar:
        assert responses(nginx, range(4)) == alone
        wait_for(lambda: sidecar.metric("lru_fill_bytes_total") == 4 * SIZE)
        assert sidecar.metric("capacity_bytes") == 200 * 1024
    assert contents(nginx) == before and "warning" not in sidecar.said

    assert main(["nginx"]) == 2 and "--print-config" in capsys.readouterr().err
    assert main(["nginx", "--print-config"]) == 0
    options = follow(capsys.readouterr().out, nginx)
    with nginx.attached(*options, "--policy", "socialcache") as sidecar:
        assert responses(nginx, range(4)) == alone
        responses(nginx, range(4, 40))
        nginx.wake_manager()
        wait_for(lambda: nginx.size() <= 200 * 1024)
        assert [nginx.get(f"/media/{n}", SITE).hit for n in (0, 39, 38, 1)] == [True] * 3 + [False]
        assert main(["nginx", "--purge", "https://files.example/media/38"]) == 0
        assert not nginx.get("/media/38", SITE).hit and ask(sidecar.admin, "/health").status == 200
    assert "warning" not in sidecar.said and capsys.readouterr().err == ""
    assert main(["nginx", *options, "--print-config"]) == 0
    assert capsys.readouterr().out.startswith("# Nothing needs to change")


def test_nothing_is_evicted_until_open_file_cache_is_off(own, capsys):
    nginx = own(f"open_file_cache max=100;{AKKOMA}")
    with nginx.attached("--capacity", "20kB", "--sweep", "0.05") as sidecar:
        nginx.hits(f"media/{number}" for number in (1, 3, 5))
        wait_for(lambda: sidecar.metric("upstream_bytes_total") == 3 * SIZE)
        health = ask(sidecar.admin, "/health")
        assert health.status == 503 and b"open_file_cache" in health.body
        assert sidecar.metric("evictions_total") == 0
        assert b"may still serve" in sidecar.purge("/media/1").body
        assert main(["nginx", "--print-config"]) == 0
        follow(capsys.readouterr().out, nginx)
        wait_for(lambda: ask(sidecar.admin, "/health").status == 200 and len(nginx.files()) == 1)


def advise(tmp_path, capsys, text, *options):
    (tmp_path / "conf.d").mkdir()
    (tmp_path / "conf.d/site.conf").write_text(text.replace("DIR", str(tmp_path)))
    (conf := tmp_path / "nginx.conf").write_text("http { include conf.d/*.conf; }")
    main(["nginx", "--nginx-conf", str(conf), "--print-config", *options])
    return "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("options", "free", "changed"),
    [
        ("keys_zone=z:1m max_size=1g", 2**40, "keys_zone=z:68m inactive=1y min_free=953m"),
        ("keys_zone=z:64m inactive=4w3d max_size=1G", 1100 * 2**20, "inactive=4w3d min_free=38m"),
        ("keys_zone=z:64m min_free=1g max_size=1g inactive=1M", 2**31 - 2**21, "min_free=511m"),
        ("keys_zone=z:64m max_size=1g", 2**29, "does not fit"),
    ],
)
def test_the_advice_fits_the_volume(tmp_path, capsys, monkeypatch, options, free, changed):
    monkeypatch.setattr(Volume, "of", lambda _: Volume(free, free))
    said = advise(tmp_path, capsys, f"\nproxy_cache_path DIR/c {options};")
    assert changed in said and "max_size=" not in said and "site.conf:2," in said
    assert f"--cache {tmp_path}/c --capacity 1GiB" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no proxy_cache_path"),
        ("server {", "cannot read"),
        ("include conf.d/site.conf;", "includes itself"),
        ("proxy_cache_path /a keys_zone=a:1m;", "--capacity is required"),
        ("proxy_cache_path /a keys_zone=a:1m max_size=lots;", "'lots'"),
        (
            "proxy_cache_path /a keys_zone=a:1m; uwsgi_cache_path /b keys_zone=b:1m;",
            "--cache /a for a; --cache /b for b",
        ),
    ],
)
def test_a_configuration_that_does_not_name_one_cache_is_one_line(tmp_path, capsys, text, message):
    said = advise(tmp_path, capsys, text)
    assert message in said and said.count("\n") == 1


def test_an_include_that_cannot_be_read_does_not_hide_a_named_cache(tmp_path, capsys):
    text = "include secret; proxy_cache_path DIR/c keys_zone=z:1m max_size=1m;"
    assert "--capacity 1MiB" in advise(tmp_path, capsys, text, "--cache", f"{tmp_path}/c")


TWO_ZONES = """
proxy_cache_path pages keys_zone=pages:1m;
proxy_cache_path CACHE keys_zone=media:1m;
log_format socialcache 'socialcache2\\t$upstream_cache_status';
server {
    listen LISTEN;
    location /page { proxy_cache pages; proxy_pass http://ORIGIN; }
    location / { proxy_cache media; proxy_pass http://ORIGIN; access_log LOG socialcache; }
}
"""


def test_an_earlier_dry_run_finds_its_cache_by_its_log(tmp_path):
    with Nginx(tmp_path, own=TWO_ZONES) as nginx:
        nginx.command = ["nginx", "--log", str(nginx.log), "--capacity", "1MB"]
        nginx.origin.objects["/a"] = hinted(1, SIZE)
        with nginx.attached("--dry-run") as sidecar:
            nginx.get("/a")
            wait_for(lambda: sidecar.metric("lru_fill_bytes_total") == SIZE)
