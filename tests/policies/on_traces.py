"""The adaptive policy on whole traces. They are long, so test_wheel.py runs them, compiled."""

import pytest

from socialcache import sim


@pytest.mark.parametrize(
    ("trace", "edges", "capacity", "most"),
    [
        ("twitter-small", "twitter-small", "1.5MB,15MB", 0.95),
        ("twitter-cascades", None, "1.5MB,15MB", 0.92),
        ("twitter-feed", "twitter-large", "10MB,100MB", 0.89),
        ("brightkite-feed", "brightkite", "10MB,100MB", 0.81),
    ],
)
def test_it_moves_fewer_bytes_than_lru(data, trace, edges, capacity, most):
    graph = edges and sim.read_graph(data / f"{edges}.edges.gz")
    setup = sim.Setup(graph=graph, capacity=capacity)
    run = sim.simulate(sim.read_trace(data / f"{trace}.csv.gz"), ["adaptive"], setup)
    assert run["adaptive"].fill_bytes <= most * run["lru"].fill_bytes


@pytest.mark.parametrize(
    ("trace", "capacity", "most"), [("weibo", "68088430B", 1.005), ("se-android", "6495095B", 0.8)]
)
def test_on_real_requests(data, trace, capacity, most):
    setup = sim.Setup(topology="single", capacity=capacity)
    run = sim.simulate(sim.read_trace(data / "real" / f"{trace}.csv.gz"), ["adaptive"], setup)
    assert run["adaptive"].fill_bytes <= most * run["lru"].fill_bytes


def test_it_beats_the_paper_on_its_own_set_up(data):
    setup = sim.Setup(graph=sim.read_graph(data / "twitter-small.edges.gz"), capacity="15,150")
    run = sim.simulate(sim.read_trace(data / "twitter-small.timeline.txt.gz"), ["adaptive"], setup)
    assert run["adaptive"].paper_traffic_gb <= 5.65
