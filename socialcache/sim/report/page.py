"""A simulation as one HTML page, with no script and nothing to fetch."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from html import escape

from ..metrics import Result, Simulation
from . import tables
from .charts import bar_chart, line_chart
from .verdict import verdict

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>SocialCache simulation</title>
<style>
body { font: 15px/1.5 sans-serif; color: #222; background: #fff }
body { max-width: 60em; margin: 2em auto; padding: 0 1em }
svg { display: block; max-width: 100%; margin: 1.5em 0 }
div { overflow-x: auto }
li, .verdict { white-space: pre-wrap; overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .2em .7em; border-bottom: 1px solid #ddd; text-align: right }
.name { text-align: left }
</style>
<h1>SocialCache simulation</h1>"""

_TERMS = """<h2>Terms</h2>
<p><b>Fill</b> is the bytes that views pull from the tier above, and <b>requests</b> are the misses
that pull them. <b>Request hits</b> and <b>byte hits</b> are shares of the look-ups at the tiers
together. <b>Latency</b> is the mean time that a view spends on the links above its edge.
<b>Cache time</b> is the processor time of the caches' operations. <b>Paper GB</b> counts posts and
fill at both ends of each link.
<b>belady</b> knows the future, so no live cache can run it.</p>"""


def html_report(simulation: Simulation, inputs: Iterable[str] = ()) -> str:
    """Return the page. ``inputs`` say how the files were read."""
    items = [*inputs, *tables.facts(simulation)]
    headline, *rest = verdict(simulation)
    parts = [
        _HEAD,
        f"<p><strong>{escape(headline)}</strong></p>",
        *(f'<p class="verdict">{escape(paragraph)}</p>' for paragraph in rest),
        *_charts(simulation),
        *(_table(title, rows) for title, rows in tables.titled(simulation, timed=True)),
        "<h2>What was replayed</h2>",
        "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>",
        _TERMS,
    ]
    return "\n".join(parts) + "\n</html>\n"


def _charts(simulation: Simulation) -> Iterator[str]:
    fill = partial(tables.amount, sized=simulation.census.sized)
    bars = {
        result.policy: {f"into {t.name}": t.fill_bytes for t in result.tiers if t.counted}
        for result in simulation.results
    }
    capacities = tables.capacities(simulation["lru"])
    yield bar_chart(f"Fill with a capacity of {capacities} (less is better)", bars, fill)
    if not simulation.curves:
        return
    lru = {result.scale: result for result in simulation.curves if result.policy == "lru"}
    axis = "capacity" if len(lru[1].nodes) == 1 else "times the capacities given"

    def curve(title: str, y: Callable[[Result], float], label: Callable[[float], str]) -> str:
        lines: dict[str, list[tuple[float, float]]] = {}
        for result in simulation.curves:
            lines.setdefault(result.policy, []).append((result.scale, y(result)))
        return line_chart(title, lines, axis, lambda scale: tables.size_label(lru[scale]), label)

    percent = "{:+z.1%}".format
    yield curve("Fill against LRU's (below 0 is better)", lambda r: -r.byte_saving, percent)
    yield curve("Requests against LRU's (below 0 is better)", lambda r: -r.request_saving, percent)
    yield curve("Fill by capacity (less is better)", lambda r: r.fill_bytes, fill)


def _table(title: str, table: tables.Table) -> str:
    names = tables.label_columns(table[0])

    def row(cells: list[str], tag: str) -> str:
        starts = [f'<{tag} class="name">'] * names + [f"<{tag}>"] * (len(cells) - names)
        inner = (
            f"{start}{escape(cell)}</{tag}>" for start, cell in zip(starts, cells, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    rows = [row(table[0], "th"), *(row(cells, "td") for cells in table[1:])]
    return "\n".join([f"<h2>{escape(title)}</h2>", "<div><table>", *rows, "</table></div>"])
