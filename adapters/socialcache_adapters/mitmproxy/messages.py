"""Translation between mitmproxy's messages and the cache's."""

import re
import time
from copy import copy
from typing import Any

from mitmproxy import http
from mitmproxy.proxy.layers.http import HttpStream
from mitmproxy.proxy.layers.http._events import ResponseHeaders

from socialcache.address import Address

from ..http.fields import Fields
from ..http.hints import HINT_FIELDS
from ..http.messages import Request, Response, normal_authority
from ..http.signed import is_signed

EXPECT = "socialcache-expect"
"""The key in a flow's metadata for an Expect field that upstream is to answer, not mitmproxy."""

UNDECIDED: Any = None
"""The ``stream`` of a response of unstated length, unless an addon sets it to true or false."""

_BLANK = http.Response(b"HTTP/1.1", 200, b"", http.Headers(), None, None, 0, None)
_TOKEN = re.compile(rb"[-!#$%&'*+.^_`|~0-9a-zA-Z]+")
_TARGET = re.compile(rb"/[!-\"$-~\x80-\xff]*|\*")
_HIGH_BYTE = re.compile(r"[\x80-\xff]")
_CONTROL = re.compile(r"[\0\n-\r]")


def read_request(flow: http.HTTPFlow, host: str | None) -> Request | None:
    """Return a flow's request, for ``host`` if that is given; None if it is malformed."""
    data = flow.request.data
    fields = Fields.decode(data.headers.fields)
    scheme = "https" if flow.client_conn.tls else "http"
    # mitmproxy sends on an HTTP/1 request's absolute target, and an HTTP/2 request's Host.
    names = data.authority.decode("latin-1"), fields.get("host")
    first, second = names if data.http_version.startswith(b"HTTP/1") else names[::-1]
    named = first or second or str(Address(data.host, data.port))
    authority = host or normal_authority(named, scheme)
    if (
        authority is None
        or not (_TOKEN.fullmatch(data.method) and _TARGET.fullmatch(data.path))
        or _CONTROL.search("".join([value for _, value in fields]))
        or not all(_TOKEN.fullmatch(name) for name, _ in data.headers.fields)
        or (data.content and fields.get("content-length") not in (None, str(len(data.content))))
    ):
        return None
    has_body = data.content != b""  # That of a request which streams is None.
    fields = fields.end_to_end().without({"host", "expect"})
    if has_body and EXPECT in flow.metadata:
        fields = fields.replacing(("Expect", flow.metadata[EXPECT]))
    if cookies := fields.get("cookie", "; "):
        fields = fields.replacing(("Cookie", cookies))  # HTTP/2 sends a line for each.
    target = _HIGH_BYTE.sub(lambda byte: f"%{ord(byte[0]):02X}", data.path.decode("latin-1"))
    request = Request(data.method.decode(), scheme, authority, target, fields, has_body)
    if named != authority and not host and is_signed(request):
        return request._replace(fields=fields.replacing(("Host", named)))
    return request


def response_head(stream: HttpStream, response: Response, whole_up_to: int) -> ResponseHeaders:
    """Return the event for a head. Its body streams if it is longer than ``whole_up_to``."""
    request, status, length = stream.flow.request, response.status, response.length
    if request.data.method == b"HEAD" or status in (204, 304):
        length = 0
    # The client of an upload that is refused may be waiting, and never send the rest.
    is_refusal = request.timestamp_end is None and status >= 300 and request.is_http11
    fields = response.fields.encode()
    if length is None and request.is_http11:
        fields.append((b"Transfer-Encoding", b"chunked"))
    if is_refusal or request.is_http10:
        fields.append((b"Connection", b"close"))
    # The constructor's checks of types would take a twentieth of a hit's time.
    head = copy(_BLANK)
    head.data = data = copy(_BLANK.data)
    data.status_code, data.reason = status, response.reason.encode()
    data.headers, data.timestamp_start = http.Headers(fields), time.time()
    if is_refusal:
        # mitmproxy would send the last chunk only after the whole request. An empty one is it.
        head.stream = lambda chunk: [chunk]
    elif length is None:
        head.stream = UNDECIDED if whole_up_to else True
    else:
        head.stream = length > whole_up_to
    return ResponseHeaders(stream.stream_id, head, end_stream=length == 0)


def takes_interim(flow: http.HTTPFlow) -> bool:
    """Say whether an interim response can be written to a client's socket as it is."""
    return flow.request.is_http11 and not flow.client_conn.tls


def interim_head(response: Response) -> bytes:
    """Return an interim response as it goes on the wire."""
    fields = http.Headers(response.fields.without(set(HINT_FIELDS)).encode())
    return f"HTTP/1.1 {response.status} {response.reason}\r\n".encode() + bytes(fields) + b"\r\n"


def is_websocket(request: http.Request) -> bool:
    """Say whether a request is a WebSocket's handshake."""
    lines = request.data.headers.fields
    return request.data.method == b"GET" and any(
        value.lower() == b"websocket" for name, value in lines if name.lower() == b"upgrade"
    )
