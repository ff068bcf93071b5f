"""What a purge names: a URL as viewers know it."""

import re
import string
from typing import NamedTuple
from urllib.parse import quote

from socialcache.errors import InputError

_URL = re.compile(r"(?:(https?)://([\w.:\[\]-]+))?(/[^#]*)(?:#.*)?", re.IGNORECASE | re.ASCII)
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


class Target(NamedTuple):
    """A URL, or with ``prefix`` all that start alike."""

    scheme: str
    site: str
    """The host in lower case, with any port but the usual one. If empty, every site is meant."""
    path: str
    """The path and query, as a browser sends them."""
    prefix: bool

    def __str__(self) -> str:
        origin = f"{self.scheme}://{self.site}" if self.site else ""
        return origin + self.path + "*" * self.prefix


def parse_target(url: str) -> Target:
    """Read a URL or a path, in which a final ``*`` makes a prefix."""
    match = _URL.fullmatch(url)
    if match is None:
        raise InputError(f"{url!r} is not a URL with a path: write https://example.com/a or /a")
    scheme, site = (match[1] or "").lower(), (match[2] or "").lower()
    path = quote(match[3], safe=string.punctuation, errors="surrogateescape")
    site = site.removesuffix(_DEFAULT_PORTS.get(scheme, ""))
    return Target(scheme, site, path.removesuffix("*"), path.endswith("*"))
