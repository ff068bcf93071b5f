"""One form for all the URLs that an origin may take for the same file.

A purge goes by this form. A look-up never does, since another origin may tell the URLs apart.
"""

import posixpath
import re
from urllib.parse import parse_qsl, quote, unquote, urlencode

from .signed import is_store_link
from .tokens import TOKEN_FOLDERS, TOKEN_NAME

_PLAIN = re.compile(r"[\w.-]+\w(/[\w~-][\w.~-]*)+", re.ASCII)
_IDLE_IN_HOST = re.compile(r"\.(?=:|$)|:(80|443)$")


def canonical(url: str) -> str:
    """Return a URL's host, its tidied path, a ``?``, and its sorted parameters without tokens."""
    if _PLAIN.fullmatch(url):
        return f"{url}?"
    base, _, query = url.partition("?")
    found = parse_qsl(query, keep_blank_values=True, encoding="latin-1")
    kept = [] if is_store_link(url) else [each for each in found if not TOKEN_NAME.search(each[0])]
    return f"{_tidy(base)}?{urlencode(sorted(kept), encoding='latin-1')}"


def canonical_prefix(prefix: str) -> str:
    """Return the start of the canonical form of each URL that starts with a prefix."""
    base, mark, _ = prefix.partition("?")
    # The last segment is unfinished, so a letter keeps "/." from being read as a folder.
    return f"{_tidy(base)}?" if mark else _tidy(f"{base}x")[:-1]


def query_starts_with(url: str, prefix: str) -> bool:
    """Say whether a URL's query starts as a prefix's does, which its canonical form cannot tell."""
    return _unescaped(url.partition("?")[2]).startswith(_unescaped(prefix.partition("?")[2]))


def _tidy(base: str) -> str:
    host, _, path = base.partition("/")
    path = _unescaped(TOKEN_FOLDERS.sub("", f"/{path}"))
    tidy = posixpath.normpath("/" + path.lstrip("/"))
    if tidy != "/" and path.endswith(("/", "/.", "/..")):
        tidy += "/"
    return _IDLE_IN_HOST.sub("", host) + quote(tidy, encoding="latin-1")


def _unescaped(text: str) -> str:
    """Decode each escape to one character. S3 reads "+" as a space, even in a path."""
    return unquote(text, encoding="latin-1").replace("+", " ")
