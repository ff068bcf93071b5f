"""One configuration of mitmdump, run with the addon and without it."""

import base64
import http.client
import json
import shutil
import ssl
import sys
from contextlib import ExitStack, closing

import pytest

from tests.adapters.proxy.servers import (
    FRESH,
    PATIENCE,
    TOKEN,
    Origin,
    Proxy,
    Reply,
    content,
    mitmdump,
    reserve,
    wait_for,
)

SLICE, STREAMED_ABOVE = 100_000, 500_000
LOGIN = "Basic " + base64.b64encode(b"ada:secret").decode()
UPSTREAM_LOGIN = "Basic " + base64.b64encode(b"cache:key").decode()
# What any cache adds, and what it may change.
OF_A_CACHE = {"age", "cache-status", "via", "date", "content-length", "transfer-encoding"}

SCRIPT = """
import asyncio
import json
from mitmproxy import http
from socialcache_adapters.mitmproxy import SocialCache

def killing(flow):
    def stream(chunk):
        if flow.killable:
            flow.kill()
        return chunk
    return stream

class Mine:
    def requestheaders(self, flow):
        if flow.request.path == "/kill/upload":
            flow.request.stream = killing(flow)

    def request(self, flow):
        if flow.request.path == "/kill/waiting":
            asyncio.get_running_loop().call_soon(flow.kill)
        if flow.request.path == "/spaced":
            flow.request.headers["Note"] = " a b "
        if flow.request.path == "/misnamed":
            flow.request.headers["My note"] = "a"
        if flow.request.path == "/folded":
            flow.request.headers["Note"] = "a\\r\\n b"
        if flow.request.path.startswith("/small/") and "Thumbnail" in flow.request.headers:
            flow.request.data.port = {other}
        if b"virus" in (flow.request.content or b""):
            flow.response = http.Response.make(422)

    def server_connect(self, data):
        if data.server.address[0] == "moved.test":
            data.server.address = ("127.0.0.1", {other})
        if data.server.address[0] == "localhost" and data.server.address[1] == {other}:
            data.server.error = "forbidden"
        if data.server.address == ("localhost", {site}):
            data.server.sockname = ("127.0.0.2", 0)

    def responseheaders(self, flow):
        if flow.request.path == "/kill/download":
            flow.response.stream = killing(flow)
        if flow.request.path == "/buffered":
            flow.response.stream = False
        flow.response.headers["Saw"] = json.dumps(
            [flow.request.url, sorted(flow.request.headers), flow.server_conn.address]
        )

    def response(self, flow):
        flow.response.headers["Saw-Body"] = str(len(flow.response.content or b""))

    def error(self, flow):
        print("error hook for", flow.request.path, flush=True)

addons = [{cache} Mine()]
"""


