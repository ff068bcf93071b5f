import pytest

from socialcache_adapters.http.storing import restored, to_store

from .heads import NOW, date, request, response

MD5 = "0123456789abcdef" * 2
SOON = NOW + 60
LINKS = {
    "nginx": f"/a?md5=x&expires={SOON}",
    "nginx, renamed": "/a?k=bm90IGEgcmVhbCBoYXNo",
    "an expiry alone": f"/a?until={SOON}",
    "in milliseconds": f"/a?until={SOON}000",
    "in the path": f"/s/x/{SOON}/a",
    "Akamai": "/a?hdnts=exp=1~acl=/*~hmac=0",
    "Akamai's path": "/hdntl=exp=1~acl=%2f*~hmac=0/a",
    "Alibaba A": f"/a?auth_key={NOW}-0-0-{MD5}",
    "Alibaba B": f"/202701150800/{MD5}/a",
    "Alibaba C": f"/{MD5}/{NOW:X}/a",
    "Alibaba F": f"/a?sign=0&time={NOW}",
    "Bunny": "/bcdn_token=x&expires=1&token_path=%2F/a",
    "Cloudflare": f"/a?verify={NOW}-x",
    "Fastly": "/a?token=1_0",
    "Google Media CDN": "/v/edge-cache-token=Expires=1&KeyName=k&Signature=0/a",
    "Oracle": f"/p/{MD5 * 2}/n/space/b/bucket/o/a",
    "Swift": "/a?temp_url_sig=0&temp_url_expires=2027-01-16T00:00:00Z",
    "short names": f"/a?ex={SOON:x}&hm={MD5}",
    "no name": f"/a?{MD5}",
    "escaped": "/a?%74oken=x",
    "JSON Web Token": "/eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJhIn0.c2ln/video.m3u8",
    "Rails": f"/rails/active_storage/disk/eyJfcmFpbHMiOnt9fQ==--{MD5}/a",
}
PLAIN = [
    "/media_attachments/files/109/876/543/original/0123456789abcdef.jpg",
    f"/media/{MD5 * 2}.jpg?name=Holiday_Photo_20240101.jpg",
    f"/a?{NOW - 5}",
    f"/a?v={MD5}",
    "/a?w=100&h=80&s=2&author=ada&design=flat-and-very-plain",
    "/cdn-cgi/image/width=80,quality=75/a",
    "/a?fbclid=IwAR0123456789abcdefgh",
    f"/a?AWSAccessKeyId=a&Expires={SOON}&Signature=0",
]


def terms(target, *lines, default=None):
    answer = response(f"Last-Modified: {date(-1000)}", *lines)
    stored = to_store(request(target=target), answer, NOW, NOW, default_ttl=default)
    again = restored(stored.url, [], "http", 200, stored.head, NOW, default)
    assert again.freshness == stored.freshness
    return stored.freshness


@pytest.mark.parametrize("target", LINKS.values(), ids=LINKS)
def test_a_link_with_a_token_has_only_the_lifetime_that_the_origin_states(target):
    for each in (terms(target), terms(target, "Cache-Control: public", default=500)):
        assert not each.reusable
        assert not each.allows(0, {"max-stale": ""})
    assert terms(target, "Cache-Control: max-age=7").lifetime == 7


@pytest.mark.parametrize("target", PLAIN)
def test_other_links_get_a_guess_or_the_default(target):
    assert (terms(target).lifetime, terms(target, default=500).lifetime) == (100, 500)
