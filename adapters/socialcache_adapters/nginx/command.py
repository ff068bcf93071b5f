"""Decide what stays in one of nginx's caches.

It watches the cache's folder, and deletes the files that a policy evicts.
nginx does all the HTTP, and serves whether or not this runs.

To see what it would save, with no change to nginx:

  socialcache nginx --dry-run

To switch it on, make the change that this prints, and run the command that it ends with:

  socialcache nginx --print-config

If nginx has no cache yet, this prints one:

  socialcache nginx --cache /var/cache/socialcache --capacity 10GB \\
      --print-config --upstream http://127.0.0.1:3000 > /etc/nginx/conf.d/socialcache.conf
"""

import argparse
import sys
from pathlib import Path

from socialcache.address import parse_address
from socialcache.capacity import Capacity
from socialcache.errors import InputError
from socialcache.options import parse_slice

from ..sidecar import command as sidecar
from ..sidecar.control import purge_running
from ..sidecar.evictor import Settings
from ..sidecar.host import Warnings
from ..sidecar.target import parse_target
from . import advice, config, log, zones
from .folder import Folder
from .purge import Purge, purge_folder
from .volume import Volume
from .zones import Zone


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--cache",
        type=Path,
        metavar="DIR",
        help="the folder of a proxy_cache_path or the like (default: nginx's only one)",
    )
    add(
        "--nginx-conf",
        type=Path,
        metavar="FILE",
        help="nginx's main configuration file (default: ask nginx)",
    )
    add("--purge", metavar="URL", help="delete a URL's files, and exit; a final * makes a prefix")
    add(
        "--log",
        type=Path,
        metavar="FILE",
        help="the log of --trace-time or of an older printed configuration, which is kept empty"
        f" (default: {log.DEFAULT})",
    )

    add = sidecar.add_arguments(parser, "nginx").add_argument
    add(
        "--listen",
        default="127.0.0.1:8080",
        metavar="HOST:PORT",
        help="where nginx listens (default: %(default)s)",
    )
    add("--levels", default="1:2", help="nginx's levels=, or none (default: %(default)s)")
    add("--slice", metavar="SIZE", help="cache objects in slices of this size, as in 1MiB")
    add(
        "--backstop",
        metavar="SIZE",
        help="nginx's own max_size, which also counts the files that were deleted"
        " (default: none, so nginx evicts only when the disk is nearly full)",
    )


def run(args: argparse.Namespace) -> int:
    levels, warn = config.parse_levels(args.levels), Warnings(sidecar.report)
    if args.print_config:
        print(_configuration(args, levels, warn) if args.upstream else _advice(args, warn), end="")
        return 0
    sidecar.refuse(args, "backstop", "slice")
    if sys.platform != "linux":
        raise InputError("this needs Linux, to watch nginx's folder")
    return _purge(args, warn) if args.purge else _serve(args, warn)


def _serve(args: argparse.Namespace, warn: Warnings) -> int:
    from .dry_run import DryRun  # These import inotify, which only Linux has.
    from .host import Nginx

    path, zone = _cache(args)
    settings, folder = _settings(args, zone), Folder(path, warn)
    folder.check(deleting=not args.dry_run)
    if args.capacity is None and not args.dry_run:
        raise InputError("nginx's max_size would override the policy: see --print-config")
    log_path = args.log or log.DEFAULT
    if args.trace_time and not log_path.exists():
        raise InputError(f"{log_path} does not exist: print the configuration with --trace-time")
    if args.trace_time or (args.log and log_path.exists()):
        log.drain(log_path)
    kind = DryRun if args.dry_run else Nginx
    return sidecar.serve(kind(settings, warn, folder, zone, log_path), args, path)


def _purge(args: argparse.Namespace, warn: Warnings) -> int:
    if args.dry_run:
        raise InputError("--purge deletes files, so it does not go with --dry-run")
    target, path = parse_target(args.purge), args.cache or zones.only(args.nginx_conf).folder
    removed = purge_running(path, args.purge)
    if removed is None:
        folder, zone = Folder(path, warn), zones.of_folder(path, args.nginx_conf)
        folder.check(deleting=True)
        removed = sum(purge_folder(folder, Purge(target, zone), zone))
        sidecar.report("no process follows this cache, so a fetch in flight may still be stored")
    print(f"Purged {removed}.")
    return 0


def _cache(args: argparse.Namespace) -> tuple[Path, Zone | None]:
    if args.cache:
        return args.cache, zones.of_folder(args.cache, args.nginx_conf)
    logged = zones.of_log(args.log or log.DEFAULT) if args.dry_run and not args.nginx_conf else None
    zone = logged or zones.only(args.nginx_conf)
    return zone.folder, zone


def _settings(args: argparse.Namespace, zone: Zone | None) -> Settings:
    return sidecar.settings(args, advice.max_size(zone) if zone else None)


def _advice(args: argparse.Namespace, warn: Warnings) -> str:
    if args.dry_run:
        return "# A dry run needs no change to nginx's configuration.\n"
    if args.slice or args.inner:
        raise InputError("--slice and --inner belong to a whole configuration: add --upstream")
    path, zone = _cache(args)
    if zone is None:
        raise InputError(f"no nginx caches in {path}, so --print-config needs --upstream")
    capacity = int(_settings(args, zone).capacity)
    return advice.render(zone, capacity, _usage(path, capacity, warn), _backstop(args, capacity))


def _configuration(args: argparse.Namespace, levels: tuple[int, ...], warn: Warnings) -> str:
    if args.cache is None:
        raise InputError("--cache is required: give the folder for nginx's proxy_cache_path")
    capacity = int(sidecar.settings(args).capacity)
    _, used = _usage(args.cache, capacity, warn)
    return config.render(
        folder=args.cache,
        levels=levels,
        log=args.log or (log.DEFAULT if args.trace_time else None),
        capacity=capacity,
        min_free=Volume.of(args.cache).min_free(capacity - used),
        # In a dry run nginx must do its own evicting.
        backstop=_backstop(args, capacity) or (capacity if args.dry_run else None),
        slice_size=parse_slice(args.slice or "off"),
        upstream=sidecar.upstream(args),
        listen=parse_address(args.listen),
        inner=args.inner,
    )


def _backstop(args: argparse.Namespace, capacity: int) -> int | None:
    backstop = sidecar.size(args.backstop) if args.backstop else None
    if backstop and backstop < capacity:
        raise InputError("--backstop is below --capacity, so nginx would do all the evicting")
    return backstop


def _usage(path: Path, capacity: int, warn: Warnings) -> advice.Usage:
    files, used = Folder(path, warn).usage()
    if (room := Volume.of(path).free + used) <= capacity:
        warn("the capacity does not fit", f"the disk has room for {Capacity(room, True)}")
    return files, used
