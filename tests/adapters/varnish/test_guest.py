"""Under an operator's own VCL: viewers get what they got, and we go by what Varnish says."""

import pytest

from tests.adapters.sidecar.rig import ask, hinted, wait_for

from .rig import STORAGE

# It hashes a cookie, tidies URLs, restarts, returns early, and has its own purges and tags.
SHOP = r"""
import std;
import xkey;
acl purge { "127.0.0.1"; }
sub vcl_recv {
    if (req.method == "PURGE" && client.ip ~ purge) {
        return (synth(200, "Gone: " + xkey.purge(req.http.xkey)));
    }
    if (req.http.Host == "old.example") { return (synth(301)); }
    set req.url = std.querysort(regsub(req.url, "\?utm_.*", ""));
    if (req.restarts > 0) { set req.hash_always_miss = true; }
    if (req.url ~ "^/cart") { return (pass); }
    return (hash);
}
sub vcl_hash { hash_data(req.http.Cookie); }
sub vcl_backend_fetch {
    if (bereq.retries == 0) { set bereq.url = "/bucket" + bereq.url; }
    set bereq.http.Host = "bucket.example";
    return (fetch);
}
sub vcl_backend_response {
    if (bereq.url ~ "flaky" && bereq.retries == 0) { return (retry); }
    set beresp.http.xkey = "all";
    return (deliver);
}
sub vcl_deliver {
    if (resp.status == 404 && req.restarts == 0) {
        set req.url = "/missing.png";
        return (restart);
    }
    return (deliver);
}
"""
VIEWS = [
    *(("/inbox", {"Cookie": f"user={user}"}) for user in ("ann", "bob")),
    *((path, {}) for path in ("/a?y=1&x=2", "/a?x=2&y=1", "/b?utm_source=1", "/b", "/flaky")),
    *((path, {}) for path in ("/cart", "/nothing", "/" + "long" * 200)),
    ("/b", {"Host": "other.example"}),
    ("/b", {"Host": "old.example"}),
    ("/b", {"SocialCache-Purge": "1", "SocialCache-Evict": "1", "SocialCache-Key": "1"}),
]


def shop(request):
    """Answer with what the request held, so that any change to it shows."""
    seen = [request.path, *(each for each in request.headers.items() if each[0] != "X-Varnish")]
    return 404 if "nothing" in request.path else 200, {}, repr(seen).encode().ljust(10_000)


def browse(varnish):
    seen = []
    for path, fields in VIEWS * 2:
        response = varnish.get(path, fields)
        names = sorted(name for name, _ in response.getheaders())
        seen.append((response.status, names, response.hit, response.status < 300 and response.body))
    seen.append(varnish.get("/", {"xkey": "none"}, "PURGE").reason)
    return seen


def test_viewers_and_upstream_see_no_difference_and_the_policy_is_on(varnish):
    varnish.answer = shop
    varnish.use(varnish.own(SHOP, alone=True))
    with varnish.attached("--dry-run") as sidecar:
        alone = browse(varnish)
        wait_for(lambda: "the saving is rough" in sidecar.said)  # It cannot see the cookie's part.
    varnish.use(varnish.own(SHOP))
    varnish.restart_child()
    with varnish.attached("--capacity", "150kB") as sidecar:
        assert browse(varnish) == alone
        for user in range(40):
            varnish.get("/inbox", {"Cookie": f"user={user}"})
            assert b"user=bob" in (bobs := varnish.get("/inbox", {"Cookie": "user=bob"})).body
            assert bobs.hit
        # What a restart has replaced is left to Varnish.
        wait_for(lambda: sidecar.metric("evictions_total") > 30 and varnish.size() <= 160_000)
        assert ask(sidecar.admin, "/health").status == 200
        assert varnish.get("/", {"xkey": "all"}, "PURGE").reason != "Gone: 0"


def test_what_is_appended_to_the_whole_vcl_keeps_users_apart(varnish):
    own = """
    sub vcl_recv {
        if (req.http.Host == "admin.example") { return (pass); }
        return (hash);
    }
    sub vcl_hash { hash_data(req.http.Cookie); }
    """
    varnish.use(varnish.whole() + own)
    varnish.answer = shop
    with varnish.attached("--capacity", "25kB") as sidecar:
        assert not any(varnish.get("/", {"Host": "admin.example"}).hit for _ in range(2))
        varnish.get("/inbox")
        for user in ("ann", "bob", "cy"):
            assert user.encode() in varnish.get("/inbox", {"Cookie": f"user={user}"}).body
            assert varnish.get("/inbox").hit
        wait_for(lambda: b"needs varnish-modules" in ask(sidecar.admin, "/health").body)
        assert varnish.get("/inbox").hit  # The eviction of another's page did not take it.


