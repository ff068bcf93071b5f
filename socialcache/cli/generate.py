"""Write a generated workload as a CSV trace. The same seed gives the same trace.

example:
  socialcache generate socialcache --output trace.csv --save-graph follows.csv
  socialcache simulate trace.csv --graph follows.csv
"""

import argparse
from collections.abc import Callable, Collection, Iterable, Sequence
from inspect import signature
from typing import Any, NamedTuple

from .. import sim
from ..errors import InputError
from ..sim.formats.edges import write_graph
from ..sim.formats.users import write_communities
from ..sim.workloads import people, video
from ..textfile import writing
from .inputs import add_graph_options, check_files, ranged, show, tidy_on_sigterm

_SHARE = ranged(float, 0, 1)


class _Workload(NamedTuple):
    make: Callable[..., Iterable[sim.Request]]
    summary: str
    options: dict[str, tuple[Callable[[str], Any], str]]
    """For each of its own arguments, the type and the help."""
    users: int = people.USERS
    """The size of its built-in graph."""


_WORKLOADS = {
    "socialcache": _Workload(
        sim.socialcache_workload, "users view the latest posts of those they follow", {}
    ),
    "video": _Workload(
        video.video_workload,
        "a feed of images and clips, whose viewers leave early and sometimes seek",
        {
            "clips": (_SHARE, "share of the posts that are videos"),
            "seek": (_SHARE, "chance that a viewer jumps ahead instead of leaving"),
            "bitrate": (ranged(int, 1, 10**10), "of the videos, in bits a second"),
        },
        video.USERS,
    ),
    "lru-social": _Workload(
        sim.lru_social_workload,
        "Zipf requests, merged with social bursts",
        {
            "contents": (ranged(int, 1, 10**7), "objects"),
            "social": (_SHARE, "share of the requests that come in bursts"),
            "gap": (ranged(int, 1), "mean requests between those of a burst"),
        },
    ),
    "geo": _Workload(
        sim.geo_workload,
        "each follower may view a post, and pass it on",
        {
            "view": (_SHARE, "chance that a follower views a post"),
            "reshare": (_SHARE, "chance that a viewer posts it again"),
        },
    ),
    "bingo": _Workload(
        sim.bingo_workload,
        "every member of a community asks for the files that it is sent",
        {
            "batch": (ranged(int, 1, 10**5), "requests that are interleaved"),
            "noise": (_SHARE, "share of the requests that come from no community"),
            "exponent": (ranged(float, 0, 1.5), "of the files' Zipf popularity"),
        },
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    workloads = parser.add_subparsers(title="workloads", metavar="WORKLOAD", required=True)
    for name, workload in _WORKLOADS.items():
        command = workloads.add_parser(name, help=workload.summary, description=workload.summary)
        command.set_defaults(workload=name, places=None, communities=None, save_communities=None)
        add, parameters = command.add_argument, signature(workload.make).parameters
        add("-o", "--output", default="-", metavar="FILE", help="default: standard output")
        numbers = {"requests": (ranged(int, 1), "rows"), "seed": (int, "of the random draws")}
        for option, (kind, about) in (numbers | workload.options).items():
            default = parameters[option].default
            add(f"--{option}", type=kind, default=default, metavar="N", help=f"{about} ({default})")
        if name == "bingo":
            add_graph_options(add, "its communities are found by Louvain's method")
            add("--communities", metavar="FILE", help="CSV of community and user, in place of that")
            add("--save-communities", metavar="FILE", help="also write them, for simulate")
            command.set_defaults(save_graph=None)
            continue
        add_graph_options(add, "default: a built-in graph")
        add(
            "--users",
            type=ranged(int, 2, 10**6),
            default=workload.users,
            metavar="N",
            help=f"of the built-in graph ({workload.users})",
        )
        add("--save-graph", metavar="FILE", help="also write the graph, for simulate")
        if "places" in parameters:
            add("--places", metavar="FILE", help="CSV of user, lat and lon (default: drawn)")


@tidy_on_sigterm()
def run(args: argparse.Namespace) -> int:
    outputs = [args.output, args.save_graph, args.save_communities]
    check_files([args.graph, args.places, args.communities], outputs)
    workload = _WORKLOADS[args.workload]
    options = {option: getattr(args, option) for option in workload.options}
    if args.places:
        options["places"] = sim.read_places(args.places)
    audience: Any = _communities(args) if args.workload == "bingo" else _graph(args)
    for path, write in ((args.save_graph, write_graph), (args.save_communities, write_communities)):
        if path:
            with writing(path) as file:
                write(audience, file)
    with writing(args.output) as file:
        sim.write_trace(workload.make(audience, args.requests, args.seed, **options), file)
    return 0


def _graph(args: argparse.Namespace) -> Any:
    if not args.graph:
        return sim.builtin_graph(args.users, args.seed)
    graph = sim.read_graph(args.graph, undirected=args.undirected)
    show([graph.graph["reading"]], aside=True)
    return graph


def _communities(args: argparse.Namespace) -> Sequence[Collection[str]]:
    if args.communities and args.graph:
        raise InputError("give --communities or --graph, not both")
    if args.communities:
        return sim.read_communities(args.communities)
    if not args.graph:
        return sim.bingo_communities(seed=args.seed)
    import networkx as nx

    # Louvain's method walks sets, and only those of integers have one order in every process.
    graph = _graph(args)
    users, numbered = list(graph), nx.convert_node_labels_to_integers(graph).to_undirected()
    found = nx.community.louvain_communities(numbered, seed=args.seed)
    return [[users[number] for number in members] for members in found]
