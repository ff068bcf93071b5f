"""The keys that a URL may have: by nginx's configuration, or else by the look of most keys."""

import re
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple
from urllib.parse import quote_from_bytes, unquote_to_bytes

from ..sidecar.target import Target
from . import rewrites
from .rewrites import Rewrite
from .variables import VARIABLE, Scope, is_name, names
from .zones import Directive, Place, Zone

_SITE = re.compile(rb"(?:[^/]*://)?[^/]*")
_PATH_VARIABLE = re.compile(r"\$\{?(?:request_uri|uri|document_uri)\b")
_REWRITABLE = re.compile(r"\$\{?(?:uri|document_uri|args|query_string)\b")
_ARGUMENT = re.compile(r"\$\{arg_(\w+)")
_URL = "$uri$is_args$args"
_START_OF_PATH = re.compile(rf"(?<!:)(?<!:/)/|:/(?!/)|{_PATH_VARIABLE.pattern}")
_SLICE = rb"(?:bytes=[0-9]+-[0-9]+)?"
_PORT = rb"(?::[0-9]+)?"
_DOMAIN = rb"[^/]*\.[a-zA-Z][^/]*"
_WITHOUT_SLASH = {
    "scheme": rb"https?",
    "request_method": rb"[A-Z]+",
    "server_port": rb"[0-9]+",
    "proxy_port": rb"[0-9]*",
    "https": rb"(?:on)?",
    "slice_range": _SLICE,
}
_ORIGIN = rb"(?:[a-z-]+://[^/]*|null)?"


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
    rewrites: tuple[Rewrite, ...]
    """Those that may change the path or the query that the key holds."""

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
                values = _values(path, query, target.prefix)
                for name in () if target.prefix else _ARGUMENT.findall(self.template):
                    given = re.search(rb"(?i)[?&]%b=([^&]*)" % name.encode(), query)
                    values[f"arg_{name}"] = given[1] if given else b"", b""
                yield self._fill(values, hosts or _host(target))

    def _fill(self, values: dict[str, tuple[bytes, bytes]], host: bytes) -> Pattern:
        known = _WITHOUT_SLASH | {"host": host, "http_host": host + _PORT}
        shapes = known | {"http_origin": _ORIGIN}
        values = {name: (b"", expression) for name, expression in shapes.items()} | values
        match = _START_OF_PATH.search(self.template)
        split = match.start() + match[0].startswith(":") if match else 0
        site, rest = (
            _pieces(text, values) for text in (self.template[:split], self.template[split:])
        )
        whole = re.compile(_expression(site + rest), re.DOTALL)
        if not set(VARIABLE.findall(self.template[:split])) <= known.keys():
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
    host = re.sub(r":[0-9]+$", "", site)
    places = [place for place in zone.places if not site or _serves(place.server, host)]
    alone = len({id(place.server) for place in zone.places}) == 1 and not zone.unread
    if not places and alone and not any(_serves(server, host) for server in zone.servers):
        places = zone.places
    if places:
        return {form for _, form in _forms(zone, places, host)}
    # A server with no domain name takes any site, and the host in a key tells sites apart.
    return {
        form
        for server, form in _forms(zone, zone.places, host)
        if re.search(r"\$\{?(?:http_)?host\b", form.template)
        or not any(re.fullmatch(_DOMAIN, name.encode()) for name in names(server))
    }


def fits(zone: Zone, target: Target, keys: list[bytes]) -> bool:
    """Say whether any key is as the configuration has it, with a host that viewers might know."""
    anything = Target("", "", "", prefix=True)
    hosts = rb"(?:%b|%b)" % (_host(target), _DOMAIN)
    every = _forms(zone, zone.places, "")
    patterns = (pattern for _, form in every for pattern in form.patterns(anything, hosts))
    return any(pattern.matches(key) for pattern in patterns for key in keys)


