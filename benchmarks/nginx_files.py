"""What each file in nginx's folder costs our process: memory, and time to start and to purge."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import md5
from pathlib import Path

from tests.adapters.nginx.rig import Nginx
from tests.adapters.sidecar.rig import AUTHORIZED, HOST, TOKEN, ask, free_port, hinted, wait_for

from .experiment import print_table

COUNTS = [25_000, 250_000]
PURGES = 10


def path(number: int) -> str:
    """Return a path as long as Mastodon's."""
    return f"/media_attachments/files/{number:018}/original/{number * 7919:016x}.jpg"


def fill(nginx: Nginx, numbers: range) -> None:
    """Copy a file that nginx wrote under many keys, with bodies of different sizes."""
    nginx.origin.objects[path(0)] = hinted(4, 100, time.time())
    nginx.get(path(0))
    wait_for(nginx.files)
    seed = Path(next(iter(nginx.files()))).read_bytes()
    [key] = re.findall(rb"\nKEY: (.*)\n", seed)
    for number in numbers:
        own = key[: key.index(b"/")] + path(number).encode()
        name = md5(own).hexdigest()
        (directory := nginx.cache / name[-1] / name[-3:-1]).mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(seed.replace(key, own) + bytes(number % 1000))


@contextmanager
def started(nginx: Nginx, tree: Path | None) -> Iterator[tuple[Path, int]]:
    """Run our process until it is ready, and give its folder in /proc and its admin port."""
    port = free_port()
    environment = os.environ | {"SOCIALCACHE_PURGE_TOKEN": TOKEN}
    environment["STATE_DIRECTORY"] = str(nginx.prefix / "state")
    if tree:
        environment["PYTHONPATH"] = f"{tree}{os.pathsep}{tree / 'adapters'}"
    command = [sys.executable, "-Pm", "socialcache", *nginx.command, "--admin", f"{HOST}:{port}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=environment) as process:
        try:
            if not any(b"ready" in line for line in process.stderr):
                raise SystemExit("the process did not start")
            yield Path(f"/proc/{process.pid}"), port
        finally:
            process.terminate()
            process.communicate()


def seconds(process: Path) -> float:
    ticks = (process / "stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def memory(process: Path) -> int:
    return int((process / "statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, metavar="TREE", help="a checkout of another release")
    peer, rows = parser.parse_args().peer, []
    starts = {"first start": None, "restart": None} | ({"the peer": peer} if peer else {})
    with (
        tempfile.TemporaryDirectory(dir="/dev/shm") as prefix,
        Nginx(Path(prefix), "--capacity", "1100MB") as nginx,
    ):
        empty, filled, purged = {}, 1, 0
        for name, tree in starts.items():
            with started(nginx, tree) as (process, _):
                empty[name] = memory(process)
        for count in COUNTS:
            fill(nginx, range(filled, filled := count))
            for file in (nginx.prefix / "state").iterdir():
                file.unlink()
            for name, tree in starts.items():
                with started(nginx, tree) as (process, port):
                    start, each = seconds(process), (memory(process) - empty[name]) / count
                    for number in range(purged, purged := purged + PURGES):
                        assert ask(port, path(number), AUTHORIZED, "PURGE").body == b"Purged 1.\n"
                    purge = (seconds(process) - start) / PURGES
                rows.append(
                    [f"{count:,}", name, f"{each:.0f}", f"{start:.1f}", f"{purge * 1000:.0f}"]
                )
    print_table(["Files", "Start", "Bytes a file", "Seconds to start", "ms to purge a URL"], rows)


if __name__ == "__main__":
    main()
