import inspect
from concurrent.futures import ThreadPoolExecutor

import pytest

from socialcache import adaptive_cache
from tests.support import Clock


@pytest.mark.parametrize(
    ("decorate", "maxsize"),
    [(adaptive_cache, 128), (adaptive_cache(2), 2), (adaptive_cache(maxsize=None), None)],
)
def test_it_counts_and_clears_as_lru_cache_does(decorate, maxsize):
    @decorate
    def double(number):
        """Double a number."""
        return 2 * number

    assert [double(1), double(1), double(number=2)] == [2, 2, 4]
    assert double.cache_info() == (1, 2, maxsize, 2)
    assert double.cache_parameters() == {"maxsize": maxsize, "typed": False}
    assert (double.__doc__, str(inspect.signature(double))) == ("Double a number.", "(number)")
    double.cache_clear()
    assert double.cache_info() == (0, 0, maxsize, 0)


def test_it_takes_the_policy_s_options():
    clock = Clock()
    read = adaptive_cache(9, True, getsizeof=len, timer=clock, ttl=5)(lambda x: f"{x} {clock.now}")
    first = [read(1), read(1.0)]
    assert first[0] != first[1]
    clock.now = 4
    assert read(1.0) == first[1]
    clock.now = 5
    assert read(1.0) == "1.0 5"
    assert read.cache_info().currsize == 5


def test_threads_and_recursion_are_safe():
    @adaptive_cache(8)
    def depth(number):
        return number and 1 + depth(number - 1)

    numbers = [number * 7 % 20 for number in range(200)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(depth, numbers)) == numbers
    assert depth.cache_info().currsize == 8


def test_a_lifetime_in_the_place_of_typed_is_refused():
    with pytest.raises(TypeError, match="ttl="):
        adaptive_cache(100, 60)
