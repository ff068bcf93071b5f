"""Figures from an independent replay of the public traces."""

import pytest

from socialcache.sim import Setup, read_graph, read_trace, simulate


def test_the_socialcache_papers_experiment(data):
    found = simulate(
        read_trace(data / "twitter-small.timeline.txt.gz"),
        ["fifo", "socialcache", "lru-social"],
        Setup(graph=read_graph(data / "twitter-small.edges.gz")),
    )
    assert [tier.hits for tier in found["lru"].tiers[:2]] == [7459, 23161]
    for policy, traffic, percent in (
        ("lru", [2.940, 3.382, 0.627, 6.950], 48.40),
        ("fifo", [2.969, 3.550, 0.767, 7.284], 45.61),
        ("socialcache", [2.458, 2.886, 0.613, 5.957], 48.55),
    ):
        result = found[policy]
        ours = [measures.paper_traffic_gb for measures in (*result.tiers, result)]
        assert ours == pytest.approx(traffic, abs=0.001)
        assert round(100 * result.hit_ratio, 2) == percent
    social = found["lru-social"]
    assert (social.paper_traffic_gb, social.hit_ratio) == pytest.approx((6.95, 0.4839), rel=0.02)


@pytest.mark.parametrize(
    ("trace", "edges", "capacity", "lru_bytes", "at_most"),
    [
        ("twitter-small", "twitter-small", "1.5MB,15MB", 3_118_147_113, 0.999),
        ("twitter-cascades", None, "1.5MB,15MB", 10_839_171_100, 1),
        ("twitter-feed", "twitter-large", "10MB,100MB", 11_321_577_336, 0.999),
        ("brightkite-feed", "brightkite", "10MB,100MB", 5_944_651_461, 0.999),
    ],
)
def test_byte_limits_with_the_default_weights(data, trace, edges, capacity, lru_bytes, at_most):
    setup = Setup(capacity=capacity, graph=edges and read_graph(data / f"{edges}.edges.gz"))
    lru, ours = simulate(read_trace(data / f"{trace}.csv.gz"), ["socialcache"], setup).results
    assert lru.fill_bytes == lru_bytes
    assert ours.fill_bytes <= at_most * lru_bytes
