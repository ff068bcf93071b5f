"""Removing a URL from a store in all its spellings, so that nothing brings it back."""

import asyncio
import time
from collections.abc import Iterator

from ..http.canonical import canonical
from .store import Store

# A request takes tens of turns of the event loop, and waits this long for a purge in each.
_TURN_SECONDS = 0.0005


def invalidate(store: Store, url: str) -> None:
    """Remove a URL that has been written to, with its other spellings and its signed links."""
    urls = _void(store, url, prefix=False, durably=False)
    entries = [entry for each in urls for entry in store.variants(each)]
    for entry in entries:
        store.remove(entry)
    if store.folder and entries:
        store.folder.sync()


async def purge(store: Store, url: str, *, prefix: bool = False) -> int:
    """Remove a URL for good, or all that start with it, and return how many responses went.

    A URL without a query stands for its path with any query. Other tasks run meanwhile, and the
    purge goes on if its caller is cancelled.
    """
    if not prefix and canonical(url).endswith("?"):
        url, prefix = url.partition("?")[0] + "?", True
    urls = _void(store, url, prefix=prefix, durably=True)
    return await asyncio.shield(_remove_in_turns(store, urls))


def _void(store: Store, url: str, *, prefix: bool, durably: bool) -> Iterator[str]:
    """Keep what is being fetched or is yet to be loaded out, and return the URLs to remove."""
    store.invalidations.add(url, prefix=prefix)
    if store.loading:
        store.loading.purge(url, prefix=prefix, durably=durably)
    return store.index.urls(url, prefix=prefix)


async def _remove_in_turns(store: Store, urls: Iterator[str]) -> int:
    removed, end = 0, time.monotonic() + _TURN_SECONDS
    for url in urls:
        removed += len(store.variants(url))
        # A validation may list an entry anew between turns.
        while parts := [part for each in store.variants(url) for part in each.slices.values()]:
            for part in parts:
                store.discard(part)
                if time.monotonic() > end:
                    await asyncio.sleep(0)
                    end = time.monotonic() + _TURN_SECONDS
    # Even with none here, a loss of power could undo the eviction of one.
    if store.folder:
        await asyncio.to_thread(store.folder.sync)
    return removed
