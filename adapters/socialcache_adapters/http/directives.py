"""Cache-Control, and the two fields that overrule it in a CDN."""

from collections.abc import Iterable
from typing import NamedTuple

import http_sf

from .fields import Fields

Directives = dict[str, str]
"""Each directive's argument, which is empty if it has none."""

SURROGATE = "socialcache"
"""The name by which an origin aims a Surrogate-Control directive at this cache."""

CDN_FIELDS = frozenset({"cdn-cache-control", "surrogate-control"})

_NUMERIC = ("max-age", "s-maxage", "stale-while-revalidate", "stale-if-error")
_PROHIBITIONS = ("private", "no-store", "no-cache")


class Governing(NamedTuple):
    """The directives that govern a response here, and its Expires unless they overrule it."""

    directives: Directives
    expires: str | None


def parse_directives(members: Iterable[str]) -> Directives:
    """Read a list of directives. Of two alike the first counts, or the one with no argument."""
    directives: Directives = {}
    for member in members:
        name, _, argument = member.partition("=")
        if len(argument) > 1 and argument[0] == argument[-1] == '"':
            argument = argument[1:-1]
        if name.lower() not in directives or not argument:
            directives[name.lower()] = argument
        if ";" in member and '"' not in member:
            # "private; max-age=0" is malformed, but its author did not mean it to be shared.
            parts = (part.strip().lower() for part in member.split(";"))
            directives.update((part, "") for part in parts if part in _PROHIBITIONS)
    return directives


def governing(fields: Fields) -> Governing:
    """Choose among CDN-Cache-Control, Surrogate-Control and Cache-Control, in that order."""
    if targeted := _cdn_directives(fields.get("cdn-cache-control")):
        return Governing(targeted, None)
    general = parse_directives(fields.members("cache-control"))
    if surrogate := _surrogate_directives(fields.members("surrogate-control"), general):
        return Governing(surrogate, None)
    return Governing(general, fields.get("expires"))


def _cdn_directives(value: str | None) -> Directives:
    """RFC 9213 section 2.1: a structured dictionary, which counts only if it is valid."""
    if not value:
        return {}
    try:
        members = http_sf.parse(value.encode("latin-1"), tltype="dictionary")
    except ValueError:
        return {}
    assert isinstance(members, dict)
    directives = {}
    for name, member in members.items():
        item = member[0] if isinstance(member, tuple) else None
        if name in _NUMERIC and type(item) is not int:
            return {}
        if item is not False:
            directives[name] = str(item) if name in _NUMERIC else ""
    return directives


def _surrogate_directives(members: list[str], general: Directives) -> Directives:
    """Edge Architecture 1.0. Only a directive aimed at this cache lifts a general prohibition."""
    aims = [member.partition(";") for member in members]
    for target in (SURROGATE, ""):
        directives = parse_directives(text for text, _, aim in aims if aim.strip() == target)
        if "no-store" in directives:
            return {"no-store": ""}
        if "max-age" in directives:
            lifted = ("s-maxage", *(_PROHIBITIONS if target else ()))
            kept = {name: value for name, value in general.items() if name not in lifted}
            return kept | {"max-age": directives["max-age"].partition("+")[0]}
    return {}
