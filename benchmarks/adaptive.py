"""The adaptive policy beside libCacheSim's: fill bytes over LRU's. A chart goes to a named file."""

import sys
from collections import Counter
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.contenders import Peer, Spoilt, traces
from benchmarks.experiment import JOBS, data, print_table
from benchmarks.real import SHOWN, aims, follower_counts, real_requests
from socialcache import sim
from socialcache.policies.table import lookup
from socialcache.sim.report.charts import bar_chart

CONTENDERS: dict[str, Any] = {
    **SHOWN,
    "lru": lookup("lru"),
    "socialcache": lookup("socialcache"),
    "LeCaR": Peer("LeCaR"),
    "adaptive, no hints": Spoilt("no hints"),
    "adaptive, ages only": Spoilt("no boosts"),
    "adaptive, refusing nothing": lookup("adaptive")._replace(selective=False),
    "adaptive": lookup("adaptive"),
    "belady (knows the future)": lookup("belady"),
}
ORACLE = "adaptive, told each post's final views"


def with_hindsight(requests: list[sim.Request]) -> list[sim.Request]:
    """Return the requests with a better boost than any site could work out."""
    views = Counter(request.key for request in requests if not request.post)
    return [request._replace(boost=views[request.key]) for request in requests]


def four_traces() -> None:
    """Print the table of every contender on every trace."""
    names, ratios = [], {label: list[float]() for label in [*CONTENDERS, ORACLE]}
    for name, requests, setup in traces():
        names.append(name)
        run = sim.simulate(requests, CONTENDERS, setup, jobs=JOBS)
        told = sim.simulate(with_hindsight(requests), {ORACLE: lookup("adaptive")}, setup)
        for result in [*run.results, told[ORACLE]]:
            ratios[result.policy].append(result.fill_bytes / run["lru"].fill_bytes)
    means = {label: geometric_mean(row) for label, row in ratios.items()}
    print_table(
        ["Policy", *names, "Geometric mean"],
        ([label, *(f"{x:.3f}" for x in [*row, means[label]])] for label, row in ratios.items()),
    )


def public_trace() -> None:
    """Print the table for the SocialCache paper's own file."""
    timeline = list(sim.read_trace(data("twitter-small.timeline.txt.gz")))
    graph = sim.read_graph(data("twitter-small.edges.gz"))
    rows = []
    for capacity in ("15,150", "1.5MB,15MB"):
        setup = sim.Setup(graph=graph, capacity=capacity)
        run = sim.simulate(timeline, ["socialcache", "adaptive"], setup)
        for each in run.results:
            fill = each.fill_bytes / run["lru"].fill_bytes
            traffic, hits = f"{each.paper_traffic_gb:.3f}", f"{each.hit_ratio:.2%}"
            rows.append([f"`{capacity}`", each.policy, f"{fill:.3f}", traffic, hits])
    print_table(["Capacity", "Policy", "Fill", "The paper's GB", "Request hit ratio"], rows)


if __name__ == "__main__":
    means = real_requests()
    aims()
    follower_counts()
    four_traces()
    public_trace()
    title = "Bytes missed on real requests, as a share of LRU's (geometric mean of 22 cases)"
    bars = {name: {"fill": means[name]} for name in ["lru", *SHOWN, "adaptive"]}
    for path in sys.argv[1:]:
        Path(path).write_text(bar_chart(title, bars, "{:.1%}".format), encoding="utf-8")
