import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from socialcache.capacity import Capacity, parse_bytes, parse_capacities, parse_capacity
from socialcache.errors import InputError


def test_a_unit_counts_bytes_and_a_bare_number_objects():
    assert parse_capacities("15, 1.5MB,2 mib,4.1kB,unlimited") == [
        (15, False),
        (1_500_000, True),
        (2 * 2**20, True),
        (4100, True),
        (math.inf, True),
    ]


def test_a_single_letter_is_binary_as_in_nginx_and_varnish():
    sizes = [parse_bytes(text) for text in ("8k", "512m", "10g", "1.5G", "2T")]
    assert sizes == [8 * 2**10, 512 * 2**20, 10 * 2**30, 3 * 2**29, 2 * 2**40]


@given(st.integers(0, 10**15), st.booleans())
def test_a_capacity_prints_as_it_is_read(limit, in_bytes):
    capacity = Capacity(limit, in_bytes)
    assert parse_capacity(str(capacity)) == capacity


@pytest.mark.parametrize("text", ["", "-1", "1.5", "10X", "MB", "1e6", "nan", "9" * 5000])
def test_a_mistake_is_quoted(text):
    with pytest.raises(InputError, match=f"^'{text}' is not"):
        parse_capacity(text)


def test_a_size_in_bytes_needs_its_unit():
    assert parse_bytes("2KiB") == 2048
    with pytest.raises(InputError, match="as in 64MB"):
        parse_bytes("64")
