import struct

import pytest

from socialcache.errors import InputError
from socialcache.sim import Request, read_trace

from .samples import AGENT, FORMATS, START, VISIT, Entry

every_format = pytest.mark.parametrize("kind", FORMATS.values(), ids=FORMATS)


def views(hosts=True, ranges=False):
    a, b = ("a.example", "b.example") if hosts else ("", "")
    return [
        Request(START + second, False, "203.0.113.9", key, size, None, None, offset, length)
        for second, key, size, offset, length in [
            (0, f"{a}/clip.mp4", 9000, 0, 700),
            (1, f"{a}/logo.png?w=2", 40, 0, None),
            (2, f"{b}/logo.png?w=2", 40, 0, None),
            (5, f"{a}/clip.mp4", 9000, 3000 if ranges else 0, 500),
            (6, f"{a}/clip.mp4", 9000, 0, None),
        ]
    ]


@every_format
def test_every_format_gives_the_same_views_and_account(saved, kind):
    trace = read_trace(saved(kind.text()))
    assert list(trace) == views(kind.hosts, kind.ranges)
    reading = trace.reading
    assert (reading.rows, reading.bytes) == (5, 10_280)
    assert reading.skipped_bytes["responses other than 200 and 206"] == 150
    assert reading.skipped_bytes["requests other than GET"] == 11 * kind.methods
    assumed = [sent for note, sent in reading.noted_bytes.items() if "no range" in note]
    assert assumed == ([] if kind.ranges else [500])


@every_format
def test_a_long_file_with_windows_line_endings(saved, kind):
    entries = [VISIT[1]._replace(time=START + n, url=f"/{n}") for n in range(3000)] + VISIT[5:6]
    found = list(read_trace(saved(kind.text(entries).replace("\n", "\r\n"))))
    assert len({request.key for request in found}) == 3001
    assert [r.offset for r in found if r.key.endswith("mp4")] == [3000 * kind.ranges]


@pytest.mark.parametrize("name", [name for name in FORMATS if "CSV" not in name])
def test_damaged_lines_in_a_log_are_skipped_and_counted(saved, name):
    kind = FORMATS[name]
    last = kind._replace(header="").text(VISIT[-1:])
    clean = read_trace(saved(kind.text()))
    list(clean)
    trace = read_trace(saved(kind.text() + "\0" * 900 + "2024/05/19 [error] 7#7\n" + last[:25]))
    assert list(trace) == views(kind.hosts, kind.ranges)
    assert trace.reading.skipped.total() == clean.reading.skipped.total() + 2


def test_a_bad_value_in_a_log_costs_only_its_line(saved):
    bad = VISIT[1].combined.replace("19/May", "39/May")
    trace = read_trace(saved(FORMATS["combined"].text() + bad))
    assert list(trace) == views(hosts=False)
    assert "39/May" in str(trace.reading) and "(first at line 8); 40 bytes" in str(trace.reading)


def test_an_endless_user_agent_costs_nothing(saved):
    lines = [VISIT[1].combined.replace(AGENT, "x" * 400_000), VISIT[2].combined]
    assert [r.time for r in read_trace(saved("\n".join(lines)))] == [START + 1, START + 2]


def test_what_was_left_out_and_assumed_is_said_in_bytes(saved):
    trace = read_trace(saved(FORMATS["combined"].text()))
    list(trace)
    said = str(trace.reading)
    assert "other than 200 and 206 (first at line 5); 150 bytes, 1.4% of those logged" in said
    assert "which overstates their hits; 500 bytes, 4.9% of those used" in said
    assert "count as reading its start; 700 bytes, 6.8% of those used" in said


@pytest.mark.parametrize(
    ("status", "extra", "extent"),
    [
        (206, '"bytes=100-"', (1000, 100, 50)),
        (206, '"bytes=-50"', (1000, 950, None)),
        (206, '"bytes=2000-2999"', (2050, 2000, None)),
        (206, '"bytes=100-" "bytes 100-4999/5000"', (5000, 100, 50)),
        (206, '"bytes 100-119/*"', (1000, 100, 20)),
        (206, '"bytes=10-19,30-69"', (1000, 0, 50)),
        (206, '"http://a.example/?bytes=100-"', (1000, 0, 50)),
        (200, '"bytes=100-"', (1000, 0, 50)),
    ],
)
def test_ranges(saved, status, extra, extent):
    whole = Entry(START, "", "GET", "/v", 200, 1000, 1000)
    part = whole._replace(status=status, sent=50)
    found = next(read_trace(saved(f"{part.combined} {extra}\n{whole.combined}\n")))
    assert (found.size, found.offset, found.length) == extent


