"""The fields of a request, and what servers and CDNs call them in JSON, CSV and W3C logs."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from ...errors import InputError
from .cacheability import CACHE_STATUS
from .columns import word_of
from .reading import quote

Fields = Mapping[str, str]
"""A user's choice: each field's name or column number in the log, or "" to do without it."""

_Values = Callable[[int], Iterable[str]]

TRACE_FIELDS = ("action", "lat", "lon", "boost", "offset", "length")
"""Those that our own traces have, and logs do not."""

HEADER_FIELDS = ("content_length", "content_range", "range", "content_type", "cache_control")
"""Those that a JSON log leaves out where a request lacks the header."""

FIELDS = (
    *("time", "date", "key", "query", "host", "method", "request", "status", "user"),
    *("size", "object_size", "range_start", "cache_status", "cacheable"),
    *HEADER_FIELDS,
    *TRACE_FIELDS,
)

# Where a log has several names for one field, the first in this table is used.
VENDORS = {
    "Caddy": {
        "time": "ts",
        "user": "request.client_ip request.remote_ip request.remote_addr",
        "method": "request.method",
        "host": "request.host",
        "key": "request.uri",
        "range": "request.headers.Range",
        "content_range": "resp_headers.Content-Range",
        "content_length": "resp_headers.Content-Length",
        "content_type": "resp_headers.Content-Type",
        "cache_control": "resp_headers.Cache-Control",
    },
    "Traefik": {
        "time": "StartUTC StartLocal",
        "user": "ClientHost",
        "method": "RequestMethod",
        "host": "RequestHost RequestAddr",
        "key": "RequestPath",
        "status": "DownstreamStatus",
        "size": "DownstreamContentSize",
        "range": "request_Range",
        "content_range": "downstream_Content-Range",
        "content_length": "downstream_Content-Length",
        "content_type": "downstream_Content-Type",
        "cache_control": "downstream_Cache-Control",
    },
    "Cloudflare": {
        "time": "EdgeStartTimestamp EdgeEndTimestamp",
        "user": "ClientIP",
        "method": "ClientRequestMethod",
        "host": "ClientRequestHost",
        "key": "ClientRequestURI ClientRequestPath",
        "status": "EdgeResponseStatus",
        "size": "EdgeResponseBodyBytes EdgeResponseBytes",
        "range": "RequestHeaders.range",
        "content_range": "ResponseHeaders.content-range",
        "content_length": "ResponseHeaders.content-length",
        "content_type": "EdgeResponseContentType",
        "cache_control": "ResponseHeaders.cache-control",
        "cache_status": "CacheCacheStatus",
    },
    "Akamai": {
        "time": "reqTimeSec",
        "user": "cliIP",
        "method": "reqMethod",
        "host": "reqHost",
        "key": "reqPath",
        "query": "queryStr",
        "range": "range",
        "content_length": "rspContentLen",
        "content_type": "rspContentType",
    },
    "Google Cloud Storage": {"time": "time_micros"},  # Its other names are W3C's.
    "W3C": {
        "user": "c-ip",
        "method": "cs-method",
        "host": "x-host-header cs-host s-sitename",
        "key": "cs-uri cs-uri-stem",
        "query": "cs-uri-query",
        "status": "sc-status",
        "size": "sc-bytes",
        "range": "cs(Range)",
        "range_start": "sc-range-start",
        "content_range": "sc(Content-Range)",
        "content_length": "sc-content-len sc(Content-Length)",
        "content_type": "sc-content-type sc(Content-Type)",
        "cache_control": "sc(Cache-Control)",
        "cache_status": "x-edge-response-result-type x-edge-result-type",
    },
    "Fastly": {
        "status": "response_status",
        "size": "response_body_size resp_body_size",
        "cache_status": "response_state",
    },
    "nginx": {
        "time": "msec time_iso8601 time_local",
        "user": "remote_addr",
        "host": "http_host vhost",
        "key": "request_uri",
        "query": "args query_string request_query",
        "size": "body_bytes_sent",
        "range": "http_range",
        "content_range": "sent_http_content_range",
        "content_length": "sent_http_content_length",
        "content_type": "sent_http_content_type upstream_http_content_type",
        "cache_control": "upstream_http_cache_control sent_http_cache_control",
        "cache_status": "upstream_cache_status sent_http_x_cache",
    },
    "libCacheSim": {"time": "clock_time", "key": "obj_id lbn", "object_size": "obj_size"},
}
_USUAL = {
    "time": "timestamp time datetime time_start start_time timestamp(ms) seconds date",
    "date": "date",
    "user": "user_id client client_ip remote_ip ip user",
    "method": "method http_method verb http.request.method",
    "host": "host_header host authority domain url.domain server_name",
    "key": "key url request_url url.original request uri path url.path document_uri"
    " object object_id",
    "request": "request request_line",
    "query": "query url.query qs",
    "status": "status status_code http_status response_code http.response.status_code response",
    "size": "size bytes body_bytes body_size bytes_sent size_bytes response_size response_bytes"
    " http.response.body.bytes",
    "object_size": "object_size",
    "range": "range",
    "content_range": "content_range",
    "content_type": "content_type response_content_type",
    "cache_control": "cache_control",
    "cache_status": "cache_status x_cache cache",
    "cacheable": "cacheable",
}
_WORDS = {
    field: [
        word_of(name)
        for names in (*VENDORS.values(), _USUAL)
        for name in names.get(field, "").split()
    ]
    for field in FIELDS
}
_REQUEST_LINE = re.compile(r"[A-Z]+ \S+ HTTP/")
# Other things go by these names too, such as a status of HIT or MISS.
_LOOKS = {
    **dict.fromkeys(("offset", "length"), re.compile(r"(-?\d[\d., ]*)?$")),
    "request": _REQUEST_LINE,
    "cache_status": re.compile(f"(?i)[01]$|.*(?:{'|'.join(CACHE_STATUS.values())})"),
    "status": re.compile(r"[1-5]\d\d\b"),
    "method": re.compile(r"(?i)(GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT|PURGE|PROPFIND)$"),
}
# Without these two fields every row would be a view, so they are also sought under other names.
_LOOSE_NAMES = {"status": re.compile("status|code$"), "method": re.compile("method|verb")}
_SURE_LOOKS = {"status": re.compile(r"(20[0-6]|30[1-8]|4\d\d|50\d)\b"), "method": _LOOKS["method"]}
_OTHER_SIDE = re.compile("upstream|origin|backend", re.IGNORECASE)
# Under these, a nested name such as request.bytes or upstream.host means something else.
_OTHER_HOST = re.compile(r"(?i).*(upstream|origin|backend|client|remote|refer|agent).*\.")
_OTHER_MESSAGE = re.compile(r"(?i).*(upstream|origin|backend|\breq(uest)?(_?headers)?\b).*\.")
_ELSEWHERE = {
    "host": _OTHER_HOST,
    **dict.fromkeys(("size", "content_type", "cache_control"), _OTHER_MESSAGE),
}
_ADDRESS = re.compile(r"\d+(?:\.\d+){3}|[\da-f]*(?::[\da-f]*){2,}")
_MACHINE = re.compile(r"[\w-]*\d[\w-]*|[\w.-]+\.(?:internal|local|localdomain)")  # As web-2 is.
_MOST_ADDRESSES = 4  # That a server is taken to answer at.
_CLOCK_ALONE = re.compile(r"\d\d?:\d\d")


def parse_fields(given: str | Mapping[str, str | int] | None) -> Fields:
    """Check a mapping of fields, which may be text such as ``time=ts,key=req.url,size=3``."""
    if isinstance(given, str):
        pairs = [pair.partition("=") for pair in given.split(",") if pair.strip()]
        if wrong := [field for field, equals, _ in pairs if not equals]:
            raise InputError(f"write the field {quote(wrong[0])} as FIELD=NAME, as in time=ts")
        given = {field.strip().lower(): name.strip() for field, _, name in pairs}
    fields = {field: str(name) for field, name in (given or {}).items()}
    for field, name in fields.items():
        if field not in FIELDS:
            raise InputError(f"there is no field {quote(field)}: choose from {', '.join(FIELDS)}")
        if name.isdecimal() and not (len(name) < 5 and int(name)):
            raise InputError(f"{field}={name}: columns are numbered from 1 to 9999")
    return fields


def recognise(names: Sequence[str]) -> dict[str, int]:
    """Return the place of each field among a log's names.

    A nested name such as ``http.status`` is also known by its last part.
    """
    words: dict[str, int] = {}
    for index, name in enumerate(names):
        words.setdefault(word_of(name), index)
    lasts = [word_of(name.rpartition(".")[2]) for name in names]
    places = {}
    for field, known in _WORDS.items():
        wrong = _ELSEWHERE.get(field)
        last = {word: at for at, word in enumerate(lasts) if not (wrong and wrong.match(names[at]))}
        found = [among[word] for among in (words, last) for word in known if word in among]
        if found:
            places[field] = found[0]
    return places


def chosen(names: Sequence[str], fields: Fields) -> dict[str, int]:
    """Return the place of each field that a user chose, of those that are among the names."""
    words = list(map(word_of, names))
    places = {}
    for field, name in fields.items():
        if name in names and name:
            places[field] = names.index(name)
        elif name.isdecimal() and int(name) <= len(names):
            places[field] = int(name) - 1
        elif word_of(name) and word_of(name) in words:
            places[field] = words.index(word_of(name))
    return places


def settle(
    places: dict[str, int],
    names: Sequence[str],
    fields: Fields,
    values: _Values,
) -> dict[str, int]:
    """Correct the places by a user's choice, and by the first ``values`` at each place.

    Raises ValueError if a chosen name, the time or the key is not there.
    """
    choice = chosen(names, fields)
    listed = ", ".join(names)[:400]
    for field, name in fields.items():
        if name and field not in choice:
            raise ValueError(f"there is no {quote(name)} for the {field}, only {listed}")
    places = {f: at for f, at in places.items() if f not in fields and at not in choice.values()}
    for field, look in _LOOKS.items():
        seen = list(values(places[field])) if field in places else []
        if seen and not any(map(look.match, seen)):
            del places[field]
    places |= choice
    for field in _LOOSE_NAMES.keys() - places.keys() - fields.keys():
        unused = (at for at in range(len(names)) if at not in places.values())
        if found := [at for at in unused if _could_be(field, names[at], values(at))]:
            places[field] = found[0]
    if "host" in places and "host" not in fields:
        _correct_host(places, names, values)
    if "key" in places and any(map(_REQUEST_LINE.match, values(places["key"]))):
        places["request"] = places.pop("key")
    elif "key" in places and "request" in places and "key" not in fields:
        # A path such as nginx's $uri has been rewritten, and has lost its query.
        paths = all(value[:1] in "/-" for value in values(places["key"]))
        if paths and word_of(names[places["key"]]) != "key":
            del places["key"]
    if "time" in places and not any(map(_CLOCK_ALONE.match, values(places["time"]))):
        places.pop("date", None)
    for field in ("time", "request" if "request" in places else "key"):
        if field not in places:
            raise ValueError(f"no {field!r} column in {listed}: name it with --fields {field}=NAME")
    return places


def _could_be(field: str, name: str, values: Iterable[str]) -> bool:
    """Say whether a column's name hints at a field, and its values bear that out."""
    if not _LOOSE_NAMES[field].search(word_of(name)) or _OTHER_SIDE.search(name):
        return False
    seen = [value for value in values if value not in ("", "-")]
    return sum(1 for value in seen if _SURE_LOOKS[field].match(value)) > len(seen) / 2


def _correct_host(places: dict[str, int], names: Sequence[str], values: _Values) -> None:
    """By ``host``, logs also mean the server's address or name, or like Fluentd the client's."""
    host = places["host"]
    hosts = set(values(host)) - {"", "-"}
    addresses = sum(1 for value in hosts if _ADDRESS.fullmatch(value))
    other = recognise(["" if at == host else name for at, name in enumerate(names)]).get("host")
    has_clients = "user" in places and any(map(_ADDRESS.fullmatch, values(places["user"])))
    machines = word_of(names[host]) == "host" and hosts and all(map(_MACHINE.fullmatch, hosts))
    if (machines or (hosts and addresses == len(hosts))) and other is not None:
        places["host"] = other
    elif machines or (addresses > _MOST_ADDRESSES and not has_clients):
        del places["host"]


def vendor_of(names: Iterable[str]) -> str | None:
    """Return the vendor that the most of these names belong to."""
    present = set(names)
    counts = {
        vendor: len(present.intersection(" ".join(fields.values()).split()))
        for vendor, fields in VENDORS.items()
    }
    vendor = max(counts, key=counts.__getitem__)
    return vendor if counts[vendor] > 1 else None
