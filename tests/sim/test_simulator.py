import os
import tempfile
import tracemalloc
from dataclasses import replace

import networkx as nx
import pytest

from socialcache import Hint, LRUPolicy, Weights, sim
from socialcache.errors import InputError
from socialcache.policies import table
from socialcache.priority import PAPER_WEIGHTS
from socialcache.sim import Request, Setup, simulate, simulator, spool

GRAPH = sim.builtin_graph(60)
REQUESTS = list(sim.geo_workload(GRAPH, 1500, reshare=0.1))
STAR = nx.DiGraph([("fan1", "star"), ("fan2", "star")])
MB = 10**6


class Spy(LRUPolicy):
    """A recipe, and the cache that it builds, which records its hints."""

    selective = False

    def __init__(self, signal):
        super().__init__(0)
        self.signal, self.hints = signal, []

    def build(self, maxsize, getsizeof, timer):
        return self

    def put(self, key, value, hint, *, selective):
        self.hints.append(hint)


def hints(signal, requests, **settings):
    spy = Spy(signal)
    simulate(requests, {"spy": spy}, Setup(topology="single", **settings))
    return spy.hints


def post(time, key, user="star", size=MB, **rest):
    return Request(time, True, user, key, size, **rest)


def view(time, key, user="fan1", size=MB, **rest):
    return Request(time, False, user, key, size, **rest)


def test_every_measure_of_a_small_trace():
    requests = [post(0, "a"), post(1, "b"), view(2, "b"), view(3, "a"), view(4, "c", size=2 * MB)]
    result = simulate(requests, [], Setup(topology="line", capacity="1,2", price=2))["lru"]
    assert [(t.lookups, t.hits, t.fill_bytes) for t in result.tiers] == [
        (3, 1, 3 * MB),
        (2, 1, 2 * MB),
        (1, 0, 2 * MB),
    ]
    assert (result.fill_bytes, result.hit_ratio, result.byte_hit_ratio) == (5 * MB, 2 / 5, 2 / 7)
    assert result.paper_traffic_gb == pytest.approx((5 * 2 + 2 * 5) / 1024)
    assert result.cost == pytest.approx(0.01)
    # Two round trips of 30 ms and 3 MB at 500 Mbit/s; one of 80 ms and 2 MB at 250 Mbit/s.
    assert result.latency_ms == pytest.approx((60 + 48 + 80 + 64) / 3)


def test_every_policy_runs_and_belady_is_best():
    results = simulate(REQUESTS, table.names(), Setup(graph=GRAPH, capacity="300kB,1MB")).results
    assert [result.policy for result in results] == table.names()
    assert min(results, key=lambda result: result.fill_bytes).policy == "belady"
    fills = {result.policy: result.fill_bytes for result in results}
    assert len({fills[f"{weight}lru"] for weight in ("", "geosocial-", "geocascade-")}) == 3


def test_a_pool_gives_what_one_process_gives(monkeypatch):
    monkeypatch.setattr(simulator, "_WORTH_A_POOL", 0)
    alone, pooled = (
        simulate(REQUESTS, "random,belady", Setup(capacity="4,8"), scales=[0.5], jobs=jobs).curves
        for jobs in (1, 2)
    )
    assert [result.nodes for result in alone] == [result.nodes for result in pooled]
    assert alone[0].nodes == simulate(REQUESTS, [], Setup(capacity="2,4"))["lru"].nodes


@pytest.mark.parametrize("warmup", [2, 0.5])
def test_a_warm_up_fills_the_caches_and_is_not_counted(warmup):
    requests = [view(0, "a"), post(1, "b"), view(2, "a"), view(3, "c")]
    result = simulate(requests, [], Setup(topology="single", warmup=warmup))["lru"]
    assert (result.lookups, result.hits, result.nodes["cache"].posted_bytes) == (2, 1, 0)


@pytest.mark.parametrize(
    ("settings", "hits"), [({}, 1), ({"write_through": False}, 0), ({"overhead": 1}, 0)]
)
def test_what_a_post_leaves_in_the_cache(settings, hits):
    setup = Setup(topology="single", capacity="1MB", **settings)
    assert simulate([post(0, "a"), view(1, "a")], [], setup)["lru"].hits == hits


def test_a_view_carries_the_hint_of_its_post():
    requests = [post(10, "a", size=1024), view(13, "a", size=1024), view(14, "unposted", size=5)]
    assert hints("rank", requests, graph=STAR, weights=Weights(social=3, size=1)) == [
        Hint(7, age=0, size=1024, upload=True),
        Hint(7, age=3, size=1024),
        Hint(0, size=5),
    ]


def test_each_slice_carries_its_objects_hint_and_its_own_place():
    requests = [post(0, "a", size=25, boost=7), view(3, "a", size=25, offset=19, length=2)]
    assert hints("rank", requests, slice=10) == [
        Hint(7, age=0, size=10, upload=True),
        Hint(7, age=0, size=10, upload=True, offset=10),
        Hint(7, age=0, size=5, upload=True, offset=20),
        Hint(7, age=3, size=10, offset=10),
        Hint(7, age=3, size=5, offset=20),
    ]


@pytest.mark.parametrize(
    ("size", "part", "whole", "sliced"),
    [
        (25, {}, 25, 25),
        (25, {"length": 10}, 25, 10),
        (25, {"length": 11}, 25, 20),
        (25, {"offset": 20}, 25, 5),
        (25, {"offset": 12, "length": 99}, 25, 15),
        (25, {"length": 0}, 25, 10),
        (10, {"offset": 3, "length": 1}, 10, 10),
        (0, {}, 0, 0),
    ],
)
def test_a_view_pulls_the_slices_that_cover_it(size, part, whole, sliced):
    requests = [view(time, "a", size=size, **part) for time in (0, 1)]
    for slice_size, fill in ((None, whole), (10, sliced)):
        for result in simulate(requests, ["belady"], Setup(slice=slice_size)).results:
            assert (result.tiers[0].fill_bytes, result.tiers[0].hit_ratio) == (fill, 0.5)


