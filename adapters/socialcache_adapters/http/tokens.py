"""Whether a link carries a token or an expiry, in anyone's scheme.

Operators may rename a scheme's parameters, so a token is told by its look as well as by its name.
To take a plain link for one costs only a validation.
"""

import re
from urllib.parse import parse_qsl, unquote

TOKEN_NAME = re.compile(
    r"token|secret|hmac|jwt|signature|expir|^hdn(ts|tl|ea)$"
    r"|(^|[-_])(sig|sign|auth|authorization|secure|verify|md5|exp)($|[-_])",
    re.IGNORECASE,
)
"""Finds a parameter that is a credential, and says nothing of which file is meant."""

TOKEN_FOLDERS = re.compile(
    r"/(?=[^/]*/)[^/]*(token|hmac|signature|secure|expires|exp)=[^/]*"  # Akamai, Bunny, Google.
    r"|^/([0-9a-f]{32,64}/([0-9a-f]{8}|\d{10,13})|\d{12}/[0-9a-f]{32,64})(?=/)"  # Alibaba, Huawei.
    r"|^/p/[\w-]{40,}(?=/n/)",  # Oracle.
    re.IGNORECASE,
)
"""Finds the same in a path."""

# A JSON Web Token or a message that Rails has signed, which may itself name the file.
_SIGNED_JSON = re.compile(r"/eyJ[\w=-]+(\.[\w-]+\.|--)")
_RANDOM = re.compile(r"[\w+=-]{16,}")
_WORDS = re.compile(r"[a-z_-]+|\d+")
_MAY_LOOK_RANDOM = re.compile(
    r"v|ver|version(id)?|rev|etag|(uu)?id|(file)?name|file|path|src|url|utm_\w+|\w+clid",
    re.IGNORECASE,
)
_UNIX_TIME = re.compile(r"(?<![^\W_])(\d{10})(?:\d{3})?(?![^\W_])")
_YEAR = 365 * 86400


def has_token(url: str, now: float) -> bool:
    """Say whether a URL, without its scheme, seems to work only for some people or for a time."""
    path, _, query = url.partition("?")
    path = "/" + unquote(path).partition("/")[2]
    return (
        bool(TOKEN_FOLDERS.search(path) or _SIGNED_JSON.search(path))
        or any(_is_token(*parameter) for parameter in parse_qsl(query, keep_blank_values=True))
        or coming_time(url, now) is not None
    )


def coming_time(url: str, now: float) -> int | None:
    """Return a URL's first Unix time in the year ahead. A past one is more likely a version."""
    times = map(int, _UNIX_TIME.findall(unquote(url)))
    return min((time for time in times if now < time < now + _YEAR), default=None)


def _is_token(name: str, value: str) -> bool:
    if _MAY_LOOK_RANDOM.fullmatch(name):
        return False
    runs = _RANDOM.findall((value or name).replace(" ", "+").replace("/", "+"))
    return bool(TOKEN_NAME.search(name)) or not all(map(_WORDS.fullmatch, runs))
