import pytest
from hypothesis import given
from hypothesis import strategies as st

from socialcache.slices import covering, extent, within
from socialcache_adapters.http.errors import is_own_error
from socialcache_adapters.http.partial import asking_for, content_of, has_chosen_end, version_of

from .heads import NOW, date, request, response


@given(st.lists(st.integers(0, 40), min_size=3, max_size=3).map(sorted), st.integers(1, 9))
def test_the_arithmetic_agrees_with_a_count_of_bytes(places, slice_size):
    start, stop, size = places
    span = set(range(start, stop))
    slices = [set(range(*extent(index, size, slice_size))) for index in range(41)]
    assert list(covering(start, stop, slice_size)) == [i for i, s in enumerate(slices) if s & span]
    inside = [i for i, s in enumerate(slices) if s and s <= span]
    assert list(within(start, stop, size, slice_size)) == inside


@pytest.mark.parametrize(
    ("lines", "sliced"),
    [
        (['ETag: "1"'], True),
        ([f"Last-Modified: {date(-60)}"], True),
        ([f"Last-Modified: {date(-59)}"], False),
        (['ETag: W/"1"', f"Last-Modified: {date(-999)}"], False),
        (["ETag: 0x8D0123456789ABC"], True),
        (["ETag: unquoted"], False),
        ([], False),
        (['ETag: "1"', "Content-Encoding: gzip"], False),
        (['ETag: "1"', "Accept-Ranges: none"], False),
    ],
)
def test_only_plain_bytes_with_a_strong_validator_are_sliced(lines, sliced):
    head = response("Content-Length: 11", f"Date: {date(0)}", *lines)
    assert bool(version_of(head, 10, NOW)) == sliced
    assert version_of(head, 11, NOW) is version_of(head, None, NOW) is None


def test_a_version_differs_with_its_size_as_with_its_tag():
    heads = [response(f'ETag: "{t}"', f"Content-Length: {n}") for t in "ab" for n in (11, 12)]
    assert len({version_of(head, 10, NOW) for head in heads}) == 4


def test_a_run_takes_the_place_of_a_range_and_its_condition():
    fields = asking_for(request("Range: bytes=25-", 'If-Range: "1"').fields, range(2, 4), 10)
    assert (fields.get("range"), fields.get("if-range")) == ("bytes=20-39", None)


def test_the_ranges_that_players_send_have_no_chosen_end():
    players = [["Range: bytes=2-"], ["Range: bytes=2-9"], ["Range: bytes=2-7", 'If-Range: "1"']]
    assert not any(has_chosen_end(request(*lines).fields, 10) for lines in players)
    assert all(has_chosen_end(request(f"Range: bytes=2-{last}").fields, 10) for last in (7, 11))


def test_a_part_gives_the_head_of_the_whole():
    lines = "Content-Range: bytes 2-5/9", 'ETag: "1"', "Content-MD5: x", "x-amz-checksum-crc32: x"
    content = content_of(response(*lines, status=206), range(1, 3), 2, NOW)
    assert (content.head.status, content.head.length, content.slices) == (200, 9, range(1, 3))
    assert set(content.head.fields.names) == {"etag", "content-length", "accept-ranges"}


@pytest.mark.parametrize(
    "text", ["2-4/*", "2-4/4", "4-2/9", "2-5/9", "*/9", "2-4/9, 6-8/9", "1-3/9", "4-6/9"]
)
def test_a_part_that_is_unclear_or_not_the_one_asked_for_is_a_fragment(text):
    part = response(f"Content-Range: bytes {text}", "Content-Length: 3", 'ETag: "1"', status=206)
    content = content_of(part, range(1, 3), 2, NOW)
    assert content.is_fragment and content.version is None


@pytest.mark.parametrize(
    ("status", "lines", "fresh", "own"),
    [
        *((status, [], False, True) for status in (400, 405, 406, 416, 429, 431)),
        *((status, [], True, False) for status in (200, 301, 404, 410, 451)),
        (403, [], True, True),
        (403, ["Authorization: x"], False, True),
        (403, [], False, False),
        *((status, ["Authorization: x"], True, True) for status in (302, 404)),
        *((status, ["Authorization: x"], False, False) for status in (302, 404)),
    ],
)
def test_which_errors_are_the_clients_own(status, lines, fresh, own):
    assert is_own_error(request(*lines), response()._replace(status=status), fresh=fresh) == own
