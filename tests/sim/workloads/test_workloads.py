import math
from collections import Counter, defaultdict
from itertools import pairwise
from statistics import fmean, median, stdev

import networkx as nx
import pytest

from socialcache import sim

GRAPH = sim.builtin_graph()
COMMUNITIES = sim.bingo_communities(30)


@pytest.mark.parametrize(
    ("workload", "people"),
    [
        (sim.socialcache_workload, GRAPH),
        (sim.socialcache_workload, sim.builtin_graph(2)),
        (sim.lru_social_workload, GRAPH),
        (sim.geo_workload, GRAPH),
        (sim.geo_workload, nx.empty_graph(["alone"], nx.DiGraph)),
        (sim.bingo_workload, COMMUNITIES),
    ],
)
def test_each_is_seeded_and_in_order(workload, people):
    first, again, other = (list(workload(people, 500, seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert len(first) == 500
    assert all(a.time <= b.time for a, b in pairwise(first))


def test_socialcache_has_the_papers_distributions():
    requests = list(sim.socialcache_workload(GRAPH, places={"0": (1, 2)}))
    posts = {request.key: request for request in requests if request.post}
    sizes = [math.log(post.size) for post in posts.values()]
    gaps = [b.time - a.time for a, b in pairwise(requests)]
    views = [request for request in requests if not request.post]
    assert len(posts) / len(requests) == pytest.approx(0.05, rel=0.1)
    assert (fmean(sizes), stdev(sizes)) == pytest.approx((11.12, 0.88), abs=0.1)
    assert math.log(median(gaps)) == pytest.approx(1.789, abs=0.1)
    assert fmean(GRAPH.has_edge(view.user, posts[view.key].user) for view in views) > 0.95
    assert {request.place for request in requests if request.user == "0"} == {(1, 2)}


@pytest.mark.parametrize("social", [0, 0.3, 0.5])
def test_lru_social_merges_bursts_with_zipf_requests(social):
    requests = list(sim.lru_social_workload(GRAPH, social=social))
    ordinary = Counter(request.key for request in requests if not request.boost)
    assert 1 - ordinary.total() / 10_000 == pytest.approx(social, abs=0.01)
    assert len(ordinary) == 100
    assert ordinary["0"] / ordinary["1"] == pytest.approx(2**0.75, rel=0.15)


def test_geo_views_come_from_followers_with_the_given_probability():
    graph = nx.DiGraph((f"fan{n}", "star") for n in range(10))
    requests = list(sim.geo_workload(graph, 30_000, view=0.5, reshare=0))
    views = [request for request in requests if not request.post]
    starred = [request.key for request in requests if request.post and request.user == "star"]
    assert {view.key for view in views} <= set(starred)
    assert len(views) / len(starred) == pytest.approx(10 * 0.5, rel=0.1)


@pytest.mark.parametrize("overlap", [0, 0.5, 1])
def test_bingo_communities_overlap_as_asked(overlap):
    communities = sim.bingo_communities(200, overlap=overlap)
    memberships = [user for members in communities for user in members]
    assert all(10 <= len(set(members)) == len(members) <= 200 for members in communities)
    assert 1 - len(set(memberships)) / len(memberships) == pytest.approx(overlap, abs=0.06)


def test_bingo_sends_each_file_to_a_whole_community():
    audiences = defaultdict(set)
    for request in sim.bingo_workload(COMMUNITIES, 3000, batch=1, noise=0, exponent=0):
        audiences[request.key].add(request.user)
    *complete, _ = audiences.values()
    assert all(users in map(set, COMMUNITIES) for users in complete)