def test_a_stated_size_can_shrink(saved):
    entries = [VISIT[1]._replace(time=START + n, sent=s, size=s) for n, s in enumerate((90, 30))]
    assert [request.size for request in read_trace(saved(FORMATS["S3"].text(entries)))] == [90, 30]


def test_a_client_or_a_referrer_with_a_name_is_not_the_host(saved):
    line = VISIT[1]._replace(client="pc.example.org").combined.replace('"-"', '"spam.example"')
    [request] = read_trace(saved(line))
    assert (request.user, request.key) == ("pc.example.org", "/logo.png?w=2")


@pytest.mark.parametrize(
    ("text", "options", "key"),
    [
        ('{"time":1,"request":"GET /a?b HTTP/1.1","url":"/index.php"}', {}, "/a?b"),
        ('{"time":1,"request":"GET /a HTTP/1.1","url":"http://a.example/a"}', {}, "a.example/a"),
        ("time,request,uri\n1,GET /a?b HTTP/1.1,/index.php", {}, "/a?b"),
        ("time,request,uri\n1,GET /a?b HTTP/1.1,/c", {"fields": "key=uri"}, "/c"),
        ("time,request,key\n1,GET /a?b HTTP/1.1,/c", {}, "/c"),
        ("time,uri,request_uri\n1,/index.php,/a?b", {}, "/a?b"),
        ("time,key,request_uri\n1,/c,/a?b", {}, "/c"),
        ("1.000 /a b", {"log_format": "$msec $document_uri $args"}, "/a?b"),
    ],
)
def test_the_url_that_was_asked_for_is_preferred_to_a_rewritten_path(saved, text, options, key):
    assert [request.key for request in read_trace(saved(text), **options)] == [key]


def test_a_code_is_the_status_only_if_it_looks_like_one(saved):
    assert len(list(read_trace(saved("time,key,code\n1,a,200\n2,a,404\n")))) == 1
    assert len(list(read_trace(saved("time,key,code\n1,a,200\n2,a,117\n3,a,x\n")))) == 3
    assert len(list(read_trace(saved("time,key,code\n1,a,404\n"), fields="status="))) == 1


@pytest.mark.parametrize(
    ("hosts", "client", "fields", "keys"),
    [
        (9, "ann", None, 1),
        (9, "ann", "host=host", 9),
        (9, "203.0.113.9", None, 9),
        (2, "", None, 2),
    ],
)
def test_a_host_column_of_clients_is_no_part_of_the_key(saved, hosts, client, fields, keys):
    rows = "".join(f"{n},198.51.100.{n},{client},/a\n" for n in range(hosts))
    trace = read_trace(saved("time,host,user,path\n" + rows), fields=fields)
    assert len({request.key for request in trace}) == keys


def three_urls(line):
    """Return a log in which each of three URLs comes with each value of a number."""
    entries = (VISIT[1]._replace(url=f"/{n % 3}", sent=5000 + n % 3) for n in range(12))
    return "".join(f"{line(entry, n % 4)}\n" for n, entry in enumerate(entries))


@pytest.mark.parametrize(
    "line",
    [
        lambda e, n: f"{n}f3a9c0de {e.combined}",
        lambda e, n: f"{['MISS', 'HIT'][n % 2]} {e.combined}",
        lambda e, n: f"web-{n} {e.combined}",
        lambda e, n: f"10.0.0.{n}:8080 {e.combined}",
        lambda e, n: f"{e.combined} app{n}.internal:8080",
        lambda e, n: f'{e.combined} "web{n}.example.com" 0.003',
        lambda e, n: e.combined.replace(' "-"', f' {900 * n} "-"'),
        lambda e, n: f'{{"time":1,"host":"web-{n}","url":"{e.url}","bytes":{e.sent}}}',
        lambda e, n: (
            f'{{"time":1,"url":"{e.url}","response":{{"bytes":{e.sent}}},"request":{{"bytes":9}},'
            f'"upstream":{{"host":"app{n}.example","bytes":7}}}}'
        ),
    ],
)
def test_a_field_that_is_not_surely_the_host_or_the_size_is_not_taken_for_one(saved, line):
    found = {(request.key, request.size) for request in read_trace(saved(three_urls(line)))}
    assert found == {("/0", 5000), ("/1", 5001), ("/2", 5002)}


