"""What our process costs nginx and Varnish, each of which keeps an ordinary access log."""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.adapters.nginx.rig import Nginx
from tests.adapters.sidecar.rig import HOST, Server, hinted
from tests.adapters.varnish.rig import Varnish
from tests.support import program

from .experiment import print_table

SIZE = 2**16
OBJECTS = 500
ROUNDS = 35
SECONDS = 1
NGINX = """
proxy_cache_path CACHE levels=1:2 keys_zone=media:10m inactive=1y;
server {
    listen LISTEN;
    location / { proxy_cache media; proxy_pass http://ORIGIN; access_log access.log; }
}
"""
RANDOM_PATHS = f"""
local requests = {{}}
init = function() for i = 1, {OBJECTS} do requests[i] = wrk.format(nil, "/" .. i - 1) end end
request = function() return requests[math.random({OBJECTS})] end
"""


@contextmanager
def filled(host: type[Server], *, alone: bool) -> Iterator[Server]:
    """Run a host with hinted objects. nginx logs by itself, and Varnish by varnishncsa."""
    setup = {"own": NGINX} if host is Nginx else {"vcl": "", "alone": alone}
    with ExitStack() as stack:
        prefix = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = stack.enter_context(host(prefix, "--capacity", "200MB", **setup))
        if host is Varnish:
            command = ["varnishncsa", "-n", server.workdir, "-w", prefix / "access.log"]
            stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)
        server.sidecar = None if alone else stack.enter_context(server.attached())
        for number in range(OBJECTS):
            server.origin.objects[f"/{number}"] = hinted(number % 100, SIZE, time.time() - number)
            server.get(f"/{number}")
        yield server


def load(server: Server) -> tuple[float, int]:
    """Return the hits a second that wrk gets, and how many in all."""
    script = server.prefix / "paths.lua"
    script.write_text(RANDOM_PATHS)
    pulled, url = server.origin.pulled, f"http://{HOST}:{server.port}"
    command = [program("wrk", "wrk"), "-t1", "-c16", f"-d{SECONDS}s", "-s", script, url]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in report or server.origin.pulled != pulled:
        raise SystemExit(f"not every request was a hit:\n{report}")
    [rate], [count] = re.findall(r"Requests/sec: *(\S+)", report), re.findall(r"(\d+) req", report)
    return float(rate), int(count)


def compare(host: type[Server]) -> list[str]:
    with filled(host, alone=True) as alone, filled(host, alone=False) as ours:
        rounds = [(load(alone), load(ours)) for _ in range(ROUNDS)]
        time.sleep(0.1)
        seen = ours.sidecar.metric('requests_total{result="hit"}')
        nanoseconds = int(
            Path(f"/proc/{ours.sidecar.process.pid}/schedstat").read_text().split()[0]
        )
    served = sum(count for _, (_, count) in rounds)
    return [
        host.__name__,
        f"{statistics.median(rate for (rate, _), _ in rounds):,.0f}",
        f"{statistics.median(second / first for (first, _), (second, _) in rounds):.2f}",
        f"{nanoseconds / served / 1000:.1f}",
        # wrk does not count the requests that are in flight when it stops.
        f"{min(seen / served, 1):.1%}",
    ]


def main() -> None:
    hosts = [host for host in (Nginx, Varnish) if host.__name__.lower() in sys.argv[1:]]
    head = ["Host", "Hits a second, alone", "Share kept", "Our µs a hit", "Hits followed"]
    print_table(head, map(compare, hosts or (Nginx, Varnish)))


if __name__ == "__main__":
    main()
