import math

import pytest

from socialcache import Weights


def test_equation_1_counts_kib_and_one_over_km():
    weights = Weights(social=90, size=50.5, distance=0.05)
    assert weights.boost(2, 10 * 1024, 100) == pytest.approx(180 + 505 + 0.0005)


def test_a_user_beside_a_node_has_a_finite_boost():
    assert Weights(distance=7).boost(0, km=0) == 7


def test_by_default_size_earns_nothing():
    assert Weights().boost(3, 10**9) == Weights().boost(3) > 0


def test_a_weight_must_be_finite():
    with pytest.raises(ValueError, match="size weight"):
        Weights(size=math.nan)
