import random

import pytest

from socialcache import sim
from socialcache.errors import InputError
from socialcache.sim.report.verdict import verdict

SETUP = sim.Setup(topology="single", capacity="2MB")


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    rng, path = random.Random(0), tmp_path_factory.mktemp("sampling") / "log.csv"
    keys = (int(50_000 ** rng.random()) for _ in range(60_000))
    rows = (f"{time},/{key},{500 + key % 1000}\n" for time, key in enumerate(keys))
    path.write_text("time,key,size\n" + "".join(rows))
    return path


def test_a_sample_estimates_the_whole_replay(log):
    whole, part = (
        sim.simulate(sim.read_trace(log, sample=share), ["fifo"], SETUP) for share in (1, 0.2)
    )
    assert part.census.objects == pytest.approx(0.2 * whole.census.objects, rel=0.05)
    assert part["lru"].tiers[0].capacity == "2MB"
    assert part["lru"].lookups == 60_000
    for measure in ("fill_bytes", "cost", "hit_ratio", "byte_hit_ratio"):
        estimate, truth = getattr(part["lru"], measure), getattr(whole["lru"], measure)
        assert estimate == pytest.approx(truth, rel=0.06)
    estimate, truth = (
        found["fifo"].fill_bytes / found["lru"].fill_bytes for found in (part, whole)
    )
    assert estimate == pytest.approx(truth, abs=0.03)
    said = " ".join(verdict(part))
    assert "A sample of 20% of the keys can be off" in said and "margin" not in said
    assert "Keep LRU" not in said and "Keep LRU" in " ".join(verdict(whole))


def test_a_sampled_cache_too_small_for_its_objects_is_pointed_out(log):
    setup = sim.Setup(topology="single", capacity="100kB")
    found = sim.simulate(sim.read_trace(log, sample=0.05), [], setup)
    assert "raise --sample" in " ".join(verdict(found))


def test_tune_refuses_a_sample(log):
    with pytest.raises(InputError, match="whole trace"):
        sim.tune(sim.read_trace(log, sample=0.5))
