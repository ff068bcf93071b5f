"""The video feed at three capacities: what slices save, and what a policy saves on top of that.

With ``--live``, the start of the feed goes through real proxies, beside the simulator.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

from socialcache import header, sim
from socialcache.sim.report.tables import volume
from socialcache.sim.workloads.video import USERS, scaled_down
from socialcache.slices import DEFAULT_SLICE
from socialcache_adapters.chain.demo import compare
from socialcache_adapters.store.store import ENTRY_BYTES
from tests.adapters.chain.support import unshaped

EDGE_SHARES = (0.002, 0.006, 0.02)
"""Each edge's capacity, as a share of the feed's distinct bytes. A middle tier has ten times it."""

POLICIES = ("socialcache", "adaptive", "belady")
LIVE_REQUESTS = 4000
LIVE_SCALE = 16


def feed(seed: int = 0) -> tuple[list[sim.Request], list[sim.Setup]]:
    """Return what ``socialcache generate video`` writes, and a setup for each capacity."""
    graph = sim.builtin_graph(USERS, seed)
    requests = list(sim.video_workload(graph, seed=seed))
    distinct = sum(request.size for request in requests if request.post)
    edges = [round(share * distinct) for share in EDGE_SHARES]
    return requests, [sim.Setup(graph=graph, capacity=f"{n}B,{10 * n}B") for n in edges]


def simulated(requests: list[sim.Request], setups: list[sim.Setup]) -> None:
    over_whole = "adaptive over whole LRU", "without clips larger than an edge"
    row("Edge", "LRU, whole", "LRU, slices", *POLICIES, *over_whole, heading=True)
    table = []
    for setup in setups:
        edge = setup.tree().edges[0].capacity.limit
        fill = fills(requests, POLICIES, setup)
        # The simulator pulls a whole object even where it cannot be kept, which the proxy does not.
        fitting = fills([each for each in requests if each.size <= edge], ["adaptive"], setup)
        ratios = [fill[name] / fill["lru"] for name in POLICIES]
        ratios += [each["adaptive"] / each["whole"] for each in (fill, fitting)]
        row(*map(volume, (edge, fill["whole"], fill["lru"])), *map("{:.3f}".format, ratios))
        table.append(ratios)
    row("Mean", "", "", *(f"{fmean(column):.3f}" for column in zip(*table, strict=True)))


def fills(requests: list[sim.Request], policies: Sequence[str], setup: sim.Setup) -> dict[str, int]:
    """Return the fill of LRU and each policy on slices, and as "whole" that of LRU without."""
    whole = sim.simulate(requests, [], replace(setup, slice=None))["lru"]
    sliced = sim.simulate(requests, policies, replace(setup, slice=setup.slice or DEFAULT_SLICE))
    return {"whole": whole.fill_bytes} | {each.policy: each.fill_bytes for each in sliced.results}


def live(requests: list[sim.Request], setup: sim.Setup) -> None:
    requests = list(scaled_down(requests[:LIVE_REQUESTS], LIVE_SCALE))
    setup = replace(
        setup,
        topology=unshaped(setup.tree(1 / LIVE_SCALE)),
        capacity=None,
        slice=DEFAULT_SLICE // LIVE_SCALE,
        overhead=ENTRY_BYTES,
        max_boost=header.MAX_BOOST,
    )
    edge = setup.tree().edges[0].capacity.limit
    fitting = [each for each in requests if each.size + ENTRY_BYTES <= edge]
    row("Clips", "Policy", "Live", "Simulated", "Difference", heading=True)
    for clips, sent in {"all": requests, "none larger than an edge": fitting}.items():
        comparison = compare(sent, ["lru", "adaptive"], setup, whole=True)
        assert comparison.whole
        runs = {"whole": comparison.whole} | {run.counts.policy: run for run in comparison.runs}
        for name, model in fills(sent, ["adaptive"], setup).items():
            fill = runs[name].counts.fill_bytes
            row(clips, name, volume(fill), volume(model), f"{fill / model - 1:+.2%}")


def row(*cells: str, heading: bool = False) -> None:
    print("|", " | ".join(cells), "|", flush=True)
    if heading:
        print("|---|" + "--:|" * (len(cells) - 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the feed and its graph")
    parser.add_argument("--live", action="store_true", help="at the smallest capacity")
    args = parser.parse_args()
    requests, setups = feed(args.seed)
    if args.live:
        live(requests, setups[0])
    else:
        simulated(requests, setups)


if __name__ == "__main__":
    main()
