"""Remove a URL, or all with a prefix, from every proxy of a topology."""

import http.client
import string
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from socialcache.address import Address
from socialcache.errors import InputError
from socialcache.topology import Topology

from .plan import proxies

_TIMEOUT = 10
# A proxy answers once it has deleted the files, of which a prefix may cover millions.
_PREFIX_TIMEOUT = 600
_AT_ONCE = 32
_REFUSALS = {401: "it has another token", 403: "it was started without a token"}


def split_url(url: str) -> tuple[str, str]:
    """Return the Host and the request target that a browser sends for a URL."""
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname:
            host = parts.hostname.encode("idna").decode()
            default = parts.port in (None, 443 if parts.scheme == "https" else 80)
            authority = str(Address(host, parts.port or 0))
            query = f"?{parts.query}" if "?" in url.partition("#")[0] else ""
            target = quote((parts.path or "/") + query, safe=string.punctuation)
            return authority.rpartition(":")[0] if default else authority, target
    except ValueError:
        pass
    raise InputError(f"{url!r} is not a URL: write it as viewers do, as in https://example.com/a")


class Outcome(NamedTuple):
    """What became of a purge at one proxy."""

    failure: str | None = None
    held: bool = False
    host: str | None = None
    """The host under which it keeps the URL, and asks the tier above for it."""


def purge(
    topology: Topology, host: str, target: str, token: str, *, prefix: bool = False
) -> dict[str, Outcome]:
    """Purge each proxy, and return the outcomes by name.

    A proxy with ``--host`` fills the tiers above it under that name, so it is purged too.
    """
    send = partial(_send, target=target, token=token, prefix=prefix)
    outcomes = _top_down(topology, partial(send, host=host))
    for alias in sorted({outcome.host or host for outcome in outcomes.values()} - {host}):
        again = _top_down(topology, partial(send, host=alias))
        outcomes = {
            name: Outcome(first.failure or again[name].failure, first.held or again[name].held)
            for name, first in outcomes.items()
        }
    return outcomes


def _top_down(topology: Topology, send: Callable[[Address], Outcome]) -> dict[str, Outcome]:
    """Finish each tier before the one below, or a viewer's miss could bring the old copy down."""
    outcomes: dict[str, Outcome] = {}
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for nodes in reversed(topology.tiers):
            tier = {name: address for node in nodes for name, address in proxies(node).items()}
            outcomes.update(zip(tier, pool.map(send, tier.values()), strict=True))
    return outcomes


def _send(address: Address, host: str, target: str, token: str, prefix: bool) -> Outcome:
    # requests would rewrite the target's escapes, and so name another object.
    try:
        with closing(http.client.HTTPConnection(*address, timeout=_TIMEOUT)) as connection:
            headers = {"Host": host, "Authorization": f"Bearer {token}"}
            connection.request("PURGE", f"{target}*" if prefix else target, headers=headers)
            if prefix:
                connection.sock.settimeout(_PREFIX_TIMEOUT)
            with connection.getresponse() as response:
                status, fields, text = response.status, response.headers, response.read(100)
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "strerror", None) or ascii(error)
        return Outcome(f"no answer from {address}: {cause}")
    if "detail=purge" not in fields.get("Cache-Status", ""):
        return Outcome(f"{address} answered {status}, and not as a SocialCache proxy would")
    if status != 200:
        return Outcome(_REFUSALS.get(status, f"it answered {status}"))
    if prefix and "detail=purge-prefix" not in fields["Cache-Status"]:
        return Outcome("it was started without --prefix-purge")
    named = urlsplit(fields.get("Content-Location", "")).netloc
    return Outcome(held=not text.startswith(b"Purged 0."), host=named)