def test_a_last_field_is_the_host_if_it_divides_no_object(saved):
    log = three_urls(lambda e, n: f"{e.combined} site{e.url[1]}.example")
    assert {r.key for r in read_trace(saved(log))} == {f"site{n}.example/{n}" for n in range(3)}


@pytest.mark.parametrize("first", [lambda n: 200, lambda n: 400 + n], ids=["status", "length"])
def test_another_number_in_the_place_of_the_size_is_refused(saved, first):
    log = three_urls(lambda e, n: e.combined.replace('" 200 ', f'" 200 {first(n)} '))
    with pytest.raises(InputError, match=r"does not seem to be the size: give .* --log-format"):
        read_trace(saved(log))


@pytest.mark.parametrize(
    ("starts", "options", "doubted", "objects"),
    [
        ((0, 3), {}, True, 1),
        ((0, 998), {}, False, 1),
        ((0, 3), {"fields": "host="}, False, 1),
        ((0, 3, 2000), {"site_per_file": True}, False, 2),
    ],
    ids=["side by side", "rotated", "one site", "a site a file"],
)
def test_files_with_no_host_may_be_of_different_sites(tmp_path, starts, options, doubted, objects):
    for name, start in zip(("shop.log.1", "blog.log", "shop.log"), starts, strict=False):
        entries = [VISIT[1]._replace(time=START + start + second) for second in (0, 1000)]
        (tmp_path / name).write_text(FORMATS["combined"].text(entries))
    trace = read_trace(tmp_path.iterdir(), **options)
    assert (trace.contents.objects, bool(trace.reading.overlapping)) == (objects, doubted)


def test_a_labelled_host_needs_no_dot(saved):
    line = VISIT[1].combined.replace(AGENT, "bot host=other") + " host=media"
    assert [request.key for request in read_trace(saved(line))] == ["media/logo.png?w=2"]


def test_a_listing_of_a_bucket_is_no_view(saved):
    listing = FORMATS["S3"].line(VISIT[1]).replace("OBJECT logo.png", "BUCKET -")
    assert list(read_trace(saved(FORMATS["S3"].text() + listing))) == views()


def test_w3c_columns_can_change_and_need_no_size(saved):
    text = (
        "#Fields: date time cs-uri-stem sc-status\n2024-05-19 14:30:00 /a 200\n"
        '#Fields: cs(User-Agent) cs-uri-stem date time\n"A B" /b 2024-05-19 14:30:01\n'
    )
    trace = read_trace(saved(text))
    assert [r[:5:4] + r[3:4] for r in trace] == [(START, 1, "/a"), (START + 1, 1, "/b")]
    assert not trace.contents.sizes


def test_json_that_nginx_did_not_escape_for_json(saved):
    line = r'{"msec":"5.000","request_uri":"/\x22a\\x","status":200,"body_bytes_sent":7}'
    assert [request.key for request in read_trace(saved(line))] == ['/"a\\x']


RECORDS = [(0, 2**63, 120, 3), (0, 7, 64, -1), (9, 2**63, 100, 2**63 - 1)]
ORACLE = b"".join(struct.pack("<IQIq", *record) for record in RECORDS)


