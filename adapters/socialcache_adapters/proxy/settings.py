"""A node's settings, declared once for the command line and for mitmproxy's options."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from socialcache import header
from socialcache.address import Address, parse_address
from socialcache.capacity import Capacity, parse_bytes, parse_capacity
from socialcache.errors import InputError
from socialcache.options import parse_parameters, parse_seconds, parse_slice
from socialcache.policies import table
from socialcache.slices import DEFAULT_SLICE

from ..http.messages import normal_authority

PURGE_TOKEN = "SOCIALCACHE_PURGE_TOKEN"
"""The environment variable that holds the token. An argument would show in the process list."""

TRACE_TIME = "Social-Trace-Time"


class Option(NamedTuple):
    """A setting as its user meets it. One without a ``metavar`` is a switch."""

    help: str
    metavar: str | None = None
    default: str | None = None
    parse: Callable[[str], Any] = str


@dataclass(frozen=True)
class Settings:
    """The values of ``OPTIONS``, checked."""

    capacity: Capacity
    policy: str
    minimize: str
    store: Path | None
    max_object: float | None
    slice: int | None
    """The bytes in a slice, or None to keep objects whole."""
    max_boost: float
    default_ttl: float | None
    ignore_query: re.Pattern[str] | None
    ignore_no_cache: bool
    prefix_purge: bool
    purge_upstream: bool
    inner: bool
    name: str
    host: str | None
    timeout: float
    share_cookies: bool
    admin: Address | None
    access_log: Path | None
    trace_time: bool
    purge_token: str | None


def read_settings(values: Mapping[str, Any], spell: Callable[[str], str]) -> Settings:
    """Check the options' values. ``spell`` gives an option's name as its user writes it."""
    parsed = {}
    for name, option in OPTIONS.items():
        value = values[name]
        try:
            parsed[name] = option.parse(value) if isinstance(value, str) else value
        except InputError as error:
            raise InputError(f"{spell(name)}: {error}") from None
    return Settings(**parsed, purge_token=os.environ.get(PURGE_TOKEN, "").strip() or None)


def _policy(text: str) -> str:
    table.lookup(text, live=True)
    return text


def _minimize(text: str) -> str:
    return table.lookup(table.DEFAULT, minimize=text).minimize


def _timeout(text: str) -> float:
    if seconds := parse_seconds(text):
        return seconds
    raise InputError("it must be above 0")


def _name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,100}", text):
        raise InputError(f"{text!r} is not a name: use letters, digits, '.', '_' and '-'")
    return text


def _host(text: str) -> str:
    if authority := normal_authority(text, "http"):
        return authority
    raise InputError(f"{text!r} is not a host: write it as in media.example.org")


def _path(text: str) -> Path:
    if not text:
        raise InputError("the path is empty")
    return Path(os.path.expanduser(text))


OPTIONS = {
    "capacity": Option(
        "bytes with a unit, a bare number of objects, or 'unlimited'",
        "SIZE",
        "256MB",
        parse_capacity,
    ),
    "policy": Option(
        f"what to evict: {', '.join(table.names(live=True))}", "NAME", table.DEFAULT, _policy
    ),
    "minimize": Option(
        f"what the adaptive policy saves: {', '.join(table.MINIMIZE)}",
        "COST",
        table.MINIMIZE[0],
        _minimize,
    ),
    "store": Option("keep responses in this folder, and not in memory", "DIR", None, _path),
    "max_object": Option(
        "larger objects pass through unstored (default: none that can be sliced, and others above"
        " half the capacity, from 32MB to 256MB)",
        "SIZE",
        None,
        parse_bytes,
    ),
    "slice": Option(
        "fetch and keep larger objects in slices of this size, or 'off'",
        "SIZE",
        str(Capacity(DEFAULT_SLICE, in_bytes=True)),
        parse_slice,
    ),
    "max_boost": Option(
        "the most that a hint counts for", "SECONDS", f"{header.MAX_BOOST:g}", parse_seconds
    ),
    "default_ttl": Option(
        "the lifetime of a response that states none", "SECONDS", None, parse_seconds
    ),
    "ignore_query": Option(
        "remove these query parameters from requests and keys, as in fbclid,utm_*",
        "NAMES",
        None,
        parse_parameters,
    ),
    "ignore_no_cache": Option("answer from the cache even when a viewer reloads"),
    "prefix_purge": Option("let one PURGE remove every URL that starts with a prefix"),
    "purge_upstream": Option("pass each PURGE on to the tier above"),
    "inner": Option(f"its clients are caches: leave {header.NAME} on responses"),
    "name": Option("its name in Cache-Status and Via", "NAME", "socialcache", _name),
    "host": Option("use this Host upstream and in keys, and not the client's", "HOST", None, _host),
    "timeout": Option("give up on an upstream that is silent this long", "SECONDS", "30", _timeout),
    "share_cookies": Option(
        "replay Set-Cookie with a stored response: only if no cookie identifies a user"
    ),
    "admin": Option("serve /health and /metrics here", "HOST:PORT", None, parse_address),
    "access_log": Option("append a trace that 'socialcache simulate' reads", "FILE", None, _path),
    "trace_time": Option(f"for replays only: take the policy's clock from {TRACE_TIME}"),
}
