"""Real hosts against the simulator."""

import signal

import pytest

from socialcache import Weights
from socialcache.sim import builtin_graph, socialcache_workload
from tests.adapters.nginx.rig import Nginx
from tests.adapters.varnish.rig import Varnish

from .replay import predict, replay, with_boosts
from .rig import ask, wait_for

OPTIONS = "--capacity", "16MB", "--policy", "socialcache", "--trace-time"


def workload(**slices):
    """Return some requests, what the simulator's policy pulls for them, and its ratio to LRU."""
    graph = builtin_graph()
    requests = with_boosts(socialcache_workload(graph, 1000), graph, Weights(social=100))
    requests = [request._replace(size=8 * request.size) for request in requests]
    ours, lru = (predict(requests, name, "16MB", **slices) for name in ("socialcache", "lru"))
    assert abs(ours / lru - 1) > 0.03
    return requests, ours, ours / lru


def followed(cache, requests, *options):
    """Replay with our process attached, and return its ratio to LRU.

    Varnish logs a request after answering it, so on a busy machine a later one could overtake it.
    """
    with cache.attached(*options) as sidecar:
        for count, _ in enumerate(replay(cache, requests), 1):
            wait_for(lambda: sidecar.metric("requests_total") >= count, pause=0.002)  # noqa: B023
    return sidecar.totals["fill_bytes"] / sidecar.totals["lru_fill_bytes"]


def stepped(nginx, requests, *options):
    """The same, with the process seeing each request whole and alone, and so at its own time."""
    with nginx.attached(*options) as sidecar:
        sidecar.process.send_signal(signal.SIGSTOP)
        try:
            for _ in replay(nginx, requests):
                wait_for(lambda: nginx.log.stat().st_size, pause=0.0005)
                sidecar.process.send_signal(signal.SIGCONT)
                wait_for(lambda: not nginx.log.stat().st_size, pause=0.0005)
                ask(sidecar.admin, "/health")  # It answers once the evictions are done.
                sidecar.process.send_signal(signal.SIGSTOP)
        finally:
            sidecar.process.send_signal(signal.SIGCONT)
    return sidecar.totals["fill_bytes"] / sidecar.totals["lru_fill_bytes"]


@pytest.mark.parametrize("dry_run", [False, True])
def test_nginx_agrees_with_the_simulator(tmp_path, dry_run):
    requests, ours, ratio = workload(slice=256_000)
    with Nginx(tmp_path, *OPTIONS, printing=["--slice", "256kB"]) as cache:
        reported = stepped(cache, requests, *["--dry-run"] * dry_run)
    if dry_run:
        assert reported == pytest.approx(ratio, abs=0.025)
    else:
        assert cache.origin.pulled == pytest.approx(ours, rel=0.03)


def test_varnish_agrees_with_the_simulator(tmp_path):
    requests, ours, _ = workload()
    with Varnish(tmp_path, *OPTIONS, vcl="") as cache:
        followed(cache, requests)
        assert cache.origin.pulled == pytest.approx(ours, rel=0.03)


def test_a_dry_run_beside_varnish_alone_agrees_with_both(tmp_path):
    requests, ours, ratio = workload()
    setup = {"storage": "16000000", "parameters": ["lru_interval=0"], "vcl": "", "alone": True}
    with Varnish(tmp_path, *OPTIONS, **setup) as cache:
        assert followed(cache, requests, "--dry-run") == pytest.approx(ratio, abs=0.01)
        assert cache.origin.pulled == pytest.approx(ours / ratio, rel=0.02)
