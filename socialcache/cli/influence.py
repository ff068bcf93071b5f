"""Write each user's influence as CSV, for an origin to look up when the user posts.

example:
  socialcache influence follows.txt --metric effective-size,pagerank --output influence.csv
"""

import argparse

from .. import sim
from ..graph import METRICS, influence
from ..sim.formats.columns import write_rows
from ..textfile import writing
from .inputs import add_graph_options, check_files, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("graph", metavar="GRAPH", help="edge list, where 'a b' means a follows b; - for stdin")
    add_graph_options(add, None)
    add(
        "--metric",
        type=_metrics,
        default=METRICS,
        metavar="NAME,...",
        help=f"the columns (default: {','.join(METRICS)})",
    )
    add("-o", "--output", default="-", metavar="FILE", help="default: standard output")


def run(args: argparse.Namespace) -> int:
    check_files([args.graph], [args.output])
    graph = sim.read_graph(args.graph, undirected=args.undirected)
    show([graph.graph["reading"]], aside=True)
    columns = [influence(graph, metric) for metric in args.metric]
    rows = ([user, *(f"{column[user]:.12g}" for column in columns)] for user in graph)
    with writing(args.output) as file:
        write_rows(file, ["user", *args.metric], rows)
    return 0


def _metrics(text: str) -> list[str]:
    names = [name.strip().lower() for name in text.split(",")]
    for name in names:
        if name not in METRICS:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(METRICS)}")
    return list(dict.fromkeys(names))
