"""Decide what stays in Varnish's cache.

It follows Varnish's shared-memory log, and removes what a policy evicts.
Varnish does all the HTTP, and serves whether or not this runs. Run it in the group varnish.

To see what it would save, under any VCL:

  socialcache varnish --workdir /var/lib/varnish/varnishd --dry-run

To switch it on, set SOCIALCACHE_PURGE_TOKEN to a secret, and include these lines in your VCL,
before any sub of your own. They need varnish-modules.

  socialcache varnish --print-config > /etc/varnish/socialcache.vcl

Then run:

  socialcache varnish --workdir /var/lib/varnish/varnishd --listen 127.0.0.1:6081
"""

import argparse
from contextlib import closing
from pathlib import Path

from socialcache.address import parse_address
from socialcache.errors import InputError

from ..sidecar import command as sidecar
from ..sidecar.control import purge_running
from ..sidecar.host import Warnings
from ..sidecar.target import parse_target
from . import config
from .follower import Follower
from .host import Varnish
from .purger import Purger, required_token
from .storage import read_storage

_STATE = Path("/var/lib/varnish")  # Where Debian's varnishd puts an -n that is not absolute.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--workdir", metavar="DIR", help="varnishd's -n")
    add("--listen", metavar="HOST:PORT", help="where Varnish listens, which is where purges go")
    add("--purge", metavar="URL", help="remove a URL, and exit; a final * makes a prefix")
    sidecar.add_arguments(parser, "Varnish")


def run(args: argparse.Namespace) -> int:
    if args.print_config:
        print(_configuration(args), end="")
        return 0
    sidecar.refuse(args)
    if args.purge:
        return _purge(args)
    workdir, warn = _workdir(args), Warnings(sidecar.report)
    limit = sidecar.size(args.capacity) if args.capacity else None
    storage = read_storage(str(workdir))
    if storage and not (storage.size or limit):
        raise InputError("Varnish's storage has no limit, so give --capacity, as in 10GB")
    settings = sidecar.settings(args, capacity=1)  # Varnish's counters will tell, once it runs.
    if args.dry_run:
        return sidecar.serve(Follower(settings, warn, str(workdir), limit), args)
    return sidecar.serve(Varnish(settings, warn, str(workdir), limit, _purger(args)), args, workdir)


def _configuration(args: argparse.Namespace) -> str:
    if args.upstream:
        return config.whole(sidecar.upstream(args), required_token(), inner=args.inner)
    return config.lines(required_token(), inner=args.inner)


def _purge(args: argparse.Namespace) -> int:
    if args.dry_run:
        raise InputError("--purge removes objects, so it does not go with --dry-run")
    target = parse_target(args.purge)
    count = purge_running(_workdir(args), args.purge) if args.workdir or not args.listen else None
    if count is not None:
        print(f"Purged {count}.")
        return 0
    with closing(_purger(args)) as purger:
        purger.purge(target)
    print("Purged.")
    sidecar.report("warning: with no running process, a fetch that awaits its headers is missed")
    return 0


def _workdir(args: argparse.Namespace) -> Path:
    if args.workdir is None:
        raise InputError("--workdir is required: give varnishd's -n")
    workdir = Path(_STATE, args.workdir)
    if not workdir.is_dir():
        raise InputError(f"{workdir} is not a folder: give --workdir varnishd's -n, and start that")
    return workdir.resolve()


def _purger(args: argparse.Namespace) -> Purger:
    if args.listen is None:
        raise InputError("--listen is required: give the HOST:PORT on which Varnish listens")
    return Purger(parse_address(args.listen), required_token())
