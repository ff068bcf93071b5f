"""Run a topology on this machine: a proxy process for each node, over links with delay and rate.

  socialcache chain line --origin http://127.0.0.1:8000
  socialcache chain my.toml --origin http://127.0.0.1:8000 --policy lru

It prints each node's address, then 'ready', and runs until Ctrl-C or SIGTERM. If a node dies it
says so and exits with status 1; a worker may die while its node has another. To allow
'socialcache purge', set SOCIALCACHE_PURGE_TOKEN. A node with workers needs nginx.
"""

import argparse
import signal
import sys
from contextlib import ExitStack, suppress
from typing import NoReturn

from socialcache.capacity import parse_capacities
from socialcache.policies import table
from socialcache.topology import load_topology

from ...proxy.command import add_option
from ..launcher import Chain, ChainError
from ..origin import MediaStore, serving
from ..plan import flags, proxies

# These flags go to every proxy, and overrule the topology's keys.
_PROXY_OPTIONS = (
    "host",
    "minimize",
    "slice",
    "max_boost",
    "default_ttl",
    "ignore_query",
    "ignore_no_cache",
    "prefix_purge",
    "purge_upstream",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "topology",
        nargs="?",
        default="paper",
        help="a TOML file, 'paper' (5-3-1, the default) or 'line' (1-1-1)",
    )
    add(
        "--origin",
        metavar="URL",
        help="the server above the top tier (default: a throwaway that serves what is PUT to it)",
    )
    add(
        "--policy",
        metavar="NAME",
        default=table.DEFAULT,
        help=f"{', '.join(table.names(live=True))} (default: %(default)s)",
    )
    add(
        "--capacity",
        metavar="LIST",
        help="in place of the topology's, from the edge up, as in 64MB,1GB or 15,150 (objects);"
        " a tier left out is unlimited",
    )
    for name in _PROXY_OPTIONS:
        add_option(parser, name, with_default=False)
    add("--free-ports", action="store_true", help="use free ports in place of the topology's")


def run(args: argparse.Namespace) -> int:
    table.lookup(args.policy, live=True)
    topology = load_topology(args.topology)
    if args.capacity is not None:
        topology = topology.with_capacities(parse_capacities(args.capacity))
    options = flags((name, getattr(args, name)) for name in ("policy", *_PROXY_OPTIONS))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        origin = args.origin
        if origin is None:
            origin = stack.enter_context(serving(MediaStore().app))
        chain = stack.enter_context(Chain(topology, origin, options, free_ports=args.free_ports))
        _describe(chain, origin)
        _watch(chain)
    return 0


def _describe(chain: Chain, origin: str) -> None:
    width = max(map(len, chain.pids))
    for node in chain.topology.nodes.values():
        for name, address in {node.name: node.listen, **proxies(node)}.items():
            role = (
                f"{node.capacity} from {node.parent or origin}" if name == node.name else "worker"
            )
            print(f"{name:{width}}  http://{address}  pid {chain.pids[name]}  {role}")
    print(f"ready; logs are in {chain.folder} until it stops", flush=True)


def _watch(chain: Chain) -> NoReturn:
    alive = [set(proxies(node)) for node in chain.topology.nodes.values()]
    while True:
        if death := chain.next_death():
            siblings = next((names for names in alive if death.name in names), set())
            siblings.discard(death.name)
            if not siblings:
                raise ChainError(death.message)
            print(f"socialcache: {death.message}; its other workers carry on", file=sys.stderr)
