"""What a simulation means, in sentences: the saving, how far to trust it, and what to do next."""

from collections.abc import Iterator

from ...capacity import Capacity
from ...policies import table
from ..metrics import Result, Simulation
from .tables import CENT, amount, capacities, dollars, volume

# A difference from LRU below this rounds to 0.0%.
_TIE = 0.0005
_HOUR, _MONTH = 3600, 30 * 86_400
_DRY_RUN = "socialcache nginx --dry-run"


def verdict(simulation: Simulation) -> list[str]:
    """Return the paragraphs of the verdict on the best setup that a live cache could run."""
    doubts = simulation.doubts
    start = ["This replay cannot tell what a real cache would save.", *doubts] if doubts else []
    paragraphs = [
        [*start, *_finding(simulation)],
        [*_uncacheable(simulation), *_slices(simulation)],
        [*_alternative(simulation), *_belady(simulation)],
        list(_next_step(simulation)),
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _finding(simulation: Simulation) -> Iterator[str]:
    best = simulation.best
    where = "As replayed, with" if simulation.doubts else "With"
    where += f" a capacity of {capacities(best)}"
    if simulation.census.uncacheable_views and not simulation.census.objects:
        yield "Nothing in this log seems cacheable, so no policy can save anything."
    elif _worse_than_no_cache(simulation):
        yield (
            f"{where}, even the best policy pulls {volume(best.fill_bytes)}, where viewers would"
            f" pull {volume(simulation.no_cache_fill_bytes)} with no cache. A miss fetches more"
            " than its viewer reads, so do not use this setup. Try smaller slices or a larger"
            " cache."
        )
    elif simulation.fits:
        yield _fits(simulation)
    else:
        yield from _win(simulation, where) if _wins(simulation) else _no_win(simulation, where)
        for policy in dict.fromkeys([_leader(simulation).policy, table.DEFAULT]):
            if losses := _differences(simulation, policy, -1):
                yield f"{policy} loses to LRU {losses}."


def _fits(simulation: Simulation) -> str:
    census = simulation.census
    objects = census.objects / simulation.sample
    size = census.object_bytes / simulation.sample
    if simulation["lru"].counts_objects or not census.sized:
        total, smaller = f"{objects:,.0f} objects", f"{max(objects // 10, 1):.0f}"
    else:
        total, smaller = f"{volume(size)} of objects", volume(max(size // 10, 1)).replace(" ", "")
    return (
        f"Everything fits: the cache holds all {total} that were requested, so nothing is evicted"
        f" and no policy can save anything. Try a longer log, or a smaller cache, as in"
        f" --capacity {smaller.replace(',', '')}."
    )


def _win(simulation: Simulation, where: str) -> Iterator[str]:
    best = simulation.best
    if simulation.census.sized:
        yield f"{where}, {best.policy} {_against_lru(best)}."
        yield from _sums(simulation) if best.byte_saving > 0 else ()
    else:
        yield f"{where}, {best.policy} has {best.request_saving:.1%} fewer misses than LRU."
    if (scale := simulation.lru_scale_to_match) and not simulation.doubts:
        larger = f"{scale:.1f} times as large" if scale >= 2 else f"{scale - 1:.0%} larger"
        yield f"An LRU cache would have to be about {larger} to match it."


def _against_lru(result: Result) -> str:
    bytes_, requests = (
        f"{abs(share):.1%} {'more' if share <= -_TIE else 'fewer'}"
        for share in (result.byte_saving, result.request_saving)
    )
    return f"moves {bytes_} bytes than LRU, in {requests} requests"


def _sums(simulation: Simulation) -> Iterator[str]:
    lru, best, census = simulation["lru"], simulation.best, simulation.census
    money = lru.cost - best.cost
    whole = "that the origin sends" if len(lru.tiers) == 1 else "that the links carry"
    yield (
        f"It saves {volume(lru.fill_bytes - best.fill_bytes)} of the"
        f" {volume(lru.fill_bytes + simulation.other_bytes)} {whole}"
        + (f", or {dollars(money)}." if money >= CENT and not simulation.doubts else ".")
    )
    if _HOUR <= census.seconds < _MONTH and not census.warmup and not simulation.doubts:
        monthly = money * _MONTH / census.seconds
        if monthly >= CENT:
            yield f"At this rate, that is {dollars(monthly)} in 30 days."


def _no_win(simulation: Simulation, where: str) -> Iterator[str]:
    lru = simulation["lru"]
    start = f"{where}, LRU's fill is {amount(lru.fill_bytes, simulation.census.sized)}"
    if lru.fill_bytes == simulation.unlimited_fill_bytes:
        yield f"{start}. An unlimited cache would pull as much, so no policy can save anything."
        yield "Policies differ only in a smaller cache, or on a log with more repeated requests."
    elif _leader(simulation) is lru:
        yield f"{start}. To compare another policy with it, add --policy {table.DEFAULT}."
    else:
        yield f"{start}, and no live policy tried here does better."
        rivals = [result.policy for result in simulation.results if result.policy != "belady"]
        wins = {policy: _differences(simulation, policy, 1) for policy in rivals}
        yield from (f"{policy} beats LRU {sizes}." for policy, sizes in wins.items() if sizes)
        if not any(wins.values()) and not simulation.doubts:
            yield "Keep LRU."


def _differences(simulation: Simulation, policy: str, sign: int) -> str:
    """List the sizes at which a policy beats LRU or, with a sign of -1, loses to it."""
    return " and ".join(
        f"by {share:.1%} at {capacities(result)}"
        for result in simulation.curves or simulation.results
        if result.policy == policy and (share := sign * result.saving(simulation.minimize)) >= _TIE
    )


def _uncacheable(simulation: Simulation) -> Iterator[str]:
    census = simulation.census
    if census.uncacheable_views:
        part, whole, unit = census.uncacheable_bytes, census.viewed_bytes, "bytes viewed"
        if not census.sized:
            part, whole, unit = census.uncacheable_views, census.views, "views"
        yield (
            f"{part / (whole or 1):.1%} of the {unit} were judged uncacheable, and never count as"
            " hits. To overrule that, give --cacheable or --uncacheable a pattern of URLs."
        )


def _slices(simulation: Simulation) -> Iterator[str]:
    census, whole = simulation.census, simulation.whole_fill_bytes
    start = f"{census.partial_views:,} of the {census.views:,} views read only a part of an object"
    if whole is not None and simulation.slice:
        yield (
            f"{start}, so every policy here fetches slices of {Capacity(simulation.slice, True)}."
            f" LRU's fill is then {volume(simulation['lru'].fill_bytes)}, against {volume(whole)}"
            f" with whole objects and {volume(simulation.no_cache_fill_bytes)} with no cache."
        )
    elif simulation.slice is None and census.ranged:
        yield (
            f"{start}, and each miss here pulls the whole. To see what fetching slices saves, add"
            " --slice 1MiB."
        )


def _alternative(simulation: Simulation) -> Iterator[str]:
    other = simulation.alternative
    if not simulation.census.sized:
        return
    if other and other is not simulation.best:
        yield f"If you pay for {other.policy.split()[-1]}: {other.policy} {_against_lru(other)}."
    elif not other and simulation.minimize == "bytes" and simulation.best.policy == table.DEFAULT:
        yield "If you pay for requests, try --minimize requests."


def _belady(simulation: Simulation) -> Iterator[str]:
    results = simulation.curves or simulation.results
    belady = {result.scale: result.fill_bytes for result in results if result.policy == "belady"}
    if any(result.fill_bytes < belady.get(result.scale, 0) for result in results):
        yield (
            "belady is no bound here: a live policy beats it. It is optimal only for one cache of"
            " objects that are all the same size."
        )


def _next_step(simulation: Simulation) -> Iterator[str]:
    best = simulation.best
    if simulation.fits or best.counts_objects or _worse_than_no_cache(simulation):
        return
    if simulation.doubts:
        yield f"Your own cache can tell, in a dry run that changes nothing: {_DRY_RUN}"
        return
    if simulation.slice:
        size = Capacity(simulation.slice, in_bytes=True)
        yield (
            f"Have your cache fetch slices, with nginx's slice directive or --slice {size} for"
            " socialcache proxy."
        )
    name, _, minimize = best.policy.partition(" --minimize ")
    if not _wins(simulation) or name not in table.names(live=True):
        return
    if table.lookup(name).signal not in ("none", "equation", "rank", "spreading-power"):
        yield f"{name} needs a new hint at each view, so use its class from Python."
        return
    flags = "" if name == table.DEFAULT else f" --policy {name}"
    minimize = minimize or simulation.minimize
    if name == table.DEFAULT and minimize != table.MINIMIZE[0]:
        flags += f" --minimize {minimize}"
    varnish = "" if simulation.slice else f"\n  socialcache varnish --dry-run --workdir DIR{flags}"
    yield (
        f"Next, measure {name} on your own cache, in a dry run that changes nothing:\n"
        f"  {_DRY_RUN}{flags}{varnish}"
    )


def _wins(simulation: Simulation) -> bool:
    return simulation.best.saving(simulation.minimize) >= _TIE


def _worse_than_no_cache(simulation: Simulation) -> bool:
    # A sample's fill and its views are scaled up differently, so whole reads could seem worse.
    possible = simulation.sample == 1 or simulation.census.partial_views
    return (
        bool(possible) and simulation.best.fill_bytes > (1 + _TIE) * simulation.no_cache_fill_bytes
    )


def _leader(simulation: Simulation) -> Result:
    """Return the best live policy other than LRU, or LRU if it ran alone."""
    rivals = (result for result in simulation.results if result.policy not in ("lru", "belady"))
    return max(rivals, key=lambda r: r.saving(simulation.minimize), default=simulation["lru"])