def test_an_eviction_does_not_uncover_what_a_forced_refresh_replaced(varnish):
    refresh = "sub vcl_recv { if (req.http.Refresh) { set req.hash_always_miss = true; } }"
    varnish.use(varnish.own(refresh))
    with varnish.attached("--capacity", "25kB", "--policy", "lru") as sidecar:
        for count in (1, 2, 3):
            varnish.get("/news", {"Refresh": "1"})
            wait_for(lambda: sidecar.metric("requests_total") == count)  # noqa: B023
        sidecar.fill(varnish, "ab")
        wait_for(lambda: sidecar.metric("evictions_total"))
        assert not varnish.get("/news").hit


def test_a_body_that_varnish_compresses_saves_what_upstream_sent(varnish):
    varnish.use(varnish.own("sub vcl_backend_response { set beresp.do_gzip = true; }"))
    with varnish.attached() as sidecar:
        varnish.get("/a")
        wait_for(lambda: sidecar.metric("stored_objects"))
        assert sidecar.metric("upstream_bytes_total") == 10_000
        assert sidecar.metric("stored_bytes") < 1000


def test_health_fails_while_the_vcl_takes_our_marks_off(varnish):
    varnish.use(varnish.own("sub vcl_backend_response { unset beresp.http.X-HashTwo; }"))
    with varnish.attached() as sidecar:
        sidecar.fill(varnish, "a")
        assert b"without our marks" in ask(sidecar.admin, "/health").body


NEWS = r"""
sub vcl_recv {
    if (req.method == "BAN") {
        ban("req.url == " + req.url);
        return (synth(200));
    }
    set req.url = regsub(req.url, "\?.*", "");
}
sub vcl_backend_response {
    set beresp.do_esi = bereq.url ~ "^/page";
    set beresp.ttl = 1h;
    if (bereq.url == "/brief") { set beresp.ttl = 1s; }
}
"""


@pytest.mark.parametrize("dry_run", [True, False])
def test_lifetimes_bans_esi_and_tidied_urls_are_as_varnish_says(varnish, dry_run):
    def answer(request):
        control = {"/long": "max-age=0", "/private": "private"}.get(request.path, "max-age=3600")
        include = b'<p><esi:include src="/menu"/>' * request.path.startswith("/page")
        return 200, {"Cache-Control": control}, include.ljust(10_000)

    varnish.use(varnish.own(NEWS, alone=dry_run))
    varnish.answer = answer
    with varnish.attached(*["--dry-run"] * dry_run) as sidecar:
        varnish.hits(["brief", "long", "private", "private", "a?1", "a?2", "page1", "page2"])
        varnish.get("/a", method="BAN")
        assert varnish.hits("a") == [False]
        wait_for(lambda: sidecar.metric("upstream_bytes_total") == 70_000)
        wait_for(lambda: sidecar.metric("stored_objects") == 5)
        assert varnish.hits(["brief", "long"]) == [False, True]
        wait_for(lambda: sidecar.metric("requests_total") == 13)
        results = (f'requests_total{{result="{each}"}}' for each in ("hit", "miss", "pass"))
        assert list(map(sidecar.metric, results)) == [3, 8, 2]
    assert sidecar.totals["fill_bytes"] == sidecar.totals["lru_fill_bytes"] == 80_000


def test_a_dry_run_needs_no_edit_and_finds_what_varnish_lost(varnish):
    varnish.use(varnish.own("", alone=True))
    size = STORAGE // 5 - 10_000
    varnish.origin.objects["/star"], varnish.origin.usual_size = hinted(3600, size), size
    with varnish.attached("--dry-run") as sidecar:
        sidecar.fill(varnish, ["star", *"abcdef"] * 3)
    assert (sidecar.totals["fill_bytes"], sidecar.totals["lru_fill_bytes"]) == (
        19 * size,
        21 * size,
    )
    assert "Switch it on: the policy would have spared upstream 780 kB." in sidecar.said
