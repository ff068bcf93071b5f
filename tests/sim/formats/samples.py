"""One visit to a site, as each server and CDN would log it. The requests are invented."""

import json
from datetime import UTC, datetime
from typing import NamedTuple

START = 1716129000  # 2024-05-19 14:30 UTC
AGENT = "Mozilla/5.0 (X11; Linux x86_64) Firefox/126.0"


class Entry(NamedTuple):
    time: int
    host: str
    method: str
    url: str
    status: int
    sent: int
    size: int
    first: int | None = None
    client: str = "203.0.113.9"

    def when(self, layout):
        return datetime.fromtimestamp(self.time, UTC).strftime(layout)

    clf = property(lambda e: e.when("%d/%b/%Y:%H:%M:%S +0000"))
    iso = property(lambda e: e.when("%Y-%m-%dT%H:%M:%SZ"))
    path = property(lambda e: e.url.partition("?")[0])
    query = property(lambda e: e.url.partition("?")[2])
    request = property(lambda e: f"{e.method} {e.url} HTTP/1.1")
    tail = property(lambda e: f'"{e.request}" {e.status} {e.sent} "-" "{AGENT}"')
    combined = property(lambda e: f"{e.client} - - [{e.clf}] {e.tail}")
    span = property(lambda e: e.first and f"{e.first}-{e.first + e.sent - 1}")
    range = property(lambda e: f"bytes={e.span}" if e.first else "")
    content_range = property(lambda e: f"bytes {e.span}/{e.size}" if e.first else "")


VISIT = [
    Entry(START, "a.example", "GET", "/clip.mp4", 200, 700, 9000),
    Entry(START + 1, "a.example", "GET", "/logo.png?w=2", 200, 40, 40),
    Entry(START + 2, "b.example", "GET", "/logo.png?w=2", 200, 40, 40),
    Entry(START + 3, "a.example", "POST", "/login", 200, 11, 11),
    Entry(START + 4, "a.example", "GET", "/absent", 404, 150, 150),
    Entry(START + 5, "a.example", "GET", "/clip.mp4", 206, 500, 9000, first=3000),
    Entry(START + 6, "a.example", "GET", "/clip.mp4", 200, 9000, 9000),
]


class Format(NamedTuple):
    line: object
    header: str = ""
    hosts: bool = True
    ranges: bool = False
    methods: bool = True

    def text(self, entries=VISIT):
        lines = (self.line(e) for e in entries if self.methods or e.method == "GET")
        return self.header + "".join(
            f"{line if isinstance(line, str) else json.dumps(line)}\n" for line in lines
        )


def fastly(e):
    return {
        "timestamp": e.when("%Y-%m-%dT%H:%M:%S+0000"),
        "client_ip": e.client,
        "host": e.host,
        "url": e.url,
        "request_method": e.method,
        "response_state": "MISS",
        "response_status": e.status,
        "response_reason": None,
        "response_body_size": e.sent,
        "fastly_is_edge": True,
    }


def caddy(e):
    headers = {"User-Agent": [AGENT]}
    return {
        "level": "info",
        "ts": e.time + 0.0,
        "msg": "handled request",
        "request": {
            "remote_ip": e.client,
            "method": e.method,
            "host": e.host,
            "uri": e.url,
            "headers": headers,
        },
        "bytes_read": 3,
        "user_id": "",
        "size": e.sent,
        "status": e.status,
        "resp_headers": {"Content-Range": [e.content_range]} if e.first else {},
    }


def cloudfront(e):
    first, last = e.span.split("-") if e.first else "--"
    length = e.sent if e.first else e.size
    return (
        f"{e.when('%Y-%m-%d %H:%M:%S')} {e.sent} {e.client} {e.method} d1.cloudfront.net {e.path}"
        f" {e.status} {e.query or '-'} {e.host} {length} {first} {last}"
    ).replace(" ", "\t")


def balanced(e, name):
    return (
        f"{e.iso[:-1]}.000000Z {name} {e.client}:5012 10.0.0.2:80 0.001 0.020 -1 {e.status} -"
        f' 90 {e.sent} "{e.method} https://{e.host}:443{e.url} HTTP/1.1" "{AGENT}" - -'
    )


def managed(e, upstream="", server=""):
    return (
        f'[{e.clf}] {upstream}{e.status} - {e.method} https {e.host} "{e.url}" [Client {e.client}]'
        f' [Length {e.sent}] [Gzip -]{server} "{AGENT}" "-"'
    )


def akamai(e):
    entry = {
        "reqTimeSec": f"{e.time}.000",
        "cliIP": e.client,
        "reqMethod": e.method,
        "reqHost": e.host,
        "reqPath": e.path[1:],
        "queryStr": e.query,
        "range": e.span,
        "statusCode": str(e.status),
        "bytes": str(e.sent),
        "totalBytes": str(e.sent + 400),
        "cacheable": "1",
        "cacheStatus": "0",
    }
    return {name: value for name, value in entry.items() if value}


