"""The keys that a URL may have: by nginx's configuration, or else by the look of most keys."""

import re
from collections import Counter
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple
from urllib.parse import quote_from_bytes, unquote_to_bytes

from ..sidecar.target import Target
from .zones import Directive, Place, Zone

_SITE = re.compile(rb"(?:[^/]*://)?[^/]*")
_VARIABLE = re.compile(r"\$\{?(\w+)\}?")
_PATH_VARIABLE = re.compile(r"\$\{?(?:request_uri|uri|document_uri)\b")
_START_OF_PATH = re.compile(rf"(?<!:)(?<!:/)/|:/(?!/)|{_PATH_VARIABLE.pattern}")
_SLICE = rb"(?:bytes=[0-9]+-[0-9]+)?"
_PORT = rb"(?::[0-9]+)?"
_DOMAIN = rb"[^/]*\.[a-zA-Z][^/]*"
_WITHOUT_SLASH = {
    "scheme": rb"https?",
    "request_method": rb"[A-Z]+",
    "server_port": rb"[0-9]+",
    "proxy_port": rb"[0-9]*",
    "slice_range": _SLICE,
}
_UNESCAPED = "!$&'()*+,/:;=@[]"  # What nginx leaves as it is in a path that it sends upstream.


class Pattern(NamedTuple):
    """Some keys. If ``site`` is known, it matches their ``site_of``, and ``start`` follows that."""

    whole: re.Pattern[bytes]
    site: re.Pattern[bytes] | None
    start: bytes

    def matches(self, key: bytes) -> bool:
        """Say whether a key is one of them."""
        return self.whole.fullmatch(key) is not None


class Form(NamedTuple):
    """How a location makes its keys."""

    template: str
    dropped: str
    """The start of the viewer's path, which proxy_pass replaces."""
    certain: bool
    """Whether the path in the template is known to be the viewer's."""

    @property
    def has_path(self) -> bool:
        """Whether a URL's path shows in the template."""
        return _PATH_VARIABLE.search(self.template) is not None

    def patterns(self, target: Target, hosts: bytes | None = None) -> Iterator[Pattern]:
        """Yield the keys of a URL. ``hosts`` is an expression to match in place of its host."""
        dropped = self.dropped
        covers = target.path.startswith(dropped) or (
            target.prefix and dropped.startswith(target.path)
        )
        if covers and self.has_path:
            for path, query in _spellings(target.path[len(dropped) :]):
                yield self._fill(_values(path, query, target.prefix), hosts or _host(target))

    def _fill(self, values: dict[str, tuple[bytes, bytes]], host: bytes) -> Pattern:
        known = _WITHOUT_SLASH | {"host": host, "http_host": host + _PORT}
        values = {name: (b"", expression) for name, expression in known.items()} | values
        match = _START_OF_PATH.search(self.template)
        split = match.start() + match[0].startswith(":") if match else 0
        site, rest = (
            _pieces(text, values) for text in (self.template[:split], self.template[split:])
        )
        whole = re.compile(_expression(site + rest), re.DOTALL)
        if not set(_VARIABLE.findall(self.template[:split])) <= known.keys():
            return Pattern(whole, None, b"")  # Such a variable may hold a slash.
        start = b""
        for text, expression in rest:
            start += text
            if expression:
                break
        return Pattern(whole, re.compile(_expression(site)), start)


def site_of(key: bytes) -> bytes:
    """Return what comes before a key's path."""
    match = _SITE.match(key)
    return match[0] if match else b""


def is_at_top(key: bytes) -> bool:
    """Say whether a key's path has no directory."""
    return key.count(b"/", len(site_of(key))) == 1


def usual(target: Target) -> Iterator[Pattern]:
    """Yield the keys in which a URL's path follows its host, or else follows no domain name."""
    site = _SITE.pattern
    if target.site:
        named = rb"(?:[^/]*://|[^/]*[^\w./-])?(?:https?)?[A-Z]*%b(?:[^\w./-][^/]*)?" % _host(target)
        site = rb"(?:%b|(?!(?:[^/]*://)?%b)%b)" % (named, _DOMAIN, site)
    # No URL has a space or a bar, so one of those starts the rest of a key.
    ending = rb".*" if target.prefix else rb"(?:[ |].*|%b)" % _SLICE
    for path, query in _spellings(target.path):
        whole = rb"(?>%b)%b%b" % (site, re.escape(path + query), ending)
        yield Pattern(re.compile(whole, re.DOTALL), re.compile(site), path + query)


def forms(zone: Zone, site: str = "") -> set[Form]:
    """Return the forms of the keys that a site's responses get, or with no site all of them."""
    found = [(place, _form(place)) for place in zone.places]
    host = re.sub(r":[0-9]+$", "", site)
    named = {form for place, form in found if not site or _serves(place.server, host)}
    if named:
        return named
    alone = len({id(place.server) for place in zone.places}) == 1
    if alone and not any(_serves(server, host) for server in zone.servers):
        return {form for _, form in found}
    # A server with no domain name takes any site, and the host in a key tells sites apart.
    return {
        form
        for place, form in found
        if re.search(r"\$\{?(?:http_)?host\b", form.template)
        or not any(re.fullmatch(_DOMAIN, name.encode()) for name in _names(place.server))
    }


