from itertools import islice

import pytest

from socialcache.priority import PAPER_WEIGHTS
from socialcache.sim import Request, Setup, builtin_graph, read_graph, read_trace, simulate
from socialcache.sim.workloads.video import scaled_down, video_workload
from socialcache.topology import Node, Topology, load_topology
from socialcache_adapters.chain.demo import comparison as demo
from socialcache_adapters.chain.launcher import ChainError
from socialcache_adapters.chain.origin import MediaStore
from socialcache_adapters.store.entry import ENTRY_BYTES

from .support import unshaped


@pytest.mark.timeout(900)
def test_the_live_chain_and_the_simulator_agree_at_every_node(data):
    requests = list(islice(read_trace(data / "twitter-small.csv.gz"), 2000))
    # One tier counts objects and one bytes, and the clamp is low enough to cut some boosts.
    setup = Setup(
        topology=unshaped(load_topology("paper")),
        capacity="15,3MB",
        weights=PAPER_WEIGHTS,
        overhead=ENTRY_BYTES,
        graph=read_graph(data / "twitter-small.edges.gz"),
        max_boost=10_000,
    )
    policies = ["lru", "socialcache", "adaptive"]
    live = {
        run.counts.policy: run.counts.nodes for run in demo.compare(requests, policies, setup).runs
    }
    simulated = simulate(requests, policies, setup)
    assert live == {policy: simulated[policy].nodes for policy in policies}
    assert all(
        live["lru"][name] != live["socialcache"][name] for name in ("asia-east1", "us-east1")
    )


def test_they_agree_on_the_bytes_of_slices_that_are_evicted():
    feed = list(scaled_down(video_workload(builtin_graph(), 400, clips=0.8, seek=0.5), 64))
    requests = [request for request in feed if request.size < 400_000]
    tree = unshaped(load_topology("line"))
    setup = Setup(topology=tree, capacity="500kB,800kB", slice=2**14, overhead=ENTRY_BYTES)
    (live,) = demo.compare(requests, ["lru"], setup).runs
    expected = [tier.fill_bytes for tier in simulate(requests, [], setup)["lru"].tiers]
    assert expected[0] > expected[1] > 0
    assert [tier.fill_bytes for tier in live.counts.tiers] == pytest.approx(expected, rel=0.03)


def test_a_wrong_body_fails_the_run(monkeypatch):
    class Corrupting(dict):
        def get(self, path):
            return self[path][::-1]

    def origin():
        store = MediaStore()
        store.bodies = Corrupting()
        return store

    monkeypatch.setattr(demo, "MediaStore", origin)
    views = [Request(-5.0, False, "ann", "cat.jpg", 100)] * 50
    with pytest.raises(ChainError, match=r"view of 'cat\.jpg' at edge got the wrong body"):
        demo.compare(views, ["lru"], Setup(topology=Topology([Node("edge")])))