FORMATS = {
    "combined": Format(lambda e: e.combined, hosts=False),
    "common": Format(lambda e: e.combined.partition(' "-"')[0], hosts=False),
    "vhost_combined": Format(lambda e: f"{e.host}:443 {e.combined}"),
    "host first": Format(lambda e: f"{e.host.upper()} {e.combined}"),
    "host as lighttpd has it": Format(lambda e: f"{e.client} {e.host} - [{e.clf}] {e.tail}"),
    "host before the time": Format(lambda e: f"{e.client} - - {e.host} [{e.clf}] {e.tail}"),
    "host after the time": Format(lambda e: f'{e.client} - - [{e.clf}] "{e.host}" {e.tail}'),
    "host last": Format(lambda e: f'{e.combined} "-" TLSv1.3 10.0.0.1:80 host="{e.host}" rt=0.1'),
    "host after other names": Format(
        lambda e: f'{e.combined} web1.example upstream=app.internal:80 host="{e.host}"'
    ),
    "server after the upstream": Format(lambda e: f"{e.combined} up=app.internal sn={e.host}"),
    "cache status before the status": Format(
        lambda e: e.combined.replace('1.1" ', '1.1" MISS '), hosts=False
    ),
    "extra fields": Format(
        lambda e: f'{e.client}, 10.0.0.1 - - [{e.clf}] HIT {e.tail} "{e.range or "-"}" 0.003',
        hosts=False,
        ranges=True,
    ),
    "nginx through syslog": Format(lambda e: f"May 19 14:30:00 web1 nginx: {e.host} {e.combined}"),
    "nginx under Compose": Format(lambda e: f"web-1  | {e.combined}", hosts=False),
    "nginx under Docker": Format(
        lambda e: {"log": f"{e.host} {e.combined}\n", "stream": "stdout", "time": e.iso}
    ),
    "quoted numbers": Format(
        lambda e: f'{e.client} - - [{e.clf}]  "{e.request}"  "{e.status}" "{e.sent}"', hosts=False
    ),
    "nginx JSON": Format(
        lambda e: {
            "time_local": e.clf,
            "remote_addr": e.client,
            "request": e.request,
            "status": str(e.status),
            "body_bytes_sent": str(e.sent),
            "request_time": "0.003",
            "http_host": e.host,
            "http_range": e.range,
        },
        ranges=True,
    ),
    "nginx ingress JSON": Format(
        lambda e: {
            "time": e.iso,
            "remote_addr": e.client,
            "bytes_sent": e.sent,
            "status": e.status,
            "vhost": e.host,
            "path": e.path,
            "request_query": e.query,
            "request_length": 90,
            "method": e.method,
        }
    ),
    "nested JSON": Format(
        lambda e: {
            "@timestamp": e.iso,
            "client": {"ip": e.client},
            "request": {"method": e.method, "host": e.host, "url": e.url, "bytes": 90},
            "response": {"status": e.status, "bytes": e.sent},
        }
    ),
    "JSON with names of its own": Format(
        lambda e: {
            "time": e.iso,
            "ip": e.client,
            "host": "10.0.0.2",
            "domain": e.host,
            "req_method": e.method,
            "path": e.path,
            "qs": e.query,
            "status": "info",
            "upstream_status": 200,
            "resp_status": e.status,
            "bytes": e.sent,
        }
    ),
    "Caddy": Format(caddy, '{"level":"info","ts":1.5,"msg":"serving"}\n', ranges=True),
    "Traefik": Format(lambda e: f'{e.combined} 7 "web@docker" "http://10.0.0.2" 3ms', hosts=False),
    "Traefik JSON": Format(
        lambda e: {
            "ClientHost": e.client,
            "DownstreamContentSize": e.sent,
            "DownstreamStatus": e.status,
            "OriginContentSize": 0,
            "RequestHost": e.host,
            "RequestMethod": e.method,
            "RequestPath": e.url,
            "StartUTC": e.iso.replace("Z", ".000000000Z"),
            "time": "2024-05-19T15:00:00Z",
        }
    ),
    "HAProxy": Format(
        lambda e: (
            f"May 19 14:30:00 lb haproxy[71]: {e.client}:5012 [{e.clf[:20]}.000] web~ media/s1"
            f" 0/0/1/2/3 {e.status} {e.sent} - - ---- 1/1/0/0/0 0/0"
            f' {{{e.range}|{e.host}}} "{e.request}"'
        ),
        ranges=True,
    ),
    "HAProxy with no captures": Format(
        lambda e: (
            f"{e.client}:5012 [{e.clf[:20]}.000] web media/s1 0/0/1/2/3 {e.status} {e.sent}"
            f' - - ---- 1/1/0/0/0 0/0 "{e.method} https://{e.host}{e.url} HTTP/2.0"'
        )
    ),
    "Squid": Format(
        lambda e: (
            f"{e.time}.000     31 {e.client} TCP_MISS/{e.status} {e.sent} {e.method}"
            f" http://{e.host}{e.url} - HIER_DIRECT/10.0.0.2 image/png"
        )
    ),
    "varnishncsa": Format(lambda e: e._replace(url=f"http://{e.host}{e.url}").combined),
    "IIS": Format(
        lambda e: (
            f"{e.when('%Y-%m-%d %H:%M:%S')} 10.0.0.2 {e.method} {e.path} {e.query or '-'}"
            f" {e.client} {AGENT.replace(' ', '+')} {e.host} {e.status} 0 {e.sent} 90"
        ),
        "#Software: Microsoft Internet Information Services 10.0\n#Fields: date time s-ip cs-method"
        " cs-uri-stem cs-uri-query c-ip cs(User-Agent) cs-host sc-status sc-substatus sc-bytes"
        " cs-bytes\n",
    ),
    "CloudFront": Format(
        cloudfront,
        "#Version: 1.0\n#Fields: date time sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status"
        " cs-uri-query x-host-header sc-content-len sc-range-start sc-range-end\n",
        ranges=True,
    ),
    "Cloudflare": Format(
        lambda e: {
            "ClientIP": e.client,
            "ClientRequestHost": e.host,
            "ClientRequestMethod": e.method,
            "ClientRequestURI": e.url,
            "EdgeResponseBytes": e.sent + 321,
            "EdgeResponseBodyBytes": e.sent,
            "EdgeResponseStatus": e.status,
            "EdgeStartTimestamp": e.time * 10**9,
        }
    ),
    "Fastly classic": Format(lambda e: f"<134>{e.iso} cache-ams21 cdn[88]: {e.host} {e.combined}"),
    "Fastly JSON": Format(fastly),
    "Fastly JSON after a prefix": Format(
        lambda e: f"<134>{e.iso} cache-ams21 cdn[88]: {json.dumps(fastly(e))}"
    ),
    "Bunny": Format(
        lambda e: (
            f"HIT|{e.status}|{e.time}000|{e.sent}|7|{e.client}|-|https://{e.host}{e.url}"
            f"|DE|{AGENT}|5f|NL"
        ),
        methods=False,
    ),
    "Bunny extended": Format(
        lambda e: f"{FORMATS['Bunny'].line(e)}|{e.sent}|{e.range or '-'}|-",
        ranges=True,
        methods=False,
    ),
    "S3": Format(
        lambda e: (
            f"c0ffee {e.host} [{e.clf}] {e.client} - 3E57 REST.{e.method}.OBJECT {e.path[1:]}"
            f' "{e.method} /{e.host}{e.url} HTTP/1.1" {e.status} - {e.sent} {e.size} 7 6 "-"'
            f' "{AGENT}" - aWQ= SigV4 - AuthHeader s3.amazonaws.com TLSv1.3 - -'
        )
    ),
    "Application Load Balancer": Format(lambda e: f'h2 {balanced(e, "app/web/5f")} - "Root=1-a"'),
    "Classic Load Balancer": Format(lambda e: balanced(e, "web")),
    "Nginx Proxy Manager": Format(
        lambda e: managed(e, f"MISS 502, {e.status} ", " [Sent-to 10.0.0.2]")
    ),
    "Nginx Proxy Manager with no cache": Format(
        lambda e: managed(e, f"- {e.status} ", " [Sent-to app]")
    ),
    "Nginx Proxy Manager's standard format": Format(managed),
    "Akamai": Format(akamai, ranges=True),
    "Google Cloud Storage's CSV": Format(
        lambda e: (
            f'"{e.time}000000","{e.client}","1","","{e.method}","{e.url}","{e.status}","0",'
            f'"{e.sent}","9000","{e.host}","","{AGENT}","AD5f","GET_Object","media","{e.path[1:]}"'
        ),
        '"time_micros","c_ip","c_ip_type","c_ip_region","cs_method","cs_uri","sc_status","cs_bytes",'
        '"sc_bytes","time_taken_micros","cs_host","cs_referer","cs_user_agent","s_request_id",'
        '"cs_operation","cs_bucket","cs_object"\n',
    ),
    "exported CSV": Format(
        lambda e: f"{e.iso},{e.client},{e.host},{e.method},{e.url},{e.status},{e.sent},{e.range}",
        "Timestamp,Client IP,Host,HTTP method,URL,Status code,Bytes sent,Range\n",
        ranges=True,
    ),
    "CSV with the cache's status": Format(
        lambda e: (
            f"{e.iso},{e.client},cdn.example,{e.host},{e.method},{e.url},HIT,{e.status},{e.sent}"
        ),
        "time,ip,host,host_header,method,url,status,HTTP Status Code,bytes\n",
    ),
    "CSV with a request line": Format(
        lambda e: f'{e.when("%d.%m.%Y;%H:%M:%S")};{e.client};"{e.request}";{e.status};{e.sent}',
        "date;time;ip;request;status;bytes\n",
        hosts=False,
    ),
}
