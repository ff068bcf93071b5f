"""A 64 MB cache's peak resident memory above idle, under far more traffic than it can hold.

The steps follow one another in one process, so each figure covers those before it. It needs Linux.
"""

import os
import random
import re
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from tests.adapters.proxy.servers import FRESH, Handler, Origin, Proxy

from .experiment import print_table

CAPACITY = 64 * 10**6
GIGABYTE = 10**9
CLIENTS = 8
BLOCK = os.urandom(10**6)


def blocks(size: int) -> Iterator[bytes]:
    return (BLOCK[: size - start] for start in range(0, size, len(BLOCK)))


def media(request: Handler) -> None:
    if request.command == "PUT":
        for block in blocks(GIGABYTE):
            request.rfile.read(len(block))
        request.reply(b"", {}, 201)
        return
    _, name, size = request.path.split("/")
    request.start(FRESH, None if name == "chunked" else int(size))
    for block in blocks(int(size)):
        request.write(block)
    request.write(b"")


def download(proxy: Proxy, name: object, size: int) -> None:
    with proxy.connect() as connection:
        connection.request("GET", f"/{name}/{size}")
        response = connection.getresponse()
        if sum(map(len, iter(partial(response.read, len(BLOCK)), b""))) != size:
            raise SystemExit(f"object {name} came back short")


def distinct_objects(proxy: Proxy) -> None:
    rng, sizes = random.Random(1), [0]
    while sum(sizes) < GIGABYTE:
        sizes.append(int(10 ** rng.uniform(3, 7)))
    with ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(partial(download, proxy), range(len(sizes)), sizes))


def upload(proxy: Proxy) -> None:
    if proxy.ask("PUT", "/film", {"Content-Length": GIGABYTE}, blocks(GIGABYTE)).status != 201:
        raise SystemExit("the upload failed")


STEPS = {
    "1 GB of distinct objects, 1 kB to 10 MB": distinct_objects,
    "a download of 1 GB": partial(download, name="film", size=GIGABYTE),
    "an upload of 1 GB": upload,
    "a download of 1 GB whose length is not stated": partial(
        download, name="chunked", size=GIGABYTE
    ),
}


def resident(proxy: Proxy, field: str) -> int:
    [kibibytes] = re.findall(
        rf"{field}:\s*(\d+)", Path(f"/proc/{proxy.process.pid}/status").read_text()
    )
    return int(kibibytes) * 1024


def peaks(origin: Origin, *flags: str) -> Iterator[str]:
    with Proxy(origin.url, "--capacity", f"{CAPACITY}B", *flags) as proxy:
        idle = resident(proxy, "VmRSS")
        yield f"{idle / 1e6:.0f} MB"
        for step in STEPS.values():
            step(proxy)
            above = resident(proxy, "VmHWM") - idle
            yield f"+{above / 1e6:.0f} MB ({above / CAPACITY:.2f} of capacity)"


def main() -> None:
    with Origin() as origin, tempfile.TemporaryDirectory() as folder:
        origin.default = media
        columns = list(peaks(origin)), list(peaks(origin, "--store", folder))
    rows = zip(["idle", *STEPS], *columns, strict=True)
    print_table(["Peak resident memory, after", "In memory", "With `--store`"], map(list, rows))


if __name__ == "__main__":
    main()
