"""The options that ``simulate`` and ``tune`` share, and the caches that they choose by default."""

import argparse
import math
import os
import sys
from typing import NamedTuple

from .. import sim
from ..capacity import Capacity, parse_bytes
from ..errors import InputError
from ..graph import METRICS
from ..options import parse_slice
from ..sim.formats.reading import Reading
from ..sim.formats.trace import Trace
from ..sim.parallel import bar
from ..slices import DEFAULT_SLICE
from ..topology import Topology
from ..weights_file import parse_weights
from .inputs import add_graph_options, ranged

# With no capacity given, the cache holds this share of what was requested.
_SHARE = 0.1
_LONG_LOG = 1_000_000


class Inputs(NamedTuple):
    """What the options name."""

    trace: Trace
    setup: sim.Setup
    readings: list[Reading]
    """The accounts of the files, the trace's first."""
    least_scale: float | None
    """If the capacity was chosen from the trace, the share of it that an average object takes."""


def add_replay_options(parser: argparse.ArgumentParser) -> None:
    """Add the trace, and the options that ``open_replay`` reads."""
    parser.add_argument(
        "trace",
        nargs="+",
        metavar="TRACE",
        help="access logs or CSV traces, in any order, compressed or not; - for standard input",
    )
    add = parser.add_argument_group("a log whose format is not recognised").add_argument
    add("--log-format", metavar="STRING", help="nginx's log_format or Apache's LogFormat")
    add(
        "--fields",
        metavar="FIELD=NAME,...",
        help="the columns or JSON fields to read, as in time=ts,key=request.url,size=bytes",
    )
    add = parser.add_argument_group("what a log does not say").add_argument
    add("--cacheable", metavar="REGEX", help="URLs that your cache stores; . is all of them")
    add("--uncacheable", metavar="REGEX", help="URLs that it does not, as in '^/(cart|account)/'")
    add("--site-per-file", action="store_true", help="logs with no host are of different sites")
    add = parser.add_argument_group("what the site knows").add_argument
    add_graph_options(add, "without it, posts have no social boost")
    add("--metric", choices=METRICS, default=METRICS[0], help="of influence (default: %(default)s)")
    add(
        "--weights",
        metavar="social=S,size=M,distance=D | FILE",
        help="of Equation 1 (default: the paper's if every limit counts objects, else size 0)",
    )
    add("--places", metavar="FILE", help="CSV of user, lat and lon (default: from the trace)")
    add = parser.add_argument_group("the caches").add_argument
    add(
        "--topology",
        metavar="NAME | FILE",
        help="paper (5 edges, 3 middle nodes, 1 top), line (1-1-1), single, or TOML (default: paper"
        " if the trace has places or --capacity has several tiers, else single)",
    )
    add(
        "--capacity",
        metavar="EDGE,MIDDLE,...",
        help="each node's limit, by tier: 150 is objects, 1.5MB is bytes, and a tier left out is"
        " unlimited (default: the topology's, as 15,150 is the paper's; for a log with no"
        " places, several sizes chosen from what was requested)",
    )
    add(
        "--warmup",
        type=_warmup,
        default=0,
        metavar="N | N%",
        help="leave the first requests out of the counts",
    )
    add("--no-write-through", action="store_true", help="store an object only when it is viewed")
    add(
        "--max-boost",
        type=ranged(float, 0),
        metavar="SECONDS",
        help="round boosts as the header does and clamp them as a proxy does (default: neither)",
    )
    add("--overhead", type=_overhead, default=0, metavar="BYTES", help="added to each entry")
    add(
        "--slice",
        nargs="?",
        const=f"{DEFAULT_SLICE}B",
        metavar="SIZE | off",
        help="fetch and store larger objects in slices (alone: 1MiB; default: off, but the"
        " verdict is for slices if they pull less)",
    )
    parser.add_argument(
        "--jobs",
        type=ranged(int, 1, 1024),
        default=min(os.cpu_count() or 1, 8),
        metavar="N",
        help="processes (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def open_replay(args: argparse.Namespace, sample: float | None = None) -> Inputs:
    """Read the files. ``sample`` is the share of the keys to keep, if the command can sample."""
    # A slip in these should show before a long log or a large graph is read.
    weights = None if args.weights is None else parse_weights(args.weights)
    slice_size = parse_slice(args.slice or "off")
    tree = sim.Setup(topology=args.topology or "paper", capacity=args.capacity).tree()
    places = sim.read_places(args.places) if args.places else None
    graph = sim.read_graph(args.graph, undirected=args.undirected) if args.graph else None
    trace = _read(args, sample)
    least_scale = None
    if not (args.topology or places or trace.contents.places or "," in (args.capacity or "")):
        capacity = args.capacity
        if capacity is None:
            capacity, least_scale = _choose_capacity(trace)
        tree = sim.Setup(topology="single", capacity=capacity).tree()
    if not trace.contents.sizes:
        _refuse_bytes(tree)
    setup = sim.Setup(
        topology=tree,
        graph=graph,
        metric=args.metric,
        weights=weights,
        places=places,
        warmup=args.warmup,
        write_through=not args.no_write_through,
        max_boost=args.max_boost,
        overhead=args.overhead,
        slice=slice_size,
    )
    readings = [trace.reading, *([graph.graph["reading"]] if graph else [])]
    return Inputs(trace, setup, readings, least_scale)


def _read(args: argparse.Namespace, sample: float | None) -> Trace:
    """Make the first pass over the trace, and offer ``--sample`` as soon as it proves long."""
    lines = 0

    def advance(more: int) -> None:
        nonlocal lines
        if sample == 1 and lines < _LONG_LOG <= lines + more:
            offer = "This is a long log. For a quicker estimate in less memory, add --sample 10%."
            reading.write(offer, sys.stderr)
        lines += more
        reading.update(more)

    with bar("reading", True, unit=" lines", unit_scale=True) as reading:
        trace = sim.read_trace(
            args.trace,
            log_format=args.log_format,
            fields=args.fields,
            sample=sample or 1,
            progress=advance,
            cacheable=args.cacheable,
            uncacheable=args.uncacheable,
            site_per_file=args.site_per_file,
        )
        _ = trace.contents
    return trace


def _choose_capacity(trace: Trace) -> tuple[str, float]:
    """Return a round capacity, and the share of it that an average object takes."""
    contents = trace.contents
    limit = max(_SHARE * contents.object_bytes / trace.reading.sample, 1)
    limit = round(float(f"{limit:.1g}"))
    least = max(contents.object_bytes, 1) / max(contents.objects, 1) / trace.reading.sample
    return str(Capacity(limit, contents.sizes)), least / limit


def _refuse_bytes(tree: Topology) -> None:
    if any(
        node.capacity.in_bytes and 0 < node.capacity.limit < math.inf
        for node in tree.nodes.values()
    ):
        raise InputError(
            "the trace has no sizes, so a capacity must count objects, as in --capacity 1000"
        )


def _warmup(text: str) -> float:
    if text.endswith("%"):
        return ranged(float, 0, 99)(text[:-1]) / 100
    return ranged(int, 0)(text)


def _overhead(text: str) -> int:
    try:
        size = parse_bytes(text)
    except InputError:
        return ranged(int, 0)(text)
    return ranged(int, 0)(str(size))
