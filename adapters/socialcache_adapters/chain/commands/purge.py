"""Remove URLs from every node and worker of a topology, from the top tier down.

  SOCIALCACHE_PURGE_TOKEN=... socialcache purge my.toml https://media.example.com/7.jpg

Delete the object at the origin first, or the next view brings it back. The token is the one that
the proxies were started with. The status is 0 only if every proxy confirmed every URL.
"""

import argparse
import os
import sys

from socialcache.errors import InputError
from socialcache.topology import load_topology

from ..purge import purge, split_url


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("topology", help="a TOML file with each node's listen address, 'paper' or 'line'")
    add("urls", metavar="URL", nargs="+", help="as viewers request it, without a token")
    add(
        "--prefix",
        action="store_true",
        help="remove all that start with each URL, from proxies started with --prefix-purge",
    )


def run(args: argparse.Namespace) -> int:
    topology = load_topology(args.topology)
    objects = list(map(split_url, args.urls))
    token = os.environ.get("SOCIALCACHE_PURGE_TOKEN", "").strip()
    if not (token and token.isascii() and token.isprintable()):
        raise InputError("set SOCIALCACHE_PURGE_TOKEN to the token that the proxies were given")
    complete = True
    for host, target in objects:
        outcomes = purge(topology, host, target, token, prefix=args.prefix)
        failures = {name: each.failure for name, each in outcomes.items() if each.failure}
        for name, cause in failures.items():
            print(f"socialcache: {name} was not purged: {cause}", file=sys.stderr)
        purged = len(outcomes) - len(failures)
        held = sum(each.held for each in outcomes.values())
        print(f"{host}{target}: purged from {purged} of {len(outcomes)} proxies; {held} held it")
        complete &= not failures
    if not complete:
        raise OSError("the purge is incomplete, and lower tiers may refill: run it again")
    return 0
