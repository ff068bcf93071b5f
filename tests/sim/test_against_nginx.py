"""The verdict on nginx's plain log, beside what the policy saves in that nginx."""

import random
import re

import pytest

from socialcache.cli import main
from tests.adapters.nginx.rig import Nginx
from tests.adapters.sidecar.rig import wait_for

CAPACITY = "4m"
SITE = """
proxy_cache_path CACHE levels=1 keys_zone=site:4m inactive=7d max_size=1g use_temp_path=off;
upstream app { server ORIGIN; keepalive 4; }
server {
    listen LISTEN;
    access_log ACCESS combined;
    location / {
        proxy_pass http://app;
        proxy_http_version 1.1;
        proxy_set_header Connection "";
        proxy_cache site;
    }
}
"""
PRIVATE = {"Cache-Control": "private, no-store"}


def visits(count):
    """Yield the path, size and fields of media, public pages and answers to signed-in users."""
    rng = random.Random(0)
    for number in range(count):
        kind, popular = rng.random(), int(1500 ** rng.random())
        if kind < 0.5:
            recent = 10_000 + number // 8 - int(rng.expovariate(1 / 25))
            item = recent if rng.random() < 0.4 else popular
            yield f"/media/{item}.jpg", 10_000 + item * 7919 % 70_000, {}
        elif kind < 0.65:
            yield f"/@ann/{popular}", 8000 + popular * 31 % 12_000, {}
        else:
            cursor = rng.randrange(10**9)
            paths = ["/home", f"/home?before={cursor}", f"/threads/{popular}", "/api/v1/alerts"]
            yield rng.choice(paths), rng.randrange(15_000, 45_000), PRIVATE


def pulled(folder, policy, count):
    """Return all that the origin sent, with a policy attached to nginx."""
    folder.mkdir()
    (folder / "the.log").touch()  # No times come through it, and these policies need none.
    site = SITE.replace("ACCESS", f'"{folder}/access.log"')
    # Without --trace-time a new object stays for a moment, which here is hundreds of requests.
    options = "--capacity", CAPACITY, "--policy", policy, "--trace-time"
    with Nginx(folder, *options, own=site) as nginx, nginx.attached() as sidecar:
        stored = 0
        for number, (path, size, fields) in enumerate(visits(count)):
            nginx.origin.objects[path] = size, fields
            if not nginx.get(path).hit and fields is not PRIVATE:
                stored += size
            if number % 10 == 0:  # However busy the machine, the policy keeps up.
                wait_for(lambda: sidecar.metric("upstream_bytes_total") >= stored)  # noqa: B023
        return nginx.origin.pulled


def test_the_verdict_is_within_a_point_and_a_half_of_the_measured_saving(tmp_path, capsys):
    ours, lru = (pulled(tmp_path / policy, policy, 4000) for policy in ("adaptive", "lru"))
    measured = 100 * (1 - ours / lru)

    def verdict(*flags):
        log = str(tmp_path / "adaptive" / "access.log")
        assert (
            main(["simulate", log, "--capacity", CAPACITY, "--json", "--policy=adaptive", *flags])
            == 0
        )
        return float(re.search(r"moves ([\d.]+)% fewer bytes", capsys.readouterr().err)[1])

    assert verdict() == pytest.approx(measured, abs=1.5)
    assert verdict("--cacheable", ".") > measured + 1.5
