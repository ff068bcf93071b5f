"""What a request costs a sharded node's workers and its nginx, and what a million a second need.

It divides requests by each process's own processor time, so the load generator and the origin,
which share the machine, are left out. It needs Linux, nginx and wrk.
"""

import math
import os
import re
import subprocess
from pathlib import Path
from typing import NamedTuple
from wsgiref.types import StartResponse, WSGIEnvironment

import requests

from socialcache.address import Address
from socialcache.capacity import parse_capacity
from socialcache.topology import Node, Topology
from socialcache_adapters.chain.launcher import Chain
from socialcache_adapters.chain.origin import serving
from tests.support import program

from .experiment import print_table

SIZE = 2**16
HOT = 200
SECONDS = 10
HIT_RATIO = 0.9
BUSY = 0.7
BODY = os.urandom(SIZE)
HITS = f'request = function() return wrk.format(nil, "/" .. math.random({HOT})) end'
MISSES = 'n = 0; request = function() n = n + 1; return wrk.format(nil, "/new" .. n) end'


class Cost(NamedTuple):
    """Processor seconds for one request."""

    workers: float
    nginx: float


def origin(environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
    start_response("200 OK", [("Cache-Control", "max-age=3600")])
    return [BODY]


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(chain: Chain, url: str, lua: str) -> Cost:
    script = chain.folder / "requests.lua"
    script.write_text(lua)
    command = [program("wrk", "wrk"), "-t1", "-c16", f"-d{SECONDS}s", "-s", script, url]
    before = {name: processor_seconds(pid) for name, pid in chain.pids.items()}
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    spent = {name: processor_seconds(pid) - before[name] for name, pid in chain.pids.items()}
    if "Non-2xx" in report:
        raise SystemExit(f"some requests failed:\n{report}")
    [count] = map(int, re.findall(r"(\d+) requests in", report))
    nginx = spent.pop("edge")
    return Cost(sum(spent.values()) / count, nginx / count)


def main() -> None:
    workers = (Address("127.0.0.1", 1), Address("127.0.0.1", 2))
    node = Node("edge", capacity=parse_capacity("64MB"), workers=workers)
    with serving(origin) as top, Chain(Topology([node]), top, free_ports=True) as chain:
        url = f"http://{chain.topology.edges[0].listen}"
        for number in range(1, HOT + 1):
            requests.get(f"{url}/{number}", timeout=30).raise_for_status()
        hit, miss = measure(chain, url, HITS), measure(chain, url, MISSES)
    print_table(
        ["64 KiB objects", "Workers, requests a core-second", "nginx, requests a core-second"],
        (
            [name, *(f"{1 / seconds:,.0f}" for seconds in cost)]
            for name, cost in (("hit", hit), ("miss", miss))
        ),
    )
    mixed = [HIT_RATIO * a + (1 - HIT_RATIO) * b for a, b in zip(hit, miss, strict=True)]
    print_table(
        ["Requests a second", "Workers, a core each", "Cores for nginx", "Gbit/s to viewers"],
        (
            [
                f"{rate:,}",
                *(f"{math.ceil(rate * seconds / BUSY):,}" for seconds in mixed),
                f"{rate * SIZE * 8 / 1e9:.1f}",
            ]
            for rate in (1000, 10_000, 100_000, 1_000_000)
        ),
    )


if __name__ == "__main__":
    main()
