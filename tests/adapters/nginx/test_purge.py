"""Purges beside real nginx, under keys of many forms."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from socialcache.cli import main
from tests.adapters.sidecar.rig import ask, wait_for

PATH = "proxy_cache_path CACHE levels=1 keys_zone=z:1m inactive=1y;"
PASS = "proxy_pass http://ORIGIN;"
CACHED = f"proxy_cache z; {PASS}"
SLICE = "slice 600; proxy_set_header Range $slice_range;"


def site(body, name="a.example", location="/"):
    block = f"location {location} {{ proxy_cache z; {body} }}"
    return f"server {{ listen LISTEN; server_name {name}; {block} }}"


def misses(nginx, paths, host="a.example"):
    return [path for path in paths if not nginx.get(path, {"Host": host}).hit]


@pytest.mark.parametrize(
    ("body", "configured"),
    [
        (PASS, True),
        (PASS, False),
        ("proxy_pass http://ORIGIN/bucket/;", True),
        ("set $s3 http://ORIGIN/bucket; proxy_pass $s3$request_uri;", True),
        (f"proxy_cache_key $scheme$proxy_host$request_uri; {PASS}", True),
        (f"proxy_cache_key $scheme$request_method$host$request_uri; {PASS}", True),
        (f"proxy_cache_key $scheme$request_method$host$request_uri; {PASS}", False),
        (f"proxy_cache_key $host$uri$is_args$args$slice_range; {SLICE} {PASS}", True),
        (f"proxy_cache_key $host$uri$is_args$args$slice_range; {SLICE} {PASS}", False),
        (f'proxy_cache_key "$host$request_uri $cookie_user"; {PASS}', False),
        (f"proxy_cache_key $request_uri:$http_host; {PASS}", True),
        (f"proxy_cache_key $sent_http_a/b$host$request_uri; {PASS}", True),
    ],
)
def test_a_purge_takes_a_url_as_viewers_know_it(stepped, body, configured):
    nginx = stepped(10**6, own=PATH + site(body, location="/m/"), configured=configured)
    paths = ["/m/a", "/m/a?x", "/m/ab", "/m/%C3%A9%20.jpg", "/m/b/1", "/m/b/2?x"]
    misses(nginx, paths)
    for url, gone in [
        ("https://A.example/m/a", ["/m/a"]),
        ("/m/a?x", ["/m/a?x"]),
        ("https://a.example/m/a?*", ["/m/a?x"]),
        ("http://a.example/m/é .jpg", ["/m/%C3%A9%20.jpg"]),
        ("https://a.example/m/b/*", ["/m/b/1", "/m/b/2?x"]),
        ("https://a.example/m/absent", []),
        ("https://a.example/*", paths),
    ]:
        assert bool(nginx.purge(url)) == bool(gone)
        assert nginx.agrees() and misses(nginx, paths) == gone


def test_a_purge_drops_the_query_where_the_key_does(stepped):
    nginx = stepped(own=PATH + site("proxy_pass http://ORIGIN/bucket$uri;"))
    nginx.get("/a?x")
    assert nginx.purge("https://a.example/a?y") == 1


def test_a_purge_knows_the_key_of_a_unix_socket(stepped, tmp_path_factory):
    socket = f"unix:{tmp_path_factory.mktemp('s')}/s"
    text = site(f"proxy_pass http://{socket};").replace(
        "} }", f"}} location /b {{ proxy_cache z; proxy_pass http://{socket}:/c; }} }}"
    )
    nginx = stepped(own=f"{PATH} {text} server {{ listen {socket}; location / {{ {PASS} }} }}")
    nginx.hits(["a", "b1", "d/a"])
    assert [nginx.purge(f"https://a.example/{path}") for path in ("a", "b1", "a")] == [1, 1, 0]


@pytest.mark.parametrize(
    ("text", "configured"),
    [
        (site(f"proxy_cache_key $scheme://$host$request_uri; {PASS}", "_"), True),
        (site(f"proxy_cache_key $scheme$host$request_uri; {PASS}", "_"), False),
        (
            site("proxy_pass http://ORIGIN/1/;")
            + site("proxy_pass http://ORIGIN/2/;", r"*.a.example ~^(?<x>a)a\.example$"),
            True,
        ),
        (
            site("rewrite ^/old$ /new; proxy_pass http://ORIGIN/bucket$uri;")
            + site(PASS, "aa.example .b.a.example"),
            True,
        ),
        (
            "map $host $bucket { hostnames; a.example 1; *.a.example 2; default 3; }"
            + site("proxy_pass http://ORIGIN/$bucket$uri;", "_"),
            True,
        ),
        (site("proxy_pass http://ORIGIN/$bucket$uri;", r"~^(?<bucket>.+)\.example$"), True),
    ],
)
def test_a_purge_leaves_other_sites_alone(stepped, text, configured):
    nginx, others = stepped(10**6, own=PATH + text, configured=configured), ["aa", "b.a"]
    for host in ("a", *others):
        misses(nginx, ["/1", "/2"], f"{host}.example")
    assert [nginx.purge(f"https://a.example/{path}") for path in "1*"] == [1, 1]
    assert not any(misses(nginx, ["/1", "/2"], f"{host}.example") for host in others)
    assert nginx.purge("https://aa.example/1") == 1 and nginx.purge("/2")


@pytest.mark.parametrize(
    ("body", "configured", "shown"),
    [
        ("proxy_pass http://ORIGIN/bucket$uri;", False, "/bucket/m/a'"),
        (f"proxy_cache_key origin.example$uri; {PASS}", False, "'origin.example/m/a'"),
        (f"rewrite ^/m/(.*) /files$cookie_v/$1 break; {PASS}", True, "/files/a'"),
        (f"proxy_cache_key id$arg_id; {PASS}", True, "'id'"),
        (f"proxy_cache_key id$arg_id; {PASS}", False, "'id'"),
    ],
)
def test_a_purge_that_cannot_find_the_keys_fails_and_shows_one(stepped, body, configured, shown):
    nginx = stepped(own=PATH + site(body), configured=configured)
    nginx.get("/m/a")
    for url in ("https://a.example/m/a", "https://a.example/m/*"):
        with pytest.raises(OSError, match=shown):
            nginx.purge(url)
    assert nginx.get("/m/a").hit
    if "/" in shown:
        assert nginx.purge(shown[shown.index("/") : -1]) == 1


def test_a_purge_for_a_server_with_no_cache_leaves_the_only_cached_site(stepped):
    other = "server { listen LISTEN; server_name b.example; return 204; }"
    nginx = stepped(own=PATH + site(PASS) + other)
    nginx.get("/a")
    with pytest.raises(OSError, match="nothing was purged"):
        nginx.purge("https://b.example/*")
    assert nginx.get("/a").hit and nginx.purge("https://cdn.example/a") == 1


@pytest.mark.parametrize(
    "body",
    [
        rf"rewrite ^/m/(.+)\.jpg$ /m/$1.webp break; {PASS}",
        f"rewrite ^/m/(?<rest>.*) /$host/$rest?v=1 break; {PASS}",
        "rewrite ^/m/(.*) /files/$1 break; proxy_pass http://ORIGIN/ignored/;",
        f"rewrite ^ /1$uri; rewrite ^/1/m(/.*) /2$1 break; {PASS}",
        f"error_page 404 = /old$uri$is_args$args; return 404; }} location /old/ {{ {CACHED}",
        f"try_files $uri /get?path=$uri&$args; }} location = /get {{ {CACHED}",
        f"set $args $args&v=1; proxy_cache_key $uri?$args; {PASS}",
        "location ~* ^/m/(.*) { proxy_pass http://ORIGIN/bucket/$1$is_args$args; }",
        "location ~ ^/m(?<rest>/.*) { proxy_pass http://ORIGIN$rest?$args; }",
    ],
)
def test_a_purge_follows_a_url_through_its_rewrites(stepped, body):
    nginx = stepped(10**6, own=PATH + site(body, location="/m/"))
    paths = ["/m/a.jpg", "/m/a.jpg?x", "/m/%C3%A9.jpg", "/m/b/1.jpg", "/m/b/2.png", "/m/bb.jpg"]
    assert misses(nginx, paths) == paths
    for url, gone in [
        *((path, [path]) for path in paths[:3]),
        ("/m/b/*", ["/m/b/1.jpg", "/m/b/2.png"]),
        ("/m/absent.jpg", []),
        ("/*", paths),
    ]:
        assert nginx.purge(f"https://a.example{url}") == len(gone)
        assert misses(nginx, paths) == gone


def test_a_purge_takes_both_outcomes_of_a_condition_and_an_alias(stepped):
    webp = r"if ($http_accept ~ webp) { rewrite (.*)\.jpg $1.webp; }"
    nginx = stepped(10**6, own=PATH + site(f"rewrite ^/m/old$ /new; {webp} {PASS}"))
    nginx.hits(["m/old", "m/other", "a.jpg"])
    nginx.get("/a.jpg", {"Accept": "image/webp"})
    assert [nginx.purge(url) for url in ("/a.jpg", "/m/old")] == [2, 1]
    nginx.get("/m/old")
    assert nginx.purge("https://a.example/m/*") == 2 and not nginx.files()


def test_the_rest_of_a_site_does_not_stand_in_a_purges_way(stepped):
    rest = """} error_page 500 /errors/$status.html;
        location /docs { rewrite ^/docs/(.*) /$cookie_language/$1; }
        location ~ ^/old/ { rewrite ^/old/([[:alpha:]]+) /m/$1; }
        location / { rewrite ^/go(.*) https://$1 permanent; try_files $uri /i.php$is_args$args;"""
    nginx = stepped(own=PATH + site(PASS + rest, location="/m/"))
    nginx.hits(["m/a", "m/b"])
    with pytest.raises(OSError, match="nginx changes"):
        nginx.purge("https://a.example/old/a")
    assert [nginx.purge(f"https://a.example/{path}") for path in ("m/a", "m/*", "*")] == [1, 1, 0]


def test_a_purge_fails_if_a_rewrite_may_lead_out_of_its_prefix(stepped):
    nginx = stepped(own=PATH + site(rf"rewrite ^/m/(\w)/(\w)$ /files/$2$1 break; {PASS}"))
    nginx.hits(["m/a/b", "m/a/plain"])
    with pytest.raises(OSError, match=r"1 files went.*nginx.conf:\d+.*/files/ba'"):
        nginx.purge("https://a.example/m/a/*")
    assert nginx.purge("https://a.example/m/a/b") == 1


@pytest.mark.parametrize(
    ("before", "body"),
    [
        ('map $http_accept $v { ~webp .webp; default ""; }', "proxy_cache_key $uri$v;"),
        ("", "set $v 0; if ($http_accept) { set $v 1; } proxy_cache_key $v$uri$v;"),
        ("", "proxy_cache_key $request_uri$http_origin;"),
        ("", "proxy_cache_key $uri$arg_width|$http_accept;"),
    ],
)
def test_a_variable_with_known_values_needs_no_separator(stepped, before, body):
    nginx = stepped(10**6, own=PATH + before + site(body + PASS))
    for fields in ({}, {"Accept": "image/webp", "Origin": "https://b.example"}):
        for path in ("/", "/a", "/a1", "/a/a"):
            nginx.get(path, fields)
    assert nginx.purge("https://a.example/a") == 2 and len(nginx.files()) == 6


def test_a_site_whose_file_cannot_be_read_is_not_taken_for_another(stepped):
    nginx = stepped(own=PATH + site(PASS))
    nginx.get("/a")
    nginx.conf.write_text(nginx.conf.read_text().replace("sendfile on;", "include secret;"))
    with pytest.raises(OSError, match="nothing was purged"):
        nginx.purge("https://b.example/a")
    assert "secret" in nginx.warnings[0] and nginx.purge("https://a.example/a") == 1


def test_a_purge_takes_in_what_has_just_happened(stepped):
    nginx = stepped(10**6, own=PATH + site(f"proxy_cache_key 1$uri; {PASS}"))
    nginx.get("/a")
    nginx.conf.write_text(nginx.conf.read_text().replace("1$uri", "2$uri"))
    nginx.reload()
    nginx.unseen("/a")
    assert nginx.purge("https://a.example/a") == 1 and not nginx.get("/a").hit

    nginx.overflow()
    nginx.unseen("/b")
    assert nginx.purge("https://a.example/b") == 1

    nginx.finish()
    nginx.cache.rename(f"{nginx.cache}.old")
    nginx.cache.mkdir()
    nginx.unseen("/c")
    assert nginx.purge("https://a.example/c") == 1 and not nginx.files()


def test_a_purge_fails_where_a_map_has_changed_the_url(stepped):
    tidy = "map $request_uri $tidy { ~^([^?]*) $1; }"
    nginx = stepped(own=PATH + tidy + site(f"proxy_cache_key $host$tidy; {PASS}"))
    nginx.get("/a?x", {"Host": "a.example"})
    with pytest.raises(OSError, match="example/a'"):
        nginx.purge("https://a.example/a?x")
    assert nginx.purge("https://a.example/a") == 1


def test_a_purge_fails_if_the_keys_are_not_those_of_the_configuration(stepped):
    nginx = stepped(own=PATH + site(f"proxy_cache_key old$uri; {PASS}"))
    nginx.get("/a")
    nginx.conf.write_text(nginx.conf.read_text().replace("old$uri", "new$uri"))
    with pytest.raises(OSError, match="old/a"):
        nginx.purge("https://a.example/a")


@pytest.mark.parametrize(("held_back", "url"), [("body", "/*"), ("head", "/a")])
def test_a_purge_covers_the_fetches_in_flight(stepped, monkeypatch, held_back, url):
    nginx, purged = stepped(own=PATH + site(PASS)), threading.Event()
    handler = nginx.origin.RequestHandlerClass
    if held_back == "head":
        respond = handler.send_response
        monkeypatch.setattr(handler, "send_response", lambda *a: purged.wait(60) and respond(*a))
    nginx.origin.flowing.clear()
    with ThreadPoolExecutor() as pool:
        viewer = pool.submit(ask, nginx.port, "/a")
        wait_for(lambda: nginx.origin.fetches["/a"])
        assert nginx.purge(url) == 0
        purged.set(), nginx.origin.flowing.set()
        assert len(viewer.result().body) == 1000
    wait_for(lambda: nginx.finish() or nginx.host.requests["miss"])
    assert not nginx.files() and not nginx.get("/a").hit
    wait_for(lambda: nginx.get("/a").hit, pause=0.1)


@pytest.mark.parametrize("temporary", ["on", "off"])
def test_with_no_process_the_command_reads_the_folder(stepped, capsys, temporary):
    path = PATH.replace(";", f" use_temp_path={temporary};")
    nginx = stepped(own=path + site(f"proxy_cache_key $uri$slice_range; {SLICE} {PASS}"))
    nginx.detach()
    nginx.origin.objects["/v/1"] = 1000, {"Vary": "Flavour"}
    for path, flavour in [("/v/1", "a"), ("/v/1", "b"), ("/v/12", ""), ("/w", "")]:
        nginx.get(path, {"Flavour": flavour})
    # What a fetch in flight has written so far.
    [stored, *_] = (path for path in nginx.files() if b"KEY: /v/12" in Path(path).read_bytes())
    draft = nginx.prefix / "temp/0000000099" if temporary == "on" else f"{stored}.0000000099"
    shutil.copy(stored, draft)
    for url in ("https://a.example/v/1", "/v/*", "/v/*"):
        assert main([*nginx.command, "--purge", url]) == 0
    printed, said = capsys.readouterr()
    assert printed == "Purged 4.\nPurged 3.\nPurged 0.\n" and "fetch in flight" in said
    assert len(nginx.files()) == 2 and nginx.get("/w").hit


def test_a_file_that_cannot_be_deleted_fails_the_purge_and_is_tried_again(stepped, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    nginx = stepped()
    nginx.get("/a")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="may be incomplete"):
        patch.setattr("os.unlink", refuse)
        nginx.purge("/a")
    assert "cannot delete" in nginx.host.trouble
    nginx.sweep()
    assert not nginx.files() and nginx.host.trouble is None


def test_a_purge_fails_for_a_site_that_no_server_has(stepped):
    nginx = stepped(own=PATH + site(PASS) + site(PASS, "b.example"))
    nginx.get("/1")
    with pytest.raises(OSError, match="/1'"):
        nginx.purge("https://c.example/*")


def test_a_purge_fails_for_a_top_that_no_key_has(stepped):
    nginx = stepped(own=PATH + site("proxy_pass http://ORIGIN/bucket$uri;"), configured=False)
    nginx.get("/1")
    with pytest.raises(OSError, match="/bucket/1"):
        nginx.purge("https://a.example/1")
