import pytest

from socialcache.address import parse_origin, parse_upstream
from socialcache.errors import InputError


@pytest.mark.parametrize(
    ("url", "read"),
    [
        ("HTTP://Example.com/", "http://example.com:80"),
        ("https://example.com", "https://example.com:443"),
        ("http://[::1]", "http://[::1]:80"),
        ("http://[::1]:8000", "http://[::1]:8000"),
    ],
)
def test_an_origin_is_read(url, read):
    assert str(parse_origin(url)) == read


@pytest.mark.parametrize("url", ["a:80", "ftp://a", "http://a/media", "http://u:p@a", "http://a b"])
def test_a_bad_origin_is_refused(url):
    with pytest.raises(InputError, match="not an origin"):
        parse_origin(url)


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("http://a", ""),
        ("http://a/", ""),
        ("http://a/My.media/", "/My.media"),
        ("http://a/b/%20", "/b/%20"),
    ],
)
def test_an_upstream_may_have_a_path(url, path):
    assert parse_upstream(url) == (parse_origin("http://a"), path)


@pytest.mark.parametrize(
    "rest", ["/b?c", "/b#c", "/b/..", "/./b", "//b", "/b c", "/é", "/b\n", " b/c"]
)
def test_a_bad_path_is_refused(rest):
    with pytest.raises(InputError, match="not an origin"):
        parse_upstream(f"http://a{rest}")
