import pytest

from socialcache.address import parse_origin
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
