"""The adaptive policy beside libCacheSim's: fill bytes over LRU's. An argument names an SVG."""

import sys
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.contenders import Peer, Spoilt, traces
from benchmarks.experiment import JOBS, data, print_table
from socialcache import sim
from socialcache.policies.table import lookup
from socialcache.sim.charts import bar_chart

CONTENDERS: dict[str, Any] = {
    "S3-FIFO": Peer("S3FIFO"),
    "ARC": Peer("ARC"),
    "SIEVE": Peer("Sieve"),
    "lru": lookup("lru"),
    "socialcache": lookup("socialcache"),
    "LeCaR": Peer("LeCaR"),
    "adaptive, no hints": Spoilt("no hints"),
    "adaptive, ages only": Spoilt("no boosts"),
    "adaptive": lookup("adaptive"),
    "belady (knows the future)": lookup("belady"),
}


def main() -> None:
    names, ratios = [], {label: list[float]() for label in CONTENDERS}
    for name, requests, setup in traces():
        run = sim.simulate(requests, CONTENDERS, setup, jobs=JOBS)
        names.append(name)
        for label, row in ratios.items():
            row.append(run[label].fill_bytes / run["lru"].fill_bytes)
    means = {label: geometric_mean(row) for label, row in ratios.items()}
    print_table(
        ["Policy", *names, "Geometric mean"],
        ([label, *(f"{x:.3f}" for x in [*row, means[label]])] for label, row in ratios.items()),
    )
    for path in sys.argv[1:]:
        title = "Bytes moved between tiers, as a share of LRU's (geometric mean of four traces)"
        bars = {label: {"fill": mean} for label, mean in means.items()}
        Path(path).write_text(bar_chart(title, bars, "{:.1%}".format), encoding="utf-8")

    paper = sim.simulate(
        sim.read_trace(data("twitter-small.timeline.txt.gz")),
        ["socialcache", "adaptive"],
        sim.Setup(graph=sim.read_graph(data("twitter-small.edges.gz")), capacity="15,150"),
    )
    print_table(
        ["The paper's set-up", "Traffic, GB", "Request hit ratio"],
        ([r.policy, f"{r.paper_traffic_gb:.3f}", f"{r.hit_ratio:.2%}"] for r in paper.results),
    )


if __name__ == "__main__":
    main()