def fits(zone: Zone, target: Target, keys: list[bytes]) -> bool:
    """Say whether any key is as the configuration has it, with a host that viewers might know."""
    anything = Target("", "", "", prefix=True)
    hosts = rb"(?:%b|%b)" % (_host(target), _DOMAIN)
    patterns = [pattern for form in forms(zone) for pattern in form.patterns(anything, hosts)]
    return any(pattern.matches(key) for key in keys for pattern in patterns)


def _form(place: Place) -> Form:
    upstream, dropped = _resolve(place.setting("pass") or "", place), ""
    template = _resolve(place.setting("cache_key") or "", place)
    match = re.fullmatch(r"(\w+://(?:unix:[^:]*:?|[^/]*))(.*)", upstream)
    origin, path = match.groups() if match else (upstream, "")
    if template or place.module != "proxy":
        host = _PATH_VARIABLE.split(origin.partition("://")[2])[0]
        host = host.removesuffix(":443" if origin.startswith("https") else ":80")
        host = "localhost" if host.startswith("unix:") else host
        template = re.sub(r"\$\{?proxy_host\b\}?", lambda _: host, template)
    # With no key, nginx uses the URL that it sends upstream.
    elif not path and not _PATH_VARIABLE.search(origin):
        # It takes one byte past a socket's path: the colon, or else the end of the C string.
        socket_end = "\0" if "unix:" in origin and not origin.endswith(":") else ""
        template = f"{origin}{socket_end}$uri$is_args$args"
    elif "$" in (place.setting("pass") or ""):
        template = upstream
    else:
        template, dropped = f"{upstream}$uri$is_args$args", place.location.args[-1]
    rewritten = any(map(_changes_path, place.server.descendants()))
    certain = "request_uri" in template or not rewritten
    return Form(template, dropped, certain and _PATH_VARIABLE.search(template) is not None)


def _resolve(text: str, place: Place) -> str:
    """Replace each variable that has one value for all of a location's requests."""
    blocks = [place.server, place.location]
    sets = [each for block in blocks for each in block.block if each.name == "set"]
    conditions = [each for block in blocks for each in block.block if each.name == "if"]
    counts = Counter(each.args[0] for each in sets)
    counts.update(
        each.args[0] for block in conditions for each in block.block if each.name == "set"
    )
    values = {each.args[0][1:]: each.args[-1] for each in sets if counts[each.args[0]] == 1}
    values["server_name"] = next(iter(_names(place.server)), "").removeprefix(".")
    for _ in values:
        text = _VARIABLE.sub(lambda match: values.get(match[1], f"${{{match[1]}}}"), text)
    return text


def _changes_path(directive: Directive) -> bool:
    last = "".join(directive.args[-1:])
    if directive.name == "rewrite":
        return last not in ("redirect", "permanent")
    if directive.name == "error_page":
        return last.startswith("/") and "$" in last
    return directive.name == "try_files" and last.startswith("/")


def _names(server: Directive) -> list[str]:
    return [name for each in server.block if each.name == "server_name" for name in each.args]


def _serves(server: Directive, host: str) -> bool:
    for name in _names(server):
        if name.startswith("~"):
            try:
                if re.search(re.sub(r"\(\?<(?=\w)", "(?P<", name[1:]), host):
                    return True
            except re.error:
                return True
        elif fnmatchcase(
            f".{host}" if name.startswith(".") else host, re.sub(r"^\.", "*.", name.lower())
        ):
            return True
    return False


def _host(target: Target) -> bytes:
    host = re.sub(r":[0-9]+$", "", target.site)
    return rb"(?i:%b)" % re.escape(host.encode()) if host else rb"[^/]*"


def _spellings(url: str) -> set[tuple[bytes, bytes]]:
    """Return a path as it was sent, as ``$uri`` has it and as nginx sends it on, with its query."""
    path, mark, query = url.encode().partition(b"?")
    plain = re.sub(rb"/+", b"/", unquote_to_bytes(path))
    paths = path, plain, quote_from_bytes(plain, _UNESCAPED).encode()
    return {(each, mark + query) for each in paths}


def _values(path: bytes, query: bytes, prefix: bool) -> dict[str, tuple[bytes, bytes]]:
    """Return the text that starts each of a URL's variables, and an expression for the rest."""
    more = b".*" * prefix
    uri = path, b"" if query else more
    args = query[1:], more
    has_args = query if prefix else query[1:]
    return {
        "request_uri": (path + query, more),
        "uri": uri,
        "document_uri": uri,
        "is_args": (b"?", b"") if has_args else (b"", rb"\??" * prefix),
        "args": args,
        "query_string": args,
    }


def _pieces(template: str, values: dict[str, tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    pieces = enumerate(_VARIABLE.split(template))
    return [values.get(text, (b"", b".*")) if n % 2 else (text.encode(), b"") for n, text in pieces]


def _expression(pieces: list[tuple[bytes, bytes]]) -> bytes:
    return b"".join(re.escape(text) + expression for text, expression in pieces)
