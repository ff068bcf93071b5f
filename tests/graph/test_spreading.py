import networkx as nx
import pytest

from socialcache.graph import epidemic_threshold, spreading_power
from socialcache.sim import read_graph


def test_the_threshold_of_a_regular_graph():
    assert epidemic_threshold(nx.complete_graph(6)) == 1 / 4
    assert epidemic_threshold(nx.path_graph(2)) == 1


def test_the_threshold_of_the_facebook_graph(data):
    assert round(epidemic_threshold(read_graph(data / "facebook.edges.gz")), 5) == 0.00947


def test_a_link_spreads_to_followers_only():
    graph = nx.DiGraph(["ba", "cb", "ad"])
    assert [spreading_power(graph, user, 1) for user in "abcd"] == [3, 2, 1, 4]
    assert spreading_power(graph, "a", 0) == 1


def test_each_follower_is_reached_with_the_given_probability():
    star = nx.DiGraph((fan, "star") for fan in range(50))
    assert spreading_power(star, "star", 0.2, runs=2000) == pytest.approx(1 + 10, rel=0.03)


def test_a_probability_out_of_range_is_refused():
    with pytest.raises(ValueError, match="from 0 to 1"):
        spreading_power(nx.path_graph(2), 0, 1.5)
