"""Remove a URL from every proxy of a topology."""

import http.client
import string
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from urllib.parse import quote, urlsplit

from socialcache.address import Address
from socialcache.errors import InputError
from socialcache.topology import Topology

from .plan import proxies

_TIMEOUT = 10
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


def purge(topology: Topology, host: str, target: str, token: str) -> dict[str, str | None]:
    """Purge each proxy, and return by name why it failed, or None.

    Each tier is finished before the one below begins. The other way round, a viewer's miss
    could bring the old copy down again.
    """
    tiers = [
        {name: address for node in tier for name, address in proxies(node).items()}
        for tier in reversed(topology.tiers)
    ]
    send = partial(_send, host=host, target=target, token=token)
    outcomes: dict[str, str | None] = {}
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for tier in tiers:
            outcomes.update(zip(tier, pool.map(send, tier.values()), strict=True))
    return outcomes


def _send(address: Address, host: str, target: str, token: str) -> str | None:
    # requests would rewrite the target's escapes, and so name another object.
    try:
        with closing(http.client.HTTPConnection(*address, timeout=_TIMEOUT)) as connection:
            headers = {"Host": host, "Authorization": f"Bearer {token}"}
            connection.request("PURGE", target, headers=headers)
            with connection.getresponse() as response:
                status, report = response.status, response.getheader("Cache-Status", "")
    except (OSError, http.client.HTTPException) as error:
        return f"no answer from {address}: {getattr(error, 'strerror', None) or ascii(error)}"
    if "detail=purge" not in report:
        return f"{address} answered {status}, and not as a SocialCache proxy would"
    return None if status == 200 else _REFUSALS.get(status, f"it answered {status}")
