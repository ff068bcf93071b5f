"""The line that the process prints each minute: what to do, and then the figures."""

from typing import Any

from ..saving import Saving
from .host import Host

_TURNOVERS = 3  # How often LRU must have filled before a saving says much.
_NOISE = 0.01


def status(host: Host[Any]) -> str:
    """Return the line."""
    evictor, saving = host.evictor, host.evictor.saving
    dry_run = evictor.settings.dry_run
    return (
        f"{_advice(host, saving)} {'In this dry run' if dry_run else 'So far'}, the saving over"
        f" LRU: {saving.of_bytes:.1%} of bytes and {saving.of_requests:.1%} of requests"
        f" ({_totals(host)} fill_bytes={saving.fill_bytes} lru_fill_bytes={saving.lru_fill_bytes})"
    )


def holdings(host: Host[Any]) -> str:
    """Return what to say once the host is being followed."""
    held = host.evictor.held
    said = _trouble(host) or f"The policy holds {_bytes(held.currsize)} of {_bytes(held.maxsize)}."
    return f"{said.removesuffix('.')} ({_totals(host)})"


def _totals(host: Host[Any]) -> str:
    evictor = host.evictor
    deleted = 0 if evictor.settings.dry_run else evictor.evictions
    return (
        f"requests={host.requests.total()} deleted={deleted}"
        f" files={len(evictor.held)} bytes={evictor.held.currsize}"
    )


def _trouble(host: Host[Any]) -> str | None:
    return host.trouble and f"This needs your attention: {host.trouble.removesuffix('.')}."


def _advice(host: Host[Any], saving: Saving) -> str:
    settings = host.evictor.settings
    if trouble := _trouble(host):
        return trouble
    if not host.requests.total():
        return "No request has come yet, so check that viewers use this cache."
    if saving.lru_fill_bytes < (enough := _TURNOVERS * saving.capacity):
        return (
            f"It is too soon to judge, so let it run until misses have pulled {_bytes(enough)}:"
            f" they are at {_bytes(saving.lru_fill_bytes)}."
        )
    spared_bytes = saving.lru_fill_bytes - saving.fill_bytes
    spared_requests = saving.lru_fill_requests - saving.fill_requests
    if settings.spec.minimize == "requests":
        gain, amount = saving.of_requests, f"{abs(spared_requests):,} requests"
    else:
        gain, amount = saving.of_bytes, _bytes(abs(spared_bytes))
    if gain >= _NOISE:
        if settings.dry_run:
            return f"Switch it on: the policy would have spared upstream {amount}."
        return f"Keep it on: the policy has spared upstream {amount}."
    action = "Leave it off" if settings.dry_run else "Stop it"
    if gain > -_NOISE:
        return f"{action}, unless your traffic changes: the policy does no better than LRU here."
    if host.evictor.held.maxsize < 0.9 * saving.capacity:
        action = "Raise --capacity"
    return f"{action}: the cache's own LRU would have pulled {amount} less."


def _bytes(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count / 1e3:.0f} kB"
