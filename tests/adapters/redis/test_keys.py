import pytest
from cachetools.keys import hashkey, typedkey
from hypothesis import given
from hypothesis import strategies as st

from socialcache_adapters.redis import keys

scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.binary()
any_key = st.recursive(
    scalars | st.text(st.characters()), lambda part: st.lists(part).map(tuple), max_leaves=8
)


@given(any_key)
def test_a_key_comes_back_equal(key):
    for form in (key, hashkey(key, name=key), typedkey(key, name=key)):
        assert keys.decode(keys.encode(form)) == form


def test_keys_match_when_python_says_that_they_are_equal():
    samples = [0, -0.0, False, 1, 1.0, True, 1.5, 2**70, 2.0**70, "1", b"1", "31", (1,), ((1,),)]
    samples += [None, "null", (), "", b"", int, "int", "\U0001f600", "\ud83d\ude00"]
    samples += [hashkey(a=1), hashkey(("a", 1)), typedkey(1), typedkey(1.0)]
    for one in samples:
        for other in samples:
            assert (keys.encode(one) == keys.encode(other)) == (one == other)


@pytest.mark.parametrize("key", [object(), [1], (1, {}), dict])
def test_a_key_that_other_processes_cannot_know_is_refused(key):
    with pytest.raises(TypeError, match="a shared key must be"):
        keys.encode(key)
