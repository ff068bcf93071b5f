"""The cost of ``socialcache simulate``: beside libCacheSim, and on a long log with ``--sample``.

python -m benchmarks.replay peer
python -m benchmarks.replay sample [LINES [SHARE ...]]
python -m benchmarks.replay real
"""

import gzip
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from array import array
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import libcachesim

from benchmarks.experiment import data, print_table

ROUNDS = 3
SCARAB_CAPACITY = 93_981_541  # 1% of the distinct bytes.
CAPACITIES = {  # The same share, for each of the longest real traces.
    "scarab-recs": SCARAB_CAPACITY,
    "4sq-saopaulo": 62_547_843,
    "weibo": 6_808_843,
    "edgar": 223_350_879,
}


class Run(NamedTuple):
    seconds: float
    peak_mb: float
    results: list[dict[str, Any]]


def simulate(trace: Path, capacity: int, *flags: str) -> Run:
    """Run the whole command for LRU and adaptive in one process, start-up included."""
    command = [sys.executable, "-m", "socialcache", "simulate", str(trace), "--json", "--jobs", "1"]
    command += ["--policy", "lru,adaptive", "--capacity", f"{capacity}B", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        results = json.load(process.stdout)["results"]
        _, _, usage = os.wait4(process.pid, 0)
    return Run(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000, results)


def libcachesim_seconds(trace: Path, capacity: int, **options: int) -> float:
    """Return the processor time of its LRU and S3-FIFO, each reading the CSV, start-up aside."""
    started = time.process_time()
    for policy in (libcachesim.LRU, libcachesim.S3FIFO):
        layout = libcachesim.ReaderInitParam(
            has_header=True, has_header_set=True, obj_id_is_num_set=True
        )
        layout.time_field, layout.obj_id_field, layout.obj_size_field = 1, 4, 5
        reader = libcachesim.TraceReader(str(trace), libcachesim.TraceType.CSV_TRACE, layout)
        policy(capacity, **options).process_trace(reader)
    return time.process_time() - started


def peer(folder: Path) -> None:
    trace = folder / "scarab-recs.csv"
    trace.write_bytes(gzip.decompress(data("real/scarab-recs.csv.gz").read_bytes()))
    # By default libCacheSim spends most of so short a run on a hash table of 2^24 buckets.
    theirs = partial(libcachesim_seconds, trace, SCARAB_CAPACITY)
    rounds = [
        (simulate(trace, SCARAB_CAPACITY), theirs(), theirs(hashpower=16)) for _ in range(ROUNDS)
    ]
    runs, default, small = zip(*rounds, strict=True)
    ours = min(runs, key=lambda run: run.seconds)
    rows = {
        "socialcache simulate": ours.seconds,
        **{f"of which in {result['policy']}": result["seconds"] for result in ours.results},
        "libCacheSim": min(default),
        "libCacheSim, hashpower=16": min(small),
    }
    peers = min(default), min(small)
    print_table(
        ["Program", "Processor seconds", "Over libCacheSim", "Over hashpower=16"],
        (
            [name, f"{spent:.2f}", *(f"{spent / peer:.1f}" for peer in peers)]
            for name, spent in rows.items()
        ),
    )


def nginx_log(lines: int) -> Iterator[str]:
    """Yield a day of a site at which half the views are of recent objects, and half by Zipf's law.

    Sizes are log-normal, as those of the SocialCache paper's posts are.
    """
    rng, objects = random.Random(0), lines // 5
    sizes = array("i", (round(rng.lognormvariate(11.12, 0.88)) for _ in range(2 * objects)))
    for line in range(lines):
        rank = int(objects ** rng.random()) - 1
        key = rank if rng.random() < 0.5 else objects + (line // 5 - rank) % objects
        when = time.strftime("%d/%b/%Y:%H:%M:%S", time.gmtime(1.78e9 + 86_400 * line / lines))
        yield (
            f'192.0.2.{line % 250} - - [{when} +0000] "GET /media/{key}.jpg HTTP/1.1" 200'
            f' {sizes[key]} "-" "Mozilla/5.0"\n'
        )


def saving(run: Run) -> str:
    lru, ours = run.results
    return f"{100 - 100 * ours['fill_bytes'] / lru['fill_bytes']:.1f}"


def real() -> None:
    """Compare a sample with the full replay, on traces far shorter than a sample is meant for."""

    def row(name: str) -> list[str]:
        run = partial(simulate, data(f"real/{name}.csv.gz"), CAPACITIES[name])
        return [name, saving(run()), saving(run("--sample", "10%"))]

    print_table(["Trace", "Saving, %", "In a sample of 10%"], map(row, CAPACITIES))


def sample(folder: Path, lines: str = "10000000", *shares: str) -> None:
    with (log := folder / "access.log").open("w") as file:
        file.writelines(nginx_log(int(lines)))

    def row(share: str) -> list[str]:
        run = simulate(log, 1000 * int(lines), "--sample", share)
        return [share, f"{run.seconds:.1f}", f"{run.peak_mb:.0f}", saving(run)]

    header = ["Sample", "Processor seconds", "Peak MB", "Saving, %"]
    print_table(header, map(row, shares or ("100%", "10%", "1%")))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        match sys.argv[1:]:
            case ["peer"]:
                peer(Path(scratch))
            case ["real"]:
                real()
            case ["sample", *options]:
                sample(Path(scratch), *options)
            case _:
                sys.exit(__doc__)
