import pytest

from socialcache_adapters.http.conditional import confirms, preconditions_hold, select

from .heads import NOW, date, request, response

WHOLE = response('ETag: "1"', f"Last-Modified: {date(-60)}", f"Date: {date(0)}")
PART, ALL = (206, 2, 5), (200, 0, 10)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["Range: bytes=2-4"], PART),
        (["Range: bytes=2-99"], (206, 2, 10)),
        (["Range: bytes=-99"], (206, 0, 10)),
        (["Range: bytes=10-"], (416, 0, 0)),
        (["Range: bytes=-0"], (416, 0, 0)),
        *(([f"Range: {text}"], ALL) for text in ("bytes=4-2", "bytes=-", "bytes=0-1,3-4", "a=0-1")),
        (["Range: bytes=2-4", 'If-Range: "1"'], PART),
        (["Range: bytes=2-4", 'If-Range: "2"'], ALL),
        (["Range: bytes=2-4", 'If-Range: W/"1"'], ALL),
        (["Range: bytes=2-4", f"If-Range: {date(-60)}"], PART),
        (["Range: bytes=2-4", f"If-Range: {date(-59)}"], ALL),
        (["Range: bytes=2-4", 'If-None-Match: W/"1"'], (304, 0, 0)),
        (["If-None-Match: *"], (304, 0, 0)),
        (['If-None-Match: "2"', f"If-Modified-Since: {date(0)}"], ALL),
        ([f"If-Modified-Since: {date(-61)}"], ALL),
        (["If-Modified-Since: never"], ALL),
    ],
)
def test_select(lines, expected):
    head, start, stop = select(request(*lines), WHOLE, 10, NOW)
    assert (head.status, start, stop) == expected
    assert head.length == (None if head.status == 304 else stop - start)


@pytest.mark.parametrize(
    ("stored", "validator"),
    [
        (response('ETag: W/"1"'), 'W/"1"'),
        (response(f"Last-Modified: {date(0)}", f"Date: {date(0)}"), date(0)),
    ],
)
def test_a_weak_validator_joins_no_ranges(stored, validator):
    asked = request("Range: bytes=2-4", f"If-Range: {validator}")
    assert select(asked, stored, 10, NOW).response.status == 200


def test_conditions_and_ranges_leave_an_error_alone():
    asked = request("Range: bytes=2-4", "If-None-Match: *")
    assert select(asked, WHOLE._replace(status=404), 10, NOW)[1:] == (0, 10)


def test_head_confirms_only_the_same_representation():
    assert confirms(WHOLE, "HEAD", WHOLE, 10, NOW)
    assert not confirms(WHOLE, "GET", WHOLE, 10, NOW)
    for change in [("ETag", '"2"'), ("Content-Length", "9")]:
        assert not confirms(WHOLE.replacing(change), "HEAD", WHOLE, 10, NOW)


@pytest.mark.parametrize(
    ("asked", "tag", "holds"),
    [
        (['If-Match: "0", "1"'], '"1"', True),
        (["If-Match: *"], 'W/"1"', True),
        (["If-Match: 0x8D"], "0x8D", True),
        (['If-Match: "0"'], '"1"', False),
        (['If-Match: W/"1"'], 'W/"1"', False),
        ([f"If-Unmodified-Since: {date(-9)}"], '"1"', True),
        ([f"If-Unmodified-Since: {date(-10)}"], '"1"', False),
        (["If-Unmodified-Since: yesterday"], '"1"', False),
        (['If-Match: "1"', f"If-Unmodified-Since: {date(-10)}"], '"1"', True),
        (['If-Match: "0"', f"If-Unmodified-Since: {date(0)}"], '"1"', False),
    ],
)
def test_a_precondition_is_met_only_by_a_success_that_surely_meets_it(asked, tag, holds):
    lines = f"ETag: {tag}", f"Last-Modified: {date(-9)}"
    assert preconditions_hold(request(*asked).fields, response(*lines), NOW) == holds
    assert not preconditions_hold(request(*asked).fields, response(*lines, status=404), NOW)
