"""Hit ratios on real requests, with a limit in entries, plain stores and no hints."""

import os
from functools import cache
from statistics import mean

import pytest

from benchmarks.caches import CONTENDERS, PEER, serve
from benchmarks.conftest import Record
from benchmarks.experiment import data
from socialcache import sim

TRACES = ["bu-web", "edgar", "epa-1995", "kuairand-2022", "scarab-recs", "shop-web12"]
NAMES = [PEER, "AdaptiveSocialPolicy, no hints", "cachebox.LRUCache", "theine"]


@cache
def keys(trace: str) -> list[int]:
    numbers: dict[str, int] = {}
    requests = sim.read_trace(data(f"real/{trace}.csv.gz"))
    return [numbers.setdefault(request.key, len(numbers)) for request in requests]


@pytest.mark.skipif("SOCIALCACHE_DATA" not in os.environ, reason="set SOCIALCACHE_DATA")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("size", [100, 1000])
def test_real_hits(record: Record, name: str, size: int) -> None:
    ratios = {
        trace: 1 - serve(CONTENDERS[name].build(size), [], keys(trace)) / len(keys(trace))
        for trace in TRACES
    }
    for trace, ratio in ratios.items():
        record(f"Hit ratio on {trace}", name, size, f"{ratio:.1%}")
    record("Mean hit ratio on real traces", name, size, f"{mean(ratios.values()):.1%}")
