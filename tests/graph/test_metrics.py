import networkx as nx
import pytest

from socialcache.errors import InputError
from socialcache.graph import METRICS, influence, metrics

GRAPHS = [nx.gnp_random_graph(30, 0.08, seed=1, directed=directed) for directed in (True, False)]


def energy(graph):
    return sum(degree * (degree + 1) for _, degree in graph.degree)


def test_in_degree_counts_followers_but_not_oneself():
    assert influence(nx.DiGraph(["ab", "cb", "bb"]), "in-degree") == {"a": 0, "b": 2, "c": 0}


@pytest.mark.parametrize("graph", GRAPHS)
def test_pagerank_is_the_fixed_point_of_a_random_surfer(graph):
    rank, links = influence(graph, "pagerank"), graph.to_directed()
    stranded = sum(rank[user] for user in links if not links.out_degree(user))
    for user in links:
        passed = sum(rank[other] / links.out_degree(other) for other in links.predecessors(user))
        assert rank[user] == pytest.approx(0.85 * (passed + stranded / 30) + 0.15 / 30)


@pytest.mark.parametrize("graph", GRAPHS)
def test_laplacian_centrality_is_the_drop_in_energy(graph):
    ties = graph.to_undirected()
    drops = {user: energy(ties) - energy(ties.subgraph(set(ties) - {user})) for user in ties}
    assert influence(graph, "laplacian") == drops


def test_betweenness_is_exact_if_small_and_sampled_if_large(monkeypatch):
    graph = nx.barbell_graph(40, 1)
    exact = influence(graph, "betweenness")
    assert exact == nx.betweenness_centrality(graph)
    monkeypatch.setattr(metrics, "_BETWEENNESS_STEPS", 1)
    sampled = influence(graph, "betweenness")
    assert exact != sampled == influence(graph, "betweenness")
    assert sampled == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("metric", METRICS)
def test_the_smallest_graphs(metric):
    assert influence(nx.DiGraph(), metric) == {}
    assert influence(nx.empty_graph(1, nx.DiGraph), metric) == {0: float(metric == "pagerank")}


def test_an_unknown_metric_lists_the_choices():
    with pytest.raises(InputError, match="in-degree"):
        influence(GRAPHS[0], "fame")
