"""Write the configuration that deploys a topology whose nodes have several workers.

  socialcache shards my.toml --node london > /etc/nginx/conf.d/socialcache.conf
  socialcache shards my.toml --origin http://10.0.0.9:8000 --units units/

It prints, for nginx's http block, a server for each node with workers, which sends each URL to one
of them by consistent hash. With --units it also writes a systemd unit for each proxy.
"""

import argparse
from pathlib import Path

from socialcache.address import parse_upstream
from socialcache.errors import InputError
from socialcache.policies import table
from socialcache.topology import load_topology

from .. import plan, shards


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("topology", help="a TOML file, in which a node has, for example, workers = 4")
    add("--node", metavar="NAME", help="only this node (default: all)")
    add("--units", metavar="DIR", type=Path, help="write socialcache-NAME.service files here")
    add("--origin", metavar="URL", help="the server above the top tier, for --units")
    add(
        "--policy",
        metavar="NAME",
        default=table.DEFAULT,
        help="the proxies' policy, for --units (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    topology = load_topology(args.topology)
    nodes = [node for node in topology.nodes.values() if args.node in (None, node.name)]
    if not nodes:
        raise InputError(f"unknown node {args.node!r}: choose from {', '.join(topology.nodes)}")
    servers = [shards.nginx_server(node) for node in nodes if node.workers]
    if (args.units is None) != (args.origin is None):
        raise InputError("--units and --origin go together")
    if args.units is not None:
        table.lookup(args.policy, live=True)
        origin, path = parse_upstream(args.origin)
        options = ["--policy", args.policy.strip()]
        commands: dict[str, list[str]] = {}
        for node in nodes:
            upstream = plan.upstream_of(topology, node, origin)
            commands |= plan.commands(topology, node, upstream, options, path)
        args.units.mkdir(parents=True, exist_ok=True)
        for name, command in commands.items():
            unit = shards.systemd_unit(name, command)
            (args.units / f"socialcache-{name}.service").write_text(unit)
    elif not servers:
        raise InputError(f"{args.node or args.topology} has no workers: add, say, workers = 4")
    print(*servers, sep="\n", end="")
    return 0