def _forms(zone: Zone, places: list[Place], host: str) -> Iterator[tuple[Directive, Form]]:
    """Yield each server's forms, once."""
    for server, own in groupby(places, attrgetter("server")):
        scope = Scope(zone.tables, server, server, host)
        changes = tuple(rewrites.of_server(scope))
        for form in {form for place in own for form in _forms_at(place, scope, changes)}:
            yield server, form


def _forms_at(place: Place, scope: Scope, changes: tuple[Rewrite, ...]) -> Iterator[Form]:
    scope, written = scope._replace(location=place.location), place.setting("pass") or ""
    for upstream in scope.expand(written):
        match = re.fullmatch(r"(\w+://(?:unix:[^:]*:?|[^/]*))(.*)", upstream)
        origin, path = match.groups() if match else (upstream, "")
        if (key := place.setting("cache_key")) or place.module != "proxy":
            for template in scope.expand(key or ""):
                yield _form(template.replace("${proxy_host}", _proxy_host(origin)), "", changes)
        # With no key, nginx uses the URL that it sends upstream.
        elif captured := _with_captures(upstream, place.location):
            yield _form(captured[0], "", (*changes, captured[1]))
        elif not path and not _PATH_VARIABLE.search(origin):
            # It takes one byte past a socket's path: the colon, or else the end of the C string.
            socket_end = "\0" if "unix:" in origin and not origin.endswith(":") else ""
            yield _form(origin + socket_end + _URL, "", changes)
        elif "$" in written:
            yield _form(upstream, "", changes)
        else:
            yield _form(upstream + _URL, place.location.args[-1], changes)
            if any(each.args[-1:] == ["break"] for each in place.location.descendants()):
                yield _form(origin + _URL, "", changes)  # Then proxy_pass replaces nothing.


def _form(template: str, dropped: str, changes: tuple[Rewrite, ...]) -> Form:
    return Form(template, dropped, changes if _REWRITABLE.search(template) else ())


def _proxy_host(origin: str) -> str:
    host = _PATH_VARIABLE.split(origin.partition("://")[2])[0]
    host = host.removesuffix(":443" if origin.startswith("https") else ":80")
    return "localhost" if host.startswith("unix:") else host


def _with_captures(upstream: str, location: Directive) -> tuple[str, Rewrite] | None:
    """Restate a proxy_pass whose path holds its location's captures: as a rewrite, and $uri."""
    regex = rewrites.regex_of(location)
    captures = "|".join(["[0-9]", *re.findall(r"\(\?P?<(\w+)>", regex)])
    match = re.search(
        rf"(?<![:/])(?:/[^/$]*)?\$\{{(?:{captures})\}}.*?(?=\?|\$\{{is_args|$)", upstream
    )
    if match is None or not re.search(r"\((?!\?[:i])", regex):
        return None
    return upstream.replace(match[0], "$uri"), Rewrite("", regex, match[0], location.where)


def _serves(server: Directive, host: str) -> bool:
    return any(is_name(name, host) for name in names(server))


def _host(target: Target) -> bytes:
    host = re.sub(r":[0-9]+$", "", target.site)
    return rb"(?i:%b)" % re.escape(host.encode()) if host else rb"[^/]*"


def _spellings(url: str) -> set[tuple[bytes, bytes]]:
    """Return a path as it was sent, as ``$uri`` has it and as nginx sends it on, with its query."""
    path, mark, query = url.encode().partition(b"?")
    plain = re.sub(rb"/+", b"/", unquote_to_bytes(path))
    paths = path, plain, quote_from_bytes(plain, rewrites.UNESCAPED).encode()
    # A rewrite may have moved the decoded path into the query.
    return {(each, mark + rest) for each in paths for rest in (query, unquote_to_bytes(query))}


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
    pieces = enumerate(VARIABLE.split(template))
    return [values.get(text, (b"", b".*")) if n % 2 else (text.encode(), b"") for n, text in pieces]


def _expression(pieces: list[tuple[bytes, bytes]]) -> bytes:
    return b"".join(re.escape(text) + expression for text, expression in pieces)