def test_the_start_of_a_video_larger_than_the_cache_is_kept():
    requests = [view(time, "a", size=100 * MB, length=MB) for time in range(3)]
    assert (
        simulate(requests, [], Setup(topology="single", capacity="2MB", slice=MB))["lru"].hits == 2
    )


def test_of_an_upload_larger_than_a_node_the_start_is_kept_and_all_goes_on_up():
    requests = [post(0, "a", size=9 * MB), view(1, "a", size=9 * MB, length=3 * MB)]
    result = simulate(requests, [], Setup(topology="line", capacity="2MB", slice=MB))["lru"]
    assert [(tier.lookups, tier.hits) for tier in result.tiers] == [(3, 2), (1, 1), (0, 0)]


def test_a_recorded_boost_stands_in_for_the_graph():
    requests = [post(0, "a", boost=50), view(1, "a"), view(2, "a", boost=0), post(3, "a")]
    found = hints("equation", requests, graph=STAR, weights=Weights(social=1))
    assert [hint.boost for hint in found] == [50, 50, 0, 2]


def test_a_clamp_brings_the_headers_ladder():
    requests = [post(0, "a", boost=boost) for boost in (-1, 3, 5000)]
    assert [hint.boost for hint in hints("equation", requests, max_boost=60)] == [0, 2.8, 60]


def test_the_default_weights_follow_the_kind_of_limit_and_the_metric():
    def weights(capacity, **settings):
        setup = Setup(capacity=capacity, graph=STAR, **settings)
        return simulate([post(0, "a")], ["socialcache"], setup).weights

    assert weights("15,150") == PAPER_WEIGHTS
    assert weights("15,1GB") == weights("1MB") == Weights()
    assert weights("1MB", metric="pagerank").social == pytest.approx(4 * Weights().social)


def test_unposted_objects_and_unknown_users_are_counted():
    requests = [view(0, "a"), post(1, "a", "stranger"), view(2, "a"), post(3, "b")]
    found = simulate(requests, ["socialcache"], Setup(graph=STAR))
    assert (found.census.unposted_views, found.census.posts_outside_graph) == (1, 1)
    assert "no graph" in simulate(requests, ["socialcache"]).notes[-1]


def test_times_that_may_be_a_spreadsheets_days_are_pointed_out():
    assert "spreadsheet" in simulate([view(45431.3, "a"), view(45433.9, "a")], []).notes[-1]


def test_routing_with_no_places():
    def busy_edges(requests, **settings):
        found = simulate(requests, [], Setup(**settings))
        edges = list(found["lru"].nodes.items())[:5]
        return [name for name, tally in edges if tally.lookups], found.census.unplaced

    warsaw = (52, 21)
    assert busy_edges([view(0, "a", None)]) == (["asia-east1"], 1)
    assert busy_edges([view(0, "a", place=warsaw), view(1, "a")]) == (["europe-central2"], 0)
    assert busy_edges([view(0, "a")], places={"fan1": warsaw}) == (["europe-central2"], 0)
    assert len(busy_edges([view(0, str(key)) for key in range(50)])[0]) == 1
    assert len(busy_edges([view(0, "a", str(user)) for user in range(50)])[0]) == 5


def test_bingo_beats_lru_with_communities_given_or_detected():
    communities = sim.bingo_communities(20)
    requests = list(sim.bingo_workload(communities, 8000, batch=1000))
    setup = Setup(topology="single", capacity="10")
    lru, detected = simulate(requests, ["bingo"], setup).results
    given = simulate(requests, ["bingo"], replace(setup, communities=communities))["bingo"]
    assert given.hits > detected.hits > 1.1 * lru.hits


def test_memory_does_not_grow_with_the_requests(monkeypatch):
    monkeypatch.setattr(spool, "BATCH", 200)

    def peak(count):
        tracemalloc.start()
        try:
            simulate((view(n, str(n % 100)) for n in range(count)), ["socialcache", "belady"])
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(10_000) < 1.5 * peak(1000)


@pytest.mark.parametrize(
    ("requests", "settings", "cause"),
    [
        ([view(1, "a"), view(0, "a")], {}, "times in order"),
        ([view(0, "a")], {"warmup": 1}, "leaves none"),
        ([], {"capacity": "1,2,3,4"}, "too many"),
        ([], {"slice": 0}, "slice must be"),
        ([], {"price": -1}, "price must be"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_files(tmp_path, monkeypatch, requests, settings, cause):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(InputError, match=cause):
        simulate(requests, [], Setup(**settings))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("nameless", [True, False], ids=["with /proc", "without"])
def test_the_temporary_files_go_as_soon_as_a_simulation_ends(monkeypatch, tmp_path, nameless):
    made = []
    create = spool.Spool._create
    monkeypatch.setattr(spool.Spool, "_create", lambda self: made.append(create(self)) or made[-1])
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    if not nameless:
        monkeypatch.setattr(os, "access", lambda *_: False)
    requests = [Request(time, False, None, str(time % 3), 10) for time in range(9)]
    assert simulate(requests, ["belady"], Setup(capacity="2"), explain=True)["belady"].hits
    assert made and all(file.closed for file in made) and not list(tmp_path.iterdir())
