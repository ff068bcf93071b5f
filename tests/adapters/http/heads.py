"""Messages written as lines of text."""

from email.utils import formatdate

from socialcache_adapters.http.fields import Fields
from socialcache_adapters.http.messages import Request, Response

NOW = 1_800_000_000


def date(offset):
    return formatdate(NOW + offset, usegmt=True)


def fields(*lines):
    return Fields(tuple(line.split(": ", 1)) for line in lines)


def request(*lines, method="GET", target="/a"):
    return Request(method, "http", "site.test", target, fields(*lines), method in ("POST", "PUT"))


def response(*lines, status=200):
    return Response(status, fields(*lines))
