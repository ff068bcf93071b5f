import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from socialcache import effective_size, effective_size_from_lists, effective_sizes, sim

EDGES = st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=30)


@given(EDGES, st.sampled_from([nx.Graph, nx.DiGraph]))
def test_it_is_burts_formula(edges, kind):
    graph = kind([(a, b) for a, b in edges if a != b])
    sizes = effective_sizes(graph)
    for user in graph:
        assert effective_size(graph, user) == sizes[user] >= 1
        # networkx gives NaN for anyone who follows nobody.
        if graph[user]:
            assert sizes[user] == pytest.approx(nx.effective_size(graph, [user])[user])


@given(EDGES)
def test_lists_give_what_the_graph_gives(edges):
    graph = nx.DiGraph([(a, b) for a, b in edges if a != b])
    follows = nx.to_dict_of_lists(graph)
    for user in graph:
        others = {who: set(whom) - {user} for who, whom in follows.items() if who != user}
        listed = effective_size_from_lists(graph.predecessors(user), follows[user], others)
        assert listed == pytest.approx(effective_size(graph, user))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_self_follows_and_repeats_do_not_count(kind):
    graph = kind([(1, 0), (1, 0), (2, 0), (0, 0), (3, 3)])
    assert effective_sizes(graph) == {0: 2, 1: 1, 2: 1, 3: 0}


def test_lists_alone_count_each_contact_once():
    assert effective_size_from_lists(["a", "b"], ["b", "c"]) == 3
    assert effective_size_from_lists([], []) == 0


def test_a_view_of_a_graph_hides_what_it_leaves_out():
    graph = nx.DiGraph([(1, 0), (2, 0), (3, 0), (1, 2)])
    assert effective_size(graph.subgraph([0, 1, 3]), 0) == 2


def test_an_unknown_user_is_named():
    with pytest.raises(ValueError, match="'7' is not in the graph"):
        effective_size(nx.DiGraph([(7, 8)]), "7")


def test_the_authors_values(data):
    sizes = effective_sizes(sim.read_graph(data / "twitter-small.edges.gz"))
    expected = {"0": 75.996154, "1": 29.260563, "6": 2.666667, "9": 7.5, "83": 56.316901}
    assert {user: sizes[user] for user in expected} == pytest.approx(expected, abs=1e-6)