class Mitmdump:
    def __init__(self, stack, folder, cache, site, other, keys):
        self.keys, self.node = keys, Proxy(site.url)
        modes = {
            "site": f"reverse:{site.url}",
            "other": f"reverse:{other.url}",
            "tcp": f"reverse:tcp://127.0.0.1:{site.port}",
            "upstream": f"upstream:{other.url}",
        }
        holders = {name: reserve() for name in modes}
        for holder, _ in holders.values():
            stack.enter_context(holder)
        self.ports = {name: port for name, (_, port) in holders.items()}
        self.ports["regular"] = self.node.port
        modes["regular"] = "regular"
        shutil.copy(keys / "mitmproxy-ca.pem", folder)
        self.node.command = [
            *mitmdump(folder, SCRIPT.format(site=site.port, other=other.port, cache=cache)),
            *(f"--mode={spec}@{self.ports[name]}" for name, spec in modes.items()),
            *("--map-remote", f"|{site.url}/avatars/|{other.url}/mapped/"),
            *("--modify-headers", "/~q/Tier/edge", "--modify-headers", "/~s/Server/ours"),
            *("--modify-body", "/~u text/dog/wolves", "--proxyauth", "ada:secret"),
            *("--upstream-auth", "cache:key", "--set", "block_list=/~hq banned/410"),
            *("--set", f"stream_large_bodies={STREAMED_ABOVE}"),
            *("--set", f"ssl_verify_upstream_trusted_ca={keys / 'mitmproxy-ca-cert.pem'}"),
            *("--set", f"socialcache_slice={SLICE}B", "--set", "connection_strategy=lazy"),
        ]
        stack.enter_context(self.node)
        wait_for(lambda: self.node.log().count("listening at") == len(modes))

    def ask(self, mode, url, fields=(), body=None, login=LOGIN, method=None):
        """Send a GET, or with a body a PUT. In a reverse mode the URL is a path."""
        name = "Authorization" if url.startswith("/") else "Proxy-Authorization"
        fields, address = dict(fields), ("127.0.0.1", self.ports[mode])
        if url.startswith("https://"):
            context = ssl.create_default_context(cafile=self.keys / "mitmproxy-ca-cert.pem")
            link = http.client.HTTPSConnection(*address, timeout=PATIENCE, context=context)
            authority, _, path = url.removeprefix("https://").partition("/")
            link.set_tunnel(authority, headers={name: login})
            url = f"/{path}"
        else:
            link = http.client.HTTPConnection(*address, timeout=PATIENCE)
            fields[name] = login
        with closing(link):
            link.request(method or ("GET" if body is None else "PUT"), url, body, fields)
            response = link.getresponse()
            return Reply(response.status, response.headers, response.read())


def telling(name):
    """Return a route that answers with what it was asked, and by whom."""

    def route(request):
        told = [request.headers[field] for field in ("Host", "Tier", "Authorization")]
        request.reply(json.dumps([name, request.path, *told, request.body().decode()]).encode())

    return route


@pytest.fixture(scope="module")
def site():
    with Origin() as server:
        server.default = telling("site, with a dog")
        yield server


@pytest.fixture(scope="module")
def other():
    with Origin() as server:
        server.default = telling("other")
        yield server


@pytest.fixture(scope="module")
def alone(site, other, keys, tmp_path_factory):
    with ExitStack() as stack:
        yield Mitmdump(stack, tmp_path_factory.mktemp("alone"), "", site, other, keys)


@pytest.fixture(scope="module")
def cached(site, other, keys, tmp_path_factory):
    with ExitStack() as stack:
        host = Mitmdump(stack, tmp_path_factory.mktemp("ours"), "SocialCache(),", site, other, keys)
        wait_for(lambda: host.ask("site", "/ready").cache_status)
        yield host


def essence(reply):
    fields = [line for line in reply.fields.items() if line[0].lower() not in OF_A_CACHE]
    return reply.status, sorted(fields), reply.body


@pytest.fixture
def compare(alone, cached):
    """Ask mitmdump alone, and then twice with the addon. Return the latter two replies."""

    def compare(*request, **more):
        expected = alone.ask(*request, **more)
        replies = [cached.ask(*request, **more) for _ in range(2)]
        assert [essence(reply) for reply in replies] == [essence(expected)] * 2
        return replies

    return compare


def test_a_miss_and_a_hit_are_changed_as_the_origins_answer_is(compare, site):
    miss, hit = compare("site", "/text")
    assert (miss.hit, hit.hit, hit.fields["Server"]) == (False, True, "ours")
    host = f"127.0.0.1:{site.port}"
    assert json.loads(hit.body) == [
        "site, with a wolves",
        "/text",
        host,
        "edge",
        UPSTREAM_LOGIN,
        "",
    ]


def test_map_remote_chooses_the_server(compare):
    _, hit = compare("site", "/avatars/7")
    assert hit.hit and json.loads(hit.body)[:2] == ["other", "/mapped/7"]


def test_a_stored_response_is_not_given_to_whom_an_addon_refuses(compare):
    assert compare("site", "/guarded")[1].hit
    assert compare("site", "/guarded", {"banned": "1"})[1].status == 410
    assert compare("site", "/guarded", login="Basic YTpi")[1].status == 401


