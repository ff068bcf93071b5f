"""The proxy beside another checkout of it: hits, cold downloads, and the bytes that video pulls.

    python -m benchmarks.proxy_release OTHER_CHECKOUT

The films are random bytes and the viewers are generated. It needs Linux and wrk.
"""

import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from statistics import median

from tests.adapters.proxy.bucket import Link, Video
from tests.adapters.proxy.servers import Origin, Proxy, wait_for

from .experiment import print_table
from .proxy_hits import OUR_SCRIPT, SIZE, in_mitmdump, load
from .proxy_video import DOWNLOAD, FILM, ROUND_TRIP, VIEWERS, download_seconds, play, plays

ROUNDS = 5

Row = tuple[str, list[float], list[float]]
"""What was measured, and its value in each round there and here."""


@contextmanager
def started(checkout: Path, proxy: Proxy) -> Iterator[Proxy]:
    path = os.pathsep.join(map(str, (checkout, checkout / "adapters")))
    proxy.environment |= {"PYTHONPATH": path, "PYTHONSAFEPATH": "1"}
    with proxy:
        wait_for(lambda: proxy.get("/ready").cache_status)
        yield proxy


def in_rounds(
    name: str,
    checkouts: list[Path],
    make: Callable[[], Proxy],
    measure: Callable[[Proxy], float],
    at_once: int = 1,
) -> Row:
    with ExitStack() as stack, ThreadPoolExecutor(at_once) as pool:
        proxies = [stack.enter_context(started(checkout, make())) for checkout in checkouts]
        rounds = [list(pool.map(measure, proxies)) for _ in range(ROUNDS)]
    return name, [there for there, _ in rounds], [here for _, here in rounds]


def hits(origin: Origin, checkouts: list[Path], folder: Path) -> Iterator[Row]:
    origin.serve("/object", os.urandom(SIZE))
    folders = (folder / str(number) for number in count())

    def rate(proxy: Proxy) -> float:
        """Both run at once on one core, so that whatever else slows that slows them alike."""
        os.sched_setaffinity(proxy.process.pid, {min(os.sched_getaffinity(0))})
        return load(proxy)[1]

    hosts = {
        "`socialcache proxy`": lambda: Proxy(origin.url),
        "mitmdump": lambda: in_mitmdump(origin, next(folders), OUR_SCRIPT),
    }
    for name, make in hosts.items():
        label = f"Hits a processor second, {name}"
        yield in_rounds(label, checkouts, make, rate, at_once=2)


def downloads(origin: Origin, checkouts: list[Path]) -> Iterator[Row]:
    origin.routes["/file"], numbers = Video(os.urandom(DOWNLOAD)), count()

    def rate(fields: dict[str, str], proxy: Proxy) -> float:
        return DOWNLOAD / 1e6 / download_seconds(proxy.port, f"/file?{next(numbers)}", fields)

    with Link(origin.port, math.inf, ROUND_TRIP) as link:
        for name, url, fields in (
            ("from nearby", origin.url, {}),
            ("over 50 ms", link.url, {}),
            ("over 50 ms, as `bytes=0-`", link.url, {"Range": "bytes=0-"}),
        ):
            make = partial(Proxy, url, "--capacity", "1GB")
            yield in_rounds(f"Cold download {name}, MB/s", checkouts, make, partial(rate, fields))


def video(origin: Origin, checkouts: list[Path]) -> Iterator[Row]:
    body = os.urandom(FILM)

    def pulled(checkout: Path, tiers: int) -> float:
        origin.default = film = Video(body)
        with ExitStack() as stack:
            url = origin.url
            for _ in range(tiers):
                node = Proxy(url, "--capacity", "2GB", "--inner")
                url = stack.enter_context(started(checkout, node)).url
            with ThreadPoolExecutor(VIEWERS) as pool:
                list(pool.map(partial(play, node.port, closed=False), plays()))
            return film.settled() / 1e6

    for name, tiers in (("one node", 1), ("three tiers", 3)):
        there, here = (pulled(checkout, tiers) for checkout in checkouts)
        yield f"MB of video pulled, {name}", [there], [here]


def main() -> None:
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    checkouts = [Path(sys.argv[1]).resolve(), Path(__file__).resolve().parents[1]]
    with Origin() as origin, tempfile.TemporaryDirectory() as folder:
        origin.serve("/ready", b"")
        rows = [
            *hits(origin, checkouts, Path(folder)),
            *downloads(origin, checkouts),
            *video(origin, checkouts),
        ]
    print_table(
        ["", "There", "Here", "Ratio"],
        (
            [
                name,
                f"{median(there):,.0f}",
                f"{median(here):,.0f}",
                f"{median(new / old for old, new in zip(there, here, strict=True)):.2f}",
            ]
            for name, there, here in rows
        ),
    )


if __name__ == "__main__":
    main()