@pytest.mark.parametrize(
    "content",
    [
        ORACLE,
        "".join(f"{t} {key} {size}\n" for t, key, size, _ in RECORDS).encode(),
        "".join(f"{t},{key},{size},{n}\n" for t, key, size, n in RECORDS).encode(),
        b"# time, object, size, next_access_vtime\n"
        + "".join(f"{t}, {key}, {size}, {n}\n" for t, key, size, n in RECORDS).encode(),
        b"version,time,op,size,lbn\n"
        + "".join(f"1,{t},2a,{size},{key}\n" for t, key, size, _ in RECORDS).encode(),
        b"clock_time,obj_id,obj_size\n"
        + "".join(f"{t},{key},{size}\n" for t, key, size, _ in RECORDS).encode(),
    ],
    ids=["oracleGeneral", "webcachesim", "bare CSV", "tracePrint", "cloudPhysics", "named CSV"],
)
def test_research_traces_state_their_sizes(tmp_path, content):
    (tmp_path / "trace").write_bytes(content)
    expected = [Request(time, False, None, str(key), size) for time, key, size, _ in RECORDS]
    assert list(read_trace(tmp_path / "trace")) == expected


@pytest.mark.parametrize("keys", [["7", "12", "7"], ["/a,b", "/c", "/a,b"]])
def test_one_key_a_line(saved, keys):
    trace = read_trace(saved("\n".join(keys)))
    assert [(r.time, r.key) for r in trace] == list(enumerate(keys, 1))
    assert not trace.contents.sizes


@pytest.mark.parametrize("name", ["host first", "Caddy", "CloudFront", "S3", "exported CSV"])
def test_signed_links_are_distinct_unless_the_query_is_ignored(saved, name):
    urls = ["/a?X-Amz-Date=1&X-Amz-Signature=f0", "/a?Expires=2&Signature=e1", "/a?design=3"]
    file = saved(FORMATS[name].text([VISIT[1]._replace(url=url) for url in urls]))
    signed, bare = read_trace(file), read_trace(file, fields="query=")
    assert [request.key for request in signed] == [f"a.example{url}" for url in urls]
    assert "2 requests are signed" in str(signed.reading)
    assert [request.key for request in bare] == ["a.example/a"] * 3 and not bare.reading.notes


def test_queries_that_squid_left_out_are_noted(saved):
    trace = read_trace(saved(FORMATS["Squid"].text([VISIT[1]._replace(url="/a?"), VISIT[1]])))
    list(trace)
    assert "1 requests end in '?'" in str(trace.reading)


def test_a_record_cut_short_is_refused(tmp_path):
    (tmp_path / "trace").write_bytes(ORACLE[:-5])
    with pytest.raises(InputError, match="last oracleGeneral record is cut short"):
        list(read_trace(tmp_path / "trace"))


@pytest.mark.parametrize(
    ("log_format", "line"),
    [
        (
            "$msec|$remote_addr|$request_method|$scheme://$host$uri$is_args$args|$status"
            "|$body_bytes_sent|$http_range",
            lambda e: (
                f"{e.time}.000|{e.client}|{e.method}|https://{e.host}{e.url}|{e.status}"
                f"|{e.sent}|{e.range or '-'}"
            ),
        ),
        (
            """log_format mine escape=default '[$time_local] $upstream_addr ${status} '  # it's ours
                '$request $bytes_sent $http_host "$http_user_agent"'
                "\\t$remote_addr $sent_http_content_range";""",
            lambda e: (
                f"[{e.clf}] 10.0.0.1:80, 10.0.0.2:80 : unix:/a {e.status} {e.request} {e.sent}"
                f' {e.host} "{AGENT}"\t{e.client} {e.content_range or "-"}'
            ),
        ),
        (
            """'{"t":"$time_iso8601","a":"$remote_addr","r":"$request","u":"$request_uri",'
            '"h":"$host","s":$status,"b":$body_bytes_sent,"g":"$http_range"}'""",
            lambda e: (
                f'{{"t":"{e.iso[:-1]}+00:00","a":"{e.client}","r":"{e.request}","u":"{e.url}",'
                f'"h":"{e.host}","s":{e.status},"b":{e.sent},"g":"{e.range}"}}'
            ),
        ),
        (
            r'LogFormat "%v:%p %h %l %u %t \"%r\" %s %>s %I %O \"%!304{Range}i\" 100%%" mine',
            lambda e: (
                f'{e.host}:443 {e.client} - ann lee [{e.clf}] "{e.request}" 302 {e.status} 90'
                f' {e.sent} "{e.range or "-"}" 100%'
            ),
        ),
        (
            r"[%{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t]\t%a %m %V %U%q %D %>s %B %{Content-Range}o",
            lambda e: (
                f"[{e.when('%d/%b/%Y %T')}.000 +0000]\t{e.client} {e.method} {e.host} {e.url} 812"
                f" {e.status} {e.sent} {e.content_range or '-'}"
            ),
        ),
        (
            '%{sec}t|%h|%{Host}i|"%r"|%s|%b|%{Varnish:handling}x|%{Range}i',
            lambda e: (
                f'{e.time}|{e.client}|{e.host}|"{e.request}"|{e.status}|{e.sent}|miss|{e.range}'
            ),
        ),
        (
            '%{%F}t %a %V %{%T}t "%r" %>s %B "%{Range}i"',
            lambda e: (
                f'{e.when("%F")} {e.client} {e.host} {e.when("%T")} "{e.request}" {e.status}'
                f' {e.sent} "{e.range or "-"}"'
            ),
        ),
    ],
    ids=["string", "directive", "JSON", "Apache", "Apache's times", "varnishncsa", "a date apart"],
)
def test_a_server_s_own_log_format(saved, log_format, line):
    file = saved("\n".join(map(line, VISIT)))
    assert list(read_trace(file, log_format=log_format)) == views(ranges=True)


