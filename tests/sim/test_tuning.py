from dataclasses import replace

import pytest

from socialcache import Weights, sim
from socialcache.errors import InputError

GRAPH = sim.builtin_graph(100)
REQUESTS = list(sim.socialcache_workload(GRAPH, 2400))
SETUP = sim.Setup(graph=GRAPH, capacity="4,20", weights=Weights(0, 0, 0))


@pytest.fixture(scope="module")
def tuning():
    return sim.tune(REQUESTS, SETUP, restarts=1)


def test_it_learns_that_size_is_free_when_objects_are_counted(tuning):
    assert tuning.tuned.weights.size > 0
    assert tuning.tuned.rest_fill_bytes < 0.95 * tuning.lru.rest_fill_bytes


def test_its_scores_are_the_simulators(tuning):
    setup = replace(SETUP, weights=tuning.tuned.weights)
    early = sim.simulate(REQUESTS[:1200], ["socialcache"], setup).results
    rest = sim.simulate(REQUESTS, ["socialcache"], replace(setup, warmup=1200)).results
    for score, first, last in zip((tuning.lru, tuning.tuned), early, rest, strict=True):
        assert (score.early_fill_bytes, score.rest_fill_bytes) == (
            first.fill_bytes,
            last.fill_bytes,
        )


def test_the_rest_of_the_trace_has_no_say(tuning):
    other = REQUESTS[:1200] + [request._replace(key="same") for request in REQUESTS[1200:]]
    assert sim.tune(other, SETUP, restarts=1, jobs=2).tuned.weights == tuning.tuned.weights


def test_boosts_that_a_proxy_would_clamp_are_pointed_out():
    slow = [request._replace(time=request.time * 1000) for request in REQUESTS[:600]]
    assert "a proxy clamps them" in sim.tune(slow, SETUP, restarts=1).notes[-1]


def test_a_trace_with_no_posts_has_nothing_to_tune():
    with pytest.raises(InputError, match="no posts"):
        sim.tune([request for request in REQUESTS if not request.post], SETUP)
