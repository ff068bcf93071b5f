from socialcache.graph import CommunityTracker, detect_communities
from socialcache.sim import bingo_communities, bingo_workload


def scores(tracker, users):
    return [tracker.request("file", user) for user in users]


def test_the_fifth_user_names_the_largest_shared_community():
    tracker = CommunityTracker(["abcdef", "abcdefgh", "abcdVWXYZ123"])
    assert scores(tracker, "abcdefgh") == [1, 1, 1, 1, 3, 2, 1, 0]


def test_one_user_counts_once_toward_the_five():
    assert scores(CommunityTracker(["abcdefghijkl"]), "aaabcde") == [1] * 6 + [12 - 7]


def test_an_outsider_only_delays_the_community():
    assert scores(CommunityTracker(["abcdefghijkl"]), "a?bcdef") == [1] * 6 + [12 - 7]


def test_a_second_community_takes_up_a_file_afresh():
    tracker = CommunityTracker(["abcde", "ABCDEFGH"])
    assert scores(tracker, "abcdeABCDE") == [1, 1, 1, 1, 0, 1, 1, 1, 1, 3]


def test_detection_recovers_overlapping_communities():
    communities = bingo_communities(20)
    found = detect_communities((r.user, r.key) for r in bingo_workload(communities, 10_000))
    assert sum(set(members) in found for members in communities) >= 18
    assert detect_communities([]) == []
