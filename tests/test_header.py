import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from socialcache.header import MAX_BOOST, decode, encode, round_boost


def test_the_header_holds_p_and_t_alone():
    assert encode(370, 1000.9) == "p=1360.0, t=1000"
    assert decode("p=1360.0, t=1000") == (360, 1000)


@given(st.floats(-1e12, 1e12), st.floats(0, 9e10))
def test_a_header_carries_the_rounded_boost(boost, posted):
    assert decode(encode(boost, posted), math.inf) == (round_boost(boost), int(posted))


@given(st.floats(0.07, 1e9))
def test_a_rung_is_near_and_stays_put(boost):
    rung = round_boost(boost)
    assert 0.8 < rung / boost < 1.25
    assert round_boost(rung) == rung


def test_a_boost_is_clamped():
    assert decode("p=999999999, t=5").boost == MAX_BOOST
    assert decode("p=1, t=5").boost == 0


def test_members_of_a_later_release_are_ignored():
    assert decode('t=5, new="x", p=7;q=1') == (2, 5)


@pytest.mark.parametrize(
    "value",
    [None, "", "p=5", "p, t", "p=nan, t=1", "p=(1 2), t=1", 'p="9", t=1', "p=9, t=-1", "p=é"],
)
def test_a_malformed_header_is_no_hint(value):
    assert decode(value) is None


@given(st.text('pt=,;.-@:%"?() 019', max_size=20))
def test_no_header_raises(value):
    priority = decode(value)
    assert priority is None or 0 <= priority.boost <= MAX_BOOST


@pytest.mark.parametrize(("boost", "posted"), [(math.nan, 1), (math.inf, 1), (1, -1), (1, 2e12)])
def test_nonsense_is_not_sent(boost, posted):
    with pytest.raises(ValueError, match="must be"):
        encode(boost, posted)
