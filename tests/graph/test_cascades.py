import networkx as nx
import pytest

from socialcache.graph import CascadeTracker

HOUR = 3600


@pytest.fixture
def tracker():
    """c follows a and b, and z follows everyone, so each has a locality of 1."""
    graph = nx.DiGraph(["ca", "cb", "za", "zb", "zc"])
    return CascadeTracker(graph, dict.fromkeys("abcz", (0, 0)))


def share(tracker, *shares):
    for user, hour in shares:
        tracker.share("video", user, hour * HOUR)
    return tracker.cascades("video"), tracker.geosocial("video"), tracker.geocascade("video")


def test_a_user_joins_the_followee_who_shared_last(tracker):
    assert share(tracker, ("a", 0), ("b", 1)) == ([], 2, 0)
    assert share(tracker, ("c", 2)) == ([["b", "c"]], 3, 2)


@pytest.mark.parametrize(("hour", "cascades"), [(48, [["a", "c"]]), (48.01, [])])
def test_a_step_takes_at_most_48_hours(tracker, hour, cascades):
    assert share(tracker, ("a", 0), ("c", hour))[0] == cascades


def test_sharing_again_renews_the_time_and_adds_no_weight(tracker):
    assert share(tracker, ("a", 0), ("a", 40), ("c", 80), ("c", 81)) == ([["a", "c"]], 2, 2)


def test_strangers_and_forgotten_objects_have_no_weight(tracker):
    assert share(tracker, ("stranger", 0)) == ([], 0, 0)
    share(tracker, ("a", 0), ("c", 1))
    tracker.forget("video")
    assert share(tracker) == ([], 0, 0)
