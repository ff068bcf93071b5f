"""Decide what stays in nginx's proxy_cache.

It follows nginx's log, and deletes the files that a policy evicts.
nginx does all the HTTP, and serves whether or not this runs.

To see what it would save, add the lines that the first command prints to your configuration:

  socialcache nginx --dry-run --print-config
  socialcache nginx --dry-run --capacity 10GB

To switch it on, print nginx's side and load it:

  socialcache nginx --cache /var/cache/socialcache --capacity 10GB \\
      --print-config --upstream http://127.0.0.1:3000 > /etc/nginx/conf.d/socialcache.conf
  nginx -s reload && nginx -s reopen

Then run, as the user of nginx's workers:

  socialcache nginx --cache /var/cache/socialcache --capacity 10GB
"""

import argparse
from pathlib import Path

from socialcache.address import parse_address
from socialcache.errors import InputError
from socialcache.options import parse_slice

from ..sidecar import command as sidecar
from ..sidecar.host import Warnings
from . import config
from .dry_run import DryRun
from .folder import Folder, parse_levels
from .host import Nginx
from .log import Log
from .purge import parse_target, purge


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cache", type=Path, metavar="DIR", help="nginx's proxy_cache_path")
    add(
        "--log",
        type=Path,
        default="/var/log/nginx/socialcache.log",
        metavar="FILE",
        help="where nginx reports requests; emptied as it is read (default: %(default)s)",
    )
    add("--levels", default="1:2", help="nginx's levels=, or none (default: %(default)s)")
    add("--purge", metavar="URL", help="delete a URL's files, and exit; a final * makes a prefix")

    add = sidecar.add_arguments(parser, "nginx").add_argument
    add(
        "--listen",
        default="127.0.0.1:8080",
        metavar="HOST:PORT",
        help="where nginx listens (default: %(default)s)",
    )
    add("--slice", metavar="SIZE", help="cache objects in slices of this size, as in 1MiB")
    add(
        "--backstop",
        metavar="SIZE",
        help="nginx's own max_size, which also counts the files that were deleted"
        " (default: none, so nginx evicts only when the disk is nearly full)",
    )


def run(args: argparse.Namespace) -> int:
    if args.print_config:
        print(_configuration(args), end="")
        return 0
    sidecar.refuse(args, "backstop", "slice")
    warn = Warnings(sidecar.report)
    if args.dry_run:
        if args.purge:
            raise InputError("--purge deletes files, so it does not go with --dry-run")
        folder = _folder(args, warn) if args.cache else None
        dry_run = DryRun(sidecar.settings(args), warn, Log(args.log, warn), folder)
        return sidecar.serve(dry_run, args)
    folder = _folder(args, warn)
    folder.check()
    if args.purge:
        removed = purge(folder, parse_target(args.purge))
        print(f"Purged {sum(name is not None for name in removed)}.")
        return 0
    return sidecar.serve(Nginx(sidecar.settings(args), warn, Log(args.log, warn), folder), args)


def _folder(args: argparse.Namespace, warn: Warnings) -> Folder:
    return Folder(_cache(args), parse_levels(args.levels), warn)


def _cache(args: argparse.Namespace) -> Path:
    if args.cache is None:
        raise InputError("--cache is required: give the folder of nginx's proxy_cache_path")
    return Path(args.cache)


def _configuration(args: argparse.Namespace) -> str:
    slice_size = parse_slice(args.slice or "off")
    if args.dry_run and not args.upstream:
        return config.log_lines(args.log, slice_size)
    capacity = int(sidecar.settings(args).capacity)
    backstop = sidecar.size(args.backstop) if args.backstop else None
    if args.dry_run:  # nginx must do its own evicting.
        backstop = backstop or capacity
    if backstop and backstop < capacity:
        raise InputError("--backstop is below --capacity, so nginx would do all the evicting")
    return config.render(
        folder=_cache(args),
        levels=parse_levels(args.levels),
        log=args.log,
        capacity=capacity,
        backstop=backstop,
        slice_size=slice_size,
        upstream=sidecar.upstream(args),
        listen=parse_address(args.listen),
        inner=args.inner,
    )
