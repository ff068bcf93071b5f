"""Where nginx's rewrites, and its other internal redirects, may lead a URL.

Neither conditions nor the ranking of locations are weighed, so one URL may lead to several.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from urllib.parse import quote, unquote

from ..sidecar.target import Target
from .variables import VARIABLE, Scope, search
from .zones import Directive

UNESCAPED = "!$&'()*+,/:;=@[]"
"""What nginx leaves as it is in a path that it sends upstream."""

_MOST_URLS = 200
_PATHS = ("uri", "document_uri", "request_uri")
_FROM_URL = re.compile(r"\$\{?(?:\w*uri\b|[0-9])")
_LITERAL = re.compile(r"(?:\(\?i\))?\^((?:(?:[\w/-]|\\\W)(?![?*+{]))*)(?!.*\|\^)")
_ANY_TEXT = re.compile(r"\((?:\?P?<(\w+)>)?/?\.[*+]\??\)")


class Rewrite(NamedTuple):
    """A change to the paths that match both ``location`` and ``regex``."""

    location: str
    regex: str
    replacement: str
    """As in nginx's ``rewrite``: the old query is appended, unless this ends with ``?``."""
    where: str

    def results(self, target: Target) -> list[Target] | None:
        """Return what it makes of a URL or a prefix, or None if that cannot be told."""
        escaped, mark, query = target.path.partition("?")
        path = re.sub("/+", "/", unquote(escaped, errors="surrogateescape"))
        if target.prefix and not mark:
            return self._of_prefix(target, path)
        outer, inner = search(self.location, path), search(self.regex, path)
        if outer is None or inner is None:
            return []
        captures = dict.fromkeys(_PATHS, path) | outer | inner
        values = {name: _quote(value) for name, value in captures.items()}
        values |= {"args": query, "query_string": query, "is_args": "?" * bool(query)}
        if not set(VARIABLE.findall(self.replacement)) <= values.keys():
            return None
        url = VARIABLE.sub(lambda match: values[match[1]], self.replacement.removesuffix("?"))
        if query and not self.replacement.endswith("?"):
            url += f"&{query}" if "?" in url else f"?{query}"
        if not url.startswith("/"):
            return None
        return _queries(target, url) if target.prefix else [target._replace(path=url.rstrip("?"))]

    def _of_prefix(self, target: Target, path: str) -> list[Target] | None:
        literal, rest = _split(self.regex)
        if not (_overlap(path, literal) and _overlap(path, _split(self.location)[0])):
            return []
        start, *others = VARIABLE.split(self.replacement.removesuffix("?"))
        if not others:
            return _queries(target, start)
        if others[0] in _PATHS:
            return [target._replace(path=start + _quote(path))]
        if (group := _ANY_TEXT.match(rest)) and others[0] in ("1", group[1]):
            return [target._replace(path=start + _quote(path[len(literal) :]))]
        if "?" in start or others[0] == "is_args":
            return _queries(target, start)
        return [] if (start or "/").startswith(target.path) else None


def follow(rewrites: Sequence[Rewrite], target: Target) -> tuple[set[Target], set[str]]:
    """Return a target with all that it may become, and where any rewrite could not be followed."""
    targets, unfollowed = {target}, set()
    queue: list[tuple[Target, tuple[Rewrite, ...]]] = [(target, ())]
    for old, steps in queue:
        for rewrite in rewrites:
            # A request stays in its location while that location's rewrites are applied.
            inside = steps and steps[-1].location == rewrite.location and rewrite not in steps
            results = (rewrite._replace(location="") if inside else rewrite).results(old)
            if results is None or (results and len(targets) > _MOST_URLS):
                unfollowed.add(rewrite.where)
                continue
            for new in set(results) - targets:
                if rewrite not in steps or len(new.path) <= len(old.path):  # Or it would not end.
                    targets.add(new)
                    queue.append((new, (*steps, rewrite)))
    return targets, unfollowed


def of_server(scope: Scope) -> Iterator[Rewrite]:
    """Yield all the rewrites in a server."""
    blocks = [(scope.server, scope.server)]
    for block, location in blocks:
        for directive in block.block:
            blocks.append((directive, directive if directive.name == "location" else location))
            if change := _change(directive.name, directive.args):
                for text in scope._replace(location=location).expand(change[1]):
                    replacement = text.replace("${host}", scope.host or "${host}")
                    yield Rewrite(regex_of(location), change[0], replacement, directive.where)


def regex_of(location: Directive) -> str:
    """Return an expression for the paths that a location takes."""
    text = " ".join(location.args)
    kind = next(filter(text.startswith, ("~*", "~", "^~", "=", "@", "")))
    path = text.removeprefix(kind).lstrip()
    if kind.startswith("~"):
        return "(?i)" * (kind == "~*") + path
    return "" if kind == "@" else f"^{re.escape(path)}" + "$" * (kind == "=")


def _change(name: str, args: list[str]) -> tuple[str, str] | None:
    """Return the regex and the replacement of a directive that changes the path or the query."""
    match name, args:
        case "rewrite", [_, _, "redirect" | "permanent"]:
            return None
        case "rewrite", [regex, replacement, *_]:
            return None if re.match(r"https?://|\$scheme", replacement) else (regex, replacement)
        case "set", ["$args", query]:
            return "", f"$uri?{query}?"
        case "try_files", [*_, url] if url.startswith(("/", "$")):
            return "", f"{url}?"
        case "error_page", [*_, url] if url.startswith("/") and _FROM_URL.search(url):
            return "", f"{url}?"
    return None


def _queries(target: Target, url: str) -> list[Target]:
    """Return a URL's path, with no query and with any."""
    path = url.partition("?")[0]
    return [target._replace(path=path, prefix=False), target._replace(path=f"{path}?")]


def _split(regex: str) -> tuple[str, str]:
    """Return the text that all of an expression's matches start with, and the rest of it."""
    match = _LITERAL.match(regex)
    return (match[1].replace("\\", ""), regex[match.end() :]) if match else ("", regex)


def _overlap(first: str, second: str) -> bool:
    return first[: len(second)].lower() == second[: len(first)].lower()


def _quote(path: str) -> str:
    return quote(path, UNESCAPED, errors="surrogateescape")