def test_one_url_is_stored_apart_for_each_destination(compare):
    assert compare("site", "/small/7")[1].body.startswith(b'["site')
    miss, hit = compare("site", "/small/7", {"Thumbnail": "1"})
    assert (miss.hit, hit.hit, hit.body[:7]) == (False, True, b'["other')
    assert compare("other", "/small/7")[1].body.startswith(b'["other')


def test_regular_mode_with_http_and_https(compare, site, secure):
    secure.serve("/forward", b"secure")
    for url in (f"{site.url}/forward", f"{secure.url}/forward"):
        assert [reply.hit for reply in compare("regular", url)] == [False, True]
    assert compare("regular", f"{site.url}/forward", login="Basic YTpi")[1].status == 407


def test_a_clients_own_credentials_keep_a_response_private(compare, site):
    replies = compare("regular", f"{site.url}/mine", {"Authorization": "Bearer 1"})
    assert [reply.hit for reply in replies] == [False, False]


def test_a_host_field_plants_nothing_for_another_server(cached, site, other):
    cached.ask("regular", f"{other.url}/planted", {"Host": f"127.0.0.1:{site.port}"})
    assert cached.ask("regular", f"{site.url}/planted").body.startswith(b'["site')


def test_server_connect_may_move_or_forbid_a_server(compare, cached, other):
    replies = [cached.ask("regular", "http://moved.test/a") for _ in range(2)]
    assert [(reply.hit, reply.body[:7]) for reply in replies] == [
        (False, b'["other'),
        (True, b'["other'),
    ]
    assert compare("regular", f"http://localhost:{other.port}/forbidden")[1].status == 502
    assert not other.seen["/forbidden"]


def test_an_upload_is_seen_whole_and_may_be_changed_or_refused(compare, site):
    assert json.loads(compare("site", "/text-up", body=b"a dog")[1].body)[-1] == "a wolves"
    for body in (b"a virus", [b"a vi", b"rus"]):
        assert compare("site", "/refused", body=body)[1].status == 422
    assert not site.seen["/refused"]


@pytest.mark.parametrize("chunked", [False, True])
def test_an_upload_streams_if_stream_large_bodies_says_so(cached, site, chunked):
    path, part = f"/large-{chunked}", b"x" * (STREAMED_ABOVE + 1)
    site.routes[path] = lambda request: request.reply(b"%d" % len(request.body()))

    def parts():
        yield part
        wait_for(lambda: site.seen[path])
        yield part

    fields = {} if chunked else {"Content-Length": 2 * len(part)}
    assert int(cached.ask("site", path, fields, parts()).body) == 2 * len(part)


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("size", [0, SLICE, SLICE + 1, 300_000])
def test_a_response_of_up_to_a_slice_comes_whole(cached, site, size, chunked):
    def route(request):
        request.start(FRESH, None if chunked else size)
        request.write(body)
        if body:
            request.write(b"")

    path, body = f"/{size}-{chunked}", content(1, size)
    site.routes[path] = route
    replies = [cached.ask("site", path) for _ in range(2)]
    seen = str(size) if size <= SLICE else None
    assert [(reply.hit, reply.fields["Saw-Body"], reply.body) for reply in replies] == [
        (False, seen, body),
        (True, seen, body),
    ]


def test_an_addon_may_ask_for_a_large_response_whole(compare, site):
    def route(request):
        request.start()
        request.write(content(1, 3 * SLICE))
        request.write(b"")

    site.routes["/buffered"] = route
    assert compare("site", "/buffered")[0].fields["Saw-Body"] == str(3 * SLICE)


@pytest.mark.parametrize("when", ["upload", "waiting", "download"])
def test_a_flow_that_an_addon_kills_is_cut_off(cached, site, when):
    site.serve(f"/kill/{when}", content(1, 3 * SLICE))
    with pytest.raises((ConnectionError, http.client.IncompleteRead)):
        cached.ask("site", f"/kill/{when}", body=b"a dog" if when == "upload" else None)


