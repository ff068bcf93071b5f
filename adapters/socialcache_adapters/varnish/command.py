"""Decide what stays in Varnish's cache.

It follows Varnish's shared-memory log, and purges what a policy evicts.
Varnish does all the HTTP, and serves whether or not this runs.

Set SOCIALCACHE_PURGE_TOKEN to a secret. Print the VCL, and start Varnish with more storage than
the capacity:

  socialcache varnish --print-config --upstream http://127.0.0.1:3000 > /etc/varnish/default.vcl

Then run, as a user in the group varnish:

  socialcache varnish --workdir /var/lib/varnish/varnishd --listen 127.0.0.1:6081 --capacity 240MB

With --dry-run it needs no token and no --listen, and works with any VCL.
"""

import argparse
from pathlib import Path

from socialcache.address import parse_address
from socialcache.errors import InputError

from ..sidecar import command as sidecar
from ..sidecar.host import Warnings
from . import config
from .host import Varnish
from .purger import Purger, required_token

_STATE = Path("/var/lib/varnish")  # Where varnishd puts an -n that is not absolute.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--workdir", metavar="DIR", help="varnishd's -n")
    add("--listen", metavar="HOST:PORT", help="where Varnish listens, which is where purges go")
    sidecar.add_arguments(parser, "Varnish")


def run(args: argparse.Namespace) -> int:
    if args.print_config:
        print(config.render(sidecar.upstream(args), required_token(), inner=args.inner), end="")
        return 0
    sidecar.refuse(args)
    settings = sidecar.settings(args)
    if args.workdir is None:
        raise InputError("--workdir is required: give varnishd's -n")
    workdir = _STATE / args.workdir
    if not workdir.is_dir():
        raise InputError(f"{workdir} is not a folder: give --workdir varnishd's -n, and start that")
    purger = None
    if not args.dry_run:
        if args.listen is None:
            raise InputError("--listen is required: give the HOST:PORT on which Varnish listens")
        purger = Purger(parse_address(args.listen), required_token())
    return sidecar.serve(Varnish(settings, Warnings(sidecar.report), str(workdir), purger), args)
