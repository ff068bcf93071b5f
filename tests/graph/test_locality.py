import math

import networkx as nx
import pytest

from socialcache.graph import geodiversity, georange, node_locality


def east(km):
    return 0, math.degrees(km / 6371)


def test_locality_is_over_the_followers_with_a_place():
    graph = nx.DiGraph(["ba", "ca", "xa", "ad"])
    places = {"a": east(0), "b": east(0), "c": east(1000), "d": east(9000)}
    assert node_locality(graph, "a", places) == pytest.approx((1 + math.exp(-0.5)) / 2)
    assert node_locality(graph, "b", places) == node_locality(graph, "x", places) == 0


def test_the_spread_of_a_cascade():
    places = [east(0), east(100), east(400)]
    assert georange(places) == pytest.approx(200)
    assert geodiversity(places) == pytest.approx((100 * 400 * 300) ** (1 / 3))
    assert georange([east(0), east(0), east(100)]) == pytest.approx(10)
    assert georange(places[:1]) == geodiversity([]) == 0
