"""The adaptive policy beside libCacheSim's on real requests: what it misses, over LRU's."""

from collections.abc import Iterator, Mapping
from statistics import geometric_mean, mean
from typing import Any, NamedTuple

from benchmarks.contenders import Peer, Spoilt
from benchmarks.experiment import data, print_table
from socialcache import sim
from socialcache.policies.table import MINIMIZE, lookup

# Capacities, in thousandths of a trace's distinct bytes.
SHARES = {
    "4sq-saopaulo": (10, 100),
    "bu-web": (1, 10, 100),
    "douban": (10, 100),
    "edgar": (1, 10, 100),
    "sample-2019": (10, 100),
    "scarab-recs": (1, 10, 100),
    "se-android": (100,),
    "shop-web12": (10, 100),
    "user-conf": (10, 100),
    "weibo": (10, 100),
    "block-cloudphysics": (1, 10, 100),
}
REAL_SIZES = {
    "bu-web": (1, 10, 100),
    "edgar": (1, 10, 100),
    "epa-1995": (10, 100),
    "kuairand-2022": (10, 100),
}
DISK = "block-cloudphysics"
WITH_FOLLOWERS = ("sample-2019", "user-conf")
SEEDS = range(10)
SHOWN = {"S3-FIFO": Peer("S3FIFO"), "SIEVE": Peer("Sieve"), "ARC": Peer("ARC")}
PEERS = SHOWN | {name: Peer(name) for name in ("LeCaR", "LIRS", "TwoQ")}

Ratios = dict[str, float]


class Case(NamedTuple):
    trace: str
    capacity: str
    bytes: Ratios
    requests: Ratios


def cases(shares: Mapping[str, tuple[int, ...]], recipes: Mapping[str, Any]) -> Iterator[Case]:
    for name in shares:
        requests = list(sim.read_trace(data(f"real/{name}.csv.gz")))
        distinct = sum({request.key: request.size for request in requests}.values())
        for share in shares[name]:
            setup = sim.Setup(topology="single", capacity=f"{distinct * share // 1000}B")
            run = sim.simulate(requests, recipes, setup)
            yield Case(
                name,
                f"{share / 10:g}%",
                {each.policy: each.fill_bytes / run["lru"].fill_bytes for each in run.results},
                {
                    each.policy: each.fill_requests / run["lru"].fill_requests
                    for each in run.results
                },
            )


def overall(results: list[Case]) -> Case:
    return Case(
        f"Geometric mean of {len(results)}",
        "",
        {name: geometric_mean(case.bytes[name] for case in results) for name in results[0].bytes},
        {
            name: geometric_mean(case.requests[name] for case in results)
            for name in results[0].bytes
        },
    )


def both(case: Case, policy: str) -> str:
    return f"{case.bytes[policy]:.3f}, {case.requests[policy]:.3f}"


def real_requests() -> Ratios:
    """Print every case, and return each policy's geometric mean over all but the disk's."""
    results = list(cases(SHARES, {"adaptive": lookup("adaptive"), **PEERS}))
    web, rows = overall([case for case in results if case.trace != DISK]), []
    for case in [*results, web]:
        best = min(["lru", *PEERS], key=case.bytes.__getitem__)
        figures = [both(case, "adaptive"), *(f"{case.bytes[name]:.3f}" for name in SHOWN)]
        rows.append([case.trace, case.capacity, *figures, f"{best} {case.bytes[best]:.3f}"])
    print_table(["Trace", "Capacity", "adaptive: bytes, requests", *SHOWN, "Best peer"], rows)
    return web.bytes


def aims() -> None:
    """Print bytes and requests for each ``minimize``, on the traces whose sizes are real."""
    recipes: dict[str, Any] = {aim: lookup("adaptive", minimize=aim) for aim in MINIMIZE}
    recipes |= {"SIEVE": SHOWN["SIEVE"], "GDSF": Peer("GDSF")}
    results = list(cases(REAL_SIZES, recipes))
    print_table(
        ["Trace", "Capacity", *recipes],
        (
            [case.trace, case.capacity, *(both(case, name) for name in recipes)]
            for case in [*results, overall(results)]
        ),
    )


def follower_counts() -> None:
    """Print the points that boosts save. The traces are short, so it takes several seeds."""
    hows = ("as given", "no boosts")
    recipes = {f"{how} {seed}": Spoilt(how, seed) for how in hows for seed in SEEDS}
    rows = []
    for name, share, ratios, _ in cases({name: SHARES[name] for name in WITH_FOLLOWERS}, recipes):
        gain = mean(ratios[f"no boosts {seed}"] - ratios[f"as given {seed}"] for seed in SEEDS)
        rows.append([name, share, f"{100 * gain:.2f}"])
    print_table(["Trace", "Capacity", "Points that follower counts save"], rows)