@pytest.mark.parametrize("path", ["/spaced", "/misnamed", "/folded"])
def test_an_addon_may_set_an_irregular_field(compare, path):
    assert compare("site", path)[0].status == 200


@pytest.mark.parametrize("body", [None, b"a"])
@pytest.mark.parametrize("sent", [b"", b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf"])
def test_a_failure_of_upstream_reaches_the_error_hook(alone, cached, site, sent, body):
    path = f"/failing-{len(sent)}-{body is None}"
    site.routes[path] = lambda asked: (asked.body(), asked.wfile.write(sent), asked.hang_up())
    for host in (alone, cached):
        reply = host.ask("site", path, body=body)
        assert (reply.status, reply.fields["Saw-Body"]) == (502, None)
        assert host.node.log().count(f"error hook for {path}\n") == 1


@pytest.mark.parametrize("method", ["GET", "PUT", "PURGE"])
def test_a_foreign_site_and_its_clients_see_nothing_of_a_cdn(compare, site, method):
    path, hint = f"/foreign-{method}", {"Social-Priority": "p=1, t=1"}
    site.serve(path, b"x", FRESH | hint)
    fields = {**hint, "Authorization": "Bearer theirs"} if method == "PURGE" else hint
    for reply in compare("regular", site.url + path, fields, method=method):
        assert (reply.body, reply.fields["Via"]) == (b"x", None)
    assert len({tuple(sorted(seen.items())) for seen in site.seen[path]}) == 1


@pytest.mark.parametrize(
    "field", [{"CDN-Cache-Control": "max-age=99"}, {"Surrogate-Control": "max-age=99;socialcache"}]
)
def test_what_only_a_cdn_may_keep_is_kept_only_in_a_reverse_mode(compare, site, field):
    path = f"/{next(iter(field))}"
    site.serve(path, b"x", {"Cache-Control": "private", **field})
    assert [reply.hit for reply in compare("site", path)] == [False, True]
    assert [reply.hit for reply in compare("regular", site.url + path)] == [False, False]


def test_a_purge_with_the_token_never_reaches_a_foreign_site(cached, site, other):
    url, token = f"{site.url}/purged", {"Authorization": f"Bearer {TOKEN}"}
    cached.ask("regular", url)
    assert cached.ask("regular", url, token, method="PURGE").body == b"Purged 1.\n"
    assert cached.ask("upstream", url, token, method="PURGE").status == 502
    assert (len(site.seen["/purged"]), other.seen[url]) == (1, [])


def test_a_request_for_the_proxy_itself_does_not_loop(cached):
    reply = cached.ask("regular", f"{cached.node.url}/itself")
    assert reply.status == 502 and b"destination unknown" in reply.body


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
def test_server_connect_may_choose_the_source_address(compare, site):
    site.routes["/source"] = lambda request: request.reply(request.client_address[0].encode())
    assert compare("regular", f"http://localhost:{site.port}/source")[1].body == b"127.0.0.2"


def test_what_cannot_be_served_passes_with_one_warning(compare, cached):
    for reply in compare("upstream", "http://far.test/a"):
        assert (reply.status, reply.cache_status) == (200, None)
    assert cached.ask("tcp", "/a").cache_status is None
    for mode in ("upstream:", "reverse:tcp:"):
        assert cached.node.log().count(f"In mode {mode}") == 1


@pytest.mark.parametrize(
    "fields",
    [
        {"Content-Type": "application/grpc"},
        {"Connection": "Upgrade", "Upgrade": "tcp"},
        {"Authorization": "NTLM YQ=="},
    ],
)
def test_what_needs_a_connection_of_its_own_is_left_to_mitmproxy(compare, site, fields):
    assert compare("regular", f"{site.url}/own", fields)[1].cache_status is None


def test_a_write_that_is_left_to_mitmproxy_still_invalidates(cached, site):
    url = f"{site.url}/written"
    assert [cached.ask("regular", url).hit for _ in range(2)] == [False, True]
    assert cached.ask("regular", url, {"Authorization": "Negotiate YQ=="}, b"new").status == 200
    assert not cached.ask("regular", url).hit
