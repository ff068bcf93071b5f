"""The command line. Each subcommand is a module with ``add_arguments`` and ``run``.

The modules are found through the entry points ``socialcache.commands``, so that a host's command
lives with its host. The first line of a module's docstring is its summary.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points
from typing import NoReturn

from .. import __version__
from ..core import compiled
from ..errors import InputError

# The top-level modules that each extra brings.
_EXTRAS = dict.fromkeys(["h11", "mitmproxy", "prometheus_client"], "proxy")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit status. A mistake prints one line."""
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
        status: int = args.run(args)
        sys.stdout.flush()
        return status
    except InputError as error:
        return _fail(str(error), 2)
    except ModuleNotFoundError as error:
        extra = _EXTRAS.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        return _fail(f"this needs the [{extra}] extra: in a clone, pip install '.[{extra}]'", 2)
    except BrokenPipeError:
        # Python would otherwise complain again as it flushes standard output on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except KeyboardInterrupt:
        return 130


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="socialcache",
        description="Cache policies that use what a social network knows to move fewer bytes.",
    )
    build = "compiled" if compiled.AVAILABLE else "plain Python"
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__} ({build})")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    known = {each.name: each for each in entry_points(group="socialcache.commands")}
    # Loading every command is slow, so only the general help and its errors do.
    for name in [word for word in argv[:1] if word in known] or sorted(known):
        module = known[name].load()
        command = commands.add_parser(
            name,
            help=module.__doc__.partition("\n")[0] if module.__doc__ else None,
            description=module.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    for name, value in vars(args).items():
        if value == "":  # As from a shell variable that is not set.
            raise InputError(f"the value of {name.replace('_', '-')} is empty")
    return args


def _fail(message: str, status: int) -> int:
    # The message may quote a user's file, which must not add lines or drive the terminal.
    line = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in message)
    print(f"socialcache: error: {line}", file=sys.stderr)
    return status