@pytest.mark.parametrize(
    ("fields", "header", "line"),
    [
        (
            "time=at,user=q.who,host=q.site,request=q.line,status=code,size=n",
            "",
            '{{"at":{e.time},"q":{{"who":"{e.client}","site":"{e.host}","line":"{e.request}"}},'
            '"code":{e.status},"n":{e.sent},"size":1}}',
        ),
        (
            {"time": "When", "key": "what", "size": 6, "user": "who"},
            "when,who,host,what,status,n,method,url\n",
            "{e.iso},{e.client},{e.host},{e.url},{e.status},{e.sent},{e.method},x",
        ),
        (
            "time=2,user=1,host=6,key=3,status=5,size=4",
            "",
            '{e.client} [{e.clf}] "{e.request}" {e.sent} {e.status} {e.host}',
        ),
        (
            "time=1,user=2,host=3,method=4,key=5,status=6,size=7",
            "",
            "{e.time}\t{e.client}\t{e.host}\t{e.method}\t{e.url}\t{e.status}\t{e.sent}",
        ),
    ],
    ids=["JSON", "CSV", "words", "tabs"],
)
def test_a_mapping_of_fields(saved, fields, header, line):
    file = saved(header + "\n".join(line.format(e=entry) for entry in VISIT))
    assert list(read_trace(file, fields=fields)) == views()


@pytest.mark.parametrize("name", ["host first", "Caddy", "IIS", "exported CSV"])
def test_a_field_can_be_ignored(saved, name):
    kind = FORMATS[name]
    assert list(read_trace(saved(kind.text()), fields="host=")) == views(False, kind.ranges)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a b\n", {}, "line 1: .* --log-format, or the columns with --fields"),
        ('{"when":1,"url":"/"}', {}, "no 'time' column in when, url: name it with --fields"),
        ('{"ts":1,"url":"/"}', {"fields": "size=n"}, "no 'n' for the size, only ts, url"),
        ('[{"ts":1,"url":"/"},{"ts":2,"url":"/"}]', {}, "one object a line: convert it with jq"),
        ('[\n {\n  "ts": 1\n }\n]', {}, "one object a line"),
        ("1 a\n", {"fields": "time=1,key=3"}, "no '3' for the key"),
        ("", {"fields": "colour=red"}, "no field 'colour'"),
        ("", {"fields": "time"}, "as FIELD=NAME"),
        ("", {"fields": "time=0"}, "numbered from 1"),
        ("a b\n", {"log_format": " - [] "}, "single quotes"),
        ("a b\n", {"log_format": "$status $uri"}, "the log format: no 'time'"),
        ("a b\n", {"log_format": "$msec $uri"}, "line 1: 'a b' does not match the log format"),
        ("", {"sample": 0}, "above 0"),
        ("time,key\n1,a\n", {"sample": 1e-9}, "none of the keys is in the sample"),
    ],
)
def test_what_cannot_be_read_says_what_to_do(saved, text, options, message):
    with pytest.raises(InputError, match=message):
        list(read_trace(saved(text), **options))
