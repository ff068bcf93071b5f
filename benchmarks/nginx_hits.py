"""What ``socialcache nginx`` costs nginx, and how many requests a second it can follow."""

import re
import subprocess
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from socialcache import header
from socialcache.policies import table
from socialcache_adapters.nginx.evictor import Evictor
from socialcache_adapters.nginx.folder import Folder
from socialcache_adapters.nginx.log import Log
from tests.adapters.nginx.rig import HOST, Nginx, wait_for
from tests.support import program

POLICIES = ["lru", "socialcache", "adaptive"]
SIZES = {"64 KiB": 2**16, "1 KiB": 2**10}
OBJECTS = 500
ROUNDS = 7
SECONDS = 1
ORDINARY = "an ordinary access log"
OUR_LOG = 'access_log "(.*)" socialcache .*'
LOGS = {
    ORDINARY: [(OUR_LOG, r'access_log "\1";')],
    "the same, buffered": [(OUR_LOG, r'access_log "\1" combined buffer=64k;')],
}
RANDOM_PATHS = f"""
local requests = {{}}
init = function() for i = 1, {OBJECTS} do requests[i] = wrk.format(nil, "/" .. i - 1) end end
request = function() return requests[math.random({OBJECTS})] end
"""


@contextmanager
def filled(objects: int, size: int, edits: Any = ()) -> Iterator[Nginx]:
    """Run nginx with one worker, and with hinted objects in its cache."""
    with (
        tempfile.TemporaryDirectory() as prefix,
        Nginx(Path(prefix), "--capacity", "1GB", edits=edits) as nginx,
    ):
        for number in range(objects):
            hint = header.encode(number % 100, time.time() - number)
            nginx.origin.objects[f"/{number}"] = size, {header.NAME: hint}
            nginx.get(f"/{number}")
        yield nginx


def load(nginx: Nginx) -> tuple[float, int]:
    """Return the hits a second that wrk gets, and how many in all."""
    script = nginx.prefix / "paths.lua"
    script.write_text(RANDOM_PATHS)
    pulled, url = nginx.origin.pulled, f"http://{HOST}:{nginx.port}"
    command = [program("wrk", "wrk"), "-t1", "-c16", f"-d{SECONDS}s", "-s", script, url]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in report or nginx.origin.pulled != pulled:
        raise SystemExit(f"not every request was a hit:\n{report}")
    [rate], [count] = re.findall(r"Requests/sec: *(\S+)", report), re.findall(r"(\d+) req", report)
    return float(rate), int(count)


def hit_rates(label: str, size: int) -> None:
    rates, served = defaultdict(list), Counter[str]()
    with ExitStack() as stack:
        edits = LOGS | dict.fromkeys(POLICIES, ())
        servers = {name: stack.enter_context(filled(OBJECTS, size, edits[name])) for name in edits}
        processes = {
            name: stack.enter_context(servers[name].attached("--policy", name)) for name in POLICIES
        }
        for _ in range(ROUNDS):
            for name, nginx in servers.items():
                rate, count = load(nginx)
                rates[name].append(rate)
                served[name] += count
        time.sleep(0.05)
    for name, measured in rates.items():
        rate, followed = max(measured), ""
        ratio = rate / max(rates[ORDINARY])
        if name in processes:
            # wrk does not count the requests that are in flight when it stops.
            followed = f"{min(processes[name].totals['requests'] / served[name], 1):.1%}"
            name = f"`{name}`"
        print(f"| {label} | {name} | {rate:,.0f} | {ratio:.2f} | {followed} |")


def pace(nginx: Nginx, evictor: Evictor, lines: bytes) -> float:
    """Return the requests a second at which an evictor gets through a backlog."""
    with closing(Log(nginx.log, print)) as log:
        nginx.log.write_bytes(lines)
        started = time.perf_counter()
        while batch := log.read():
            evictor.observe(batch)
        return lines.count(b"\n") / (time.perf_counter() - started)


def top_speed(policy: str, objects: int = 5000, room: int = 500) -> None:
    with filled(objects, 2**10) as nginx:
        wait_for(lambda: nginx.log.read_bytes().count(b"\n") == objects)
        misses = nginx.log.read_bytes().splitlines(keepends=True)
        hits = b"".join(misses[:room]).replace(b"\tMISS\t", b"\tHIT\t") * 300
        folder, capacity = Folder(nginx.cache, (1, 2), print), nginx.size() / objects * (room + 1)
        evictor = Evictor(folder, table.lookup(policy), capacity, print)
        hit = max(pace(nginx, evictor, hits) for _ in range(2))
        miss = pace(nginx, evictor, b"".join(misses[room:]))
    print(f"| `{policy}` | {hit:,.0f} | {miss:,.0f} |")


def main() -> None:
    print("| Objects | nginx with | Hits a second | Ratio | Requests followed |")
    print("|---|---|--:|--:|--:|")
    for label, size in SIZES.items():
        hit_rates(label, size)
    print("\n| Policy | Hits a second | Misses a second |\n|---|--:|--:|")
    for policy in POLICIES:
        top_speed(policy)


if __name__ == "__main__":
    main()
