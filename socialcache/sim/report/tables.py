"""A simulation as rows of text, for the terminal and for the HTML report."""

from collections.abc import Sequence

from ...capacity import Capacity
from ..metrics import Measures, Result, Simulation

Table = list[list[str]]
"""A header, then rows."""

CENT = 0.01
"""A smaller sum is not shown."""

_Cells = list[tuple[str, str]]


def totals(simulation: Simulation, timed: bool) -> Table:
    """Return a row for each policy."""
    rows = []
    for result in simulation.contenders:
        cells = _cells(simulation, result, (result.byte_saving, result.request_saving), timed)
        if simulation.census.posts and simulation.census.sized:
            cells.append(("paper GB", f"{result.paper_traffic_gb:.3f}"))
        rows.append([("policy", result.policy), *cells])
    return _table(rows)


def by_tier(simulation: Simulation, timed: bool) -> Table:
    """Return a row for each tier and policy."""
    rows = []
    for level, lru in enumerate(simulation["lru"].tiers):
        for result in simulation.results:
            tier = result.tiers[level]
            savings = (
                _saving(tier.fill_bytes, lru.fill_bytes),
                _saving(tier.fill_requests, lru.fill_requests),
            )
            names = [("tier", tier.name + ("" if tier.counted else "*")), ("policy", result.policy)]
            rows.append([*names, *_cells(simulation, tier, savings, timed)])
    return _table(rows)


def by_scale(simulation: Simulation, requests: bool) -> Table:
    """Return a column for each size of the caches: LRU's fill, and each policy's change from it."""
    header = ["policy"]
    rows: dict[str, list[str]] = {}
    for result in simulation.curves:
        cell = _change(result.request_saving if requests else result.byte_saving)
        if result.policy == "lru":
            header.append(size_label(result))
            cell = f"{result.fill_requests:,}" if requests else volume(result.fill_bytes)
        rows.setdefault(result.policy, []).append(cell)
    return [header, *([policy, *cells] for policy, cells in rows.items())]


def titled(simulation: Simulation, timed: bool = False) -> list[tuple[str, Table]]:
    """Return each table that has something to say, with its title; if ``timed``, with times."""
    lru = simulation["lru"]
    found = [(f"With a capacity of {capacities(lru)}", totals(simulation, timed))]
    if len(lru.tiers) > 1:
        beside = "" if all(tier.counted for tier in lru.tiers) else " (* is left out of the total)"
        found.append((f"By tier{beside}", by_tier(simulation, timed)))
    if simulation.curves:
        for noun in ("fill", "requests") if simulation.census.sized else ("requests",):
            title = f"By capacity: LRU's {noun}, and each policy's difference"
            found.append((title, by_scale(simulation, noun == "requests")))
    return found


def facts(simulation: Simulation) -> list[str]:
    """Return sentences on what was replayed, and how."""
    census, weights, lru = simulation.census, simulation.weights, simulation["lru"]
    posts = f"{census.posts:,} posts and " if census.posts else ""
    size = f" ({volume(census.object_bytes)})" if census.sized else ""
    lines = [
        f"{posts}{census.views:,} views of {census.objects:,} objects{size},"
        f" over {_duration(census.seconds)}",
        *simulation.notes,
    ]
    if simulation.other_bytes:
        lines.append(
            "each difference is a share of all that the origin sends: LRU's fill, and"
            f" {volume(simulation.other_bytes)} of other responses, such as errors"
        )
    if simulation.sample < 1:
        lines.append(
            f"these counts are of a sample of {100 * simulation.sample:g}% of the keys;"
            " the results are scaled up to the whole trace"
        )
    if len(lru.nodes) > 1:
        tiers = "; ".join(f"{tier.name} {tier.capacity}" for tier in lru.tiers)
        lines.append(f"capacity of each node: {tiers}")
    if simulation.slice:
        lines.append(f"objects are cut into slices of {Capacity(simulation.slice, True)}")
    if weights:
        lines.append("weights: " + ",".join(f"{k}={v:g}" for k, v in vars(weights).items()))
    return lines


def capacities(result: Result) -> str:
    """Return the limits of a result's tiers, from the edge up."""
    limits = [tier.capacity for tier in result.tiers if not tier.capacity.startswith("unlimited")]
    return " and ".join(limits) or "unlimited"


def size_label(result: Result) -> str:
    """Return a point of the curve: one cache's capacity, or the multiple of a tree's."""
    return capacities(result) if len(result.nodes) == 1 else f"{result.scale:g}x"


def render(table: Table) -> str:
    """Return a table with its columns aligned."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    labels = label_columns(table[0])
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < labels else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in table
    )


def label_columns(header: Sequence[str]) -> int:
    """Return how many of a table's first columns hold names and not numbers."""
    return header.index("policy") + 1


def volume(size: float) -> str:
    """Return bytes in decimal units, to four figures."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            decimals = 1 + (size < 100 * scale) + (size < 10 * scale)
            return f"{size / scale:,.{decimals}f} {unit}"
    return f"{size:g} B"


def amount(size: float, sized: bool) -> str:
    """Return fill as bytes or, for a trace without sizes, as objects."""
    return volume(size) if sized else f"{size:,.0f} objects"


def dollars(money: float) -> str:
    """Return dollars to the cent."""
    return f"${money:,.2f}"


def fill(size: int, lru: int) -> list[str]:
    """Return fill bytes, and their change from LRU's."""
    return [volume(size), _change(_saving(size, lru))]


def _saving(own: int, lru: int) -> float | None:
    return 1 - own / lru if lru else None


def _change(saving: float | None) -> str:
    return "-" if saving is None else f"{-saving:+z.1%}"


def _cells(
    simulation: Simulation, own: Measures, savings: tuple[float | None, float | None], timed: bool
) -> _Cells:
    """Return a row's headings and cells, without those that say nothing of this trace."""
    sized, lru = simulation.census.sized, simulation["lru"]
    cells = [
        (sized, "fill", volume(own.fill_bytes)),
        (sized, "vs LRU", _change(savings[0])),
        (True, "requests", f"{own.fill_requests:,}"),
        (True, "vs LRU", _change(savings[1])),
        (sized, "byte hits", f"{own.byte_hit_ratio:.2%}"),
        (True, "request hits", f"{own.hit_ratio:.2%}"),
        (lru.latency_ms > 0, "latency", f"{own.latency_ms:,.1f} ms"),
        (sized and lru.cost >= CENT, "cost", dollars(own.cost) if own.cost >= CENT else "-"),
        (timed, "cache time", f"{own.seconds:.2f} s"),
    ]
    return [(heading, cell) for shown, heading, cell in cells if shown]


def _table(rows: Sequence[_Cells]) -> Table:
    return [[heading for heading, _ in rows[0]], *([cell for _, cell in row] for row in rows)]


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.3g} seconds"
