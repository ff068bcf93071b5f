"""The caches in nginx's own configuration, and the locations that use them."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import crossplane  # type: ignore[import-untyped]

from socialcache.errors import InputError

_MODULES = ("proxy", "fastcgi", "uwsgi", "scgi")
_MAIN_FILE = re.compile(r"configuration file (.+?)(?::$| syntax is ok| test failed)", re.MULTILINE)
_MASTER = "nginx: master process"
_TABLES = ("map", "geo", "split_clients")
_PATIENCE = 60
_SLACK = 1.0  # For the coarse clock of files.


class Directive(NamedTuple):
    """One directive, with its block if it has one."""

    name: str
    args: list[str]
    file: str
    line: int
    block: list["Directive"]

    @property
    def where(self) -> str:
        """Its file and line."""
        return f"{self.file}:{self.line}"

    def descendants(self) -> Iterator["Directive"]:
        """Yield all that its block holds, at any depth."""
        for directive in self.block:
            yield directive
            yield from directive.descendants()


class Place(NamedTuple):
    """A location that passes requests upstream."""

    module: str
    """``proxy``, ``fastcgi`` or the like."""
    server: Directive
    location: Directive
    settings: dict[str, Directive]
    """The directives that hold there, by name."""

    def setting(self, suffix: str) -> str | None:
        """Return a directive's first argument: for ``pass``, that of ``proxy_pass`` or the like."""
        directive = self.settings.get(f"{self.module}_{suffix}")
        return directive.args[0] if directive and directive.args else None


class Source(NamedTuple):
    """A main configuration file, and the prefix from which nginx reads relative paths."""

    file: Path
    prefix: Path


class Zone(NamedTuple):
    """A ``proxy_cache_path`` or the like."""

    name: str
    folder: Path
    directive: Directive
    options: dict[str, str]
    places: list[Place]
    servers: list[Directive]
    """All of the configuration's, whether or not they use the zone."""
    tables: list[Directive]
    """Its ``map`` blocks, and the like."""
    source: Source
    files: set[str]
    """The configuration's files and their directories."""
    read_at: float
    unread: str
    """Why some of it could not be read, if so."""

    def reread(self) -> "Zone | None":
        """Return the zone as the configuration now has it, or None if it surely has it no more."""
        with suppress(OSError):
            if all(os.stat(file).st_ctime < self.read_at - _SLACK for file in self.files):
                return self
        try:
            zones, unread = _read(self.source)
        except InputError:
            return self
        return next((zone for zone in zones if zone.holds(self.folder)), self if unread else None)

    def holds(self, folder: Path) -> bool:
        """Say whether this is the zone of a folder."""
        return os.path.realpath(self.folder) == os.path.realpath(folder)


def only(file: Path | None) -> Zone:
    """Return the one zone in a configuration, by default nginx's own, or list them in an error."""
    source = _source(file)
    zones, unread = _read(source)
    if unread:
        raise InputError(unread)
    if len(zones) == 1:
        return zones[0]
    if not zones:
        raise InputError(f"{source.file} has no proxy_cache_path or the like: see --help")
    choices = "; ".join(f"--cache {zone.folder} for {zone.name}" for zone in zones)
    raise InputError(f"nginx has {len(zones)} caches, so choose one: {choices}")


def of_folder(folder: Path, file: Path | None) -> Zone | None:
    """Return a folder's zone in a configuration, by default that of a running nginx."""
    if file is not None:
        for zone in read(_source(file)):
            if zone.holds(folder):
                return zone
        raise InputError(f"{file} has no cache in {folder}")
    for source in _likely_sources(folder):
        with suppress(InputError):
            for zone in read(source):
                if zone.holds(folder):
                    return zone
    return None


def of_log(log: Path) -> Zone | None:
    """Return the zone whose requests go to a log, which is all that earlier dry runs named."""
    for source in _likely_sources(log) if log.exists() else ():
        with suppress(InputError):
            for zone in read(source):
                if any(_logs_to(place, log, source.prefix) for place in zone.places):
                    return zone
    return None


def read(source: Source) -> list[Zone]:
    """Return a configuration's zones, but for any include that cannot be read."""
    return _read(source)[0]


def _read(source: Source) -> tuple[list[Zone], str]:
    now = time.time()
    try:
        payload = crossplane.parse(
            str(source.file), combine=True, check_ctx=False, check_args=False
        )
    except RecursionError:
        raise InputError(f"cannot read {source.file}: it includes itself") from None
    unread = "".join(f"cannot read {source.file}: {e['error']}" for e in payload["errors"][:1])
    if unread and not payload["config"][0]["parsed"]:
        raise InputError(unread)
    main = Directive("", [], str(source.file), 1, _directives(payload["config"][0]["parsed"]))
    files = {directive.file for directive in main.descendants()} | {main.file}
    files |= set(map(os.path.dirname, files))
    zones, places = [], list(_places(main, main, main, {}))
    servers = [each for each in main.descendants() if each.name == "server" and each.block]
    tables = [each for each in main.descendants() if each.name in _TABLES]
    for directive in main.descendants():
        module = directive.name.removesuffix("_cache_path")
        if module in _MODULES and directive.args:
            options = dict(arg.partition("=")[::2] for arg in directive.args[1:])
            name = options.get("keys_zone", "").partition(":")[0]
            own = [place for place in places if _uses(place, module, name)]
            folder = source.prefix / directive.args[0]
            common = servers, tables, source, files, now, unread
            zones.append(Zone(name, folder, directive, options, own, *common))
    return zones, unread


def _directives(statements: list[dict[str, Any]]) -> list[Directive]:
    return [
        Directive(s["directive"], s["args"], s["file"], s["line"], _directives(s.get("block", [])))
        for s in statements
    ]


def _places(
    block: Directive, server: Directive, location: Directive, inherited: dict[str, Directive]
) -> Iterator[Place]:
    server = block if block.name == "server" else server
    location = block if block.name == "location" else location
    own = {directive.name: directive for directive in block.block}
    settings = inherited | own
    for module in _MODULES:
        if f"{module}_pass" in own:
            yield Place(module, server, location, settings)
    for directive in block.block:
        if directive.block:
            yield from _places(directive, server, location, settings)


def _uses(place: Place, module: str, zone: str) -> bool:
    cache = place.setting("cache") or ""
    return place.module == module and (cache == zone or "$" in cache)


def _logs_to(place: Place, log: Path, prefix: Path) -> bool:
    nearby = [*place.location.block, *place.server.block, *place.settings.values()]
    logs = (prefix / each.args[0] for each in nearby if each.name == "access_log" and each.args)
    return os.path.realpath(log) in map(os.path.realpath, logs)


def _source(file: Path | None) -> Source:
    """Return a given configuration, or the one that the command ``nginx`` would load."""
    if file is None:
        # The test fails for a user who may not open the logs, but it still names the file.
        said = _ask_nginx("-T")
        if not (match := _MAIN_FILE.search(said)):
            cause = said.strip().partition("\n")[0] or "it printed nothing"
            raise InputError(f"'nginx -T' gave no configuration ({cause}): give --nginx-conf")
        file = Path(match[1])
    file = file.absolute()
    running = (source for source in _running({0, os.geteuid()}) if source.file == file)
    return next(running, None) or Source(file, _default_prefix())


def _likely_sources(folder: Path) -> Iterator[Source]:
    users = {0, os.geteuid()}
    with suppress(OSError):
        users.add(folder.stat().st_uid)
    yield from _running(users)
    with suppress(InputError):
        yield _source(None)


def _running(users: set[int]) -> Iterator[Source]:
    """Yield the configuration of each nginx that one of these users has started with -c."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            title = os.fsdecode((process / "cmdline").read_bytes()).rstrip("\0 ")
            if title.startswith(_MASTER) and process.stat().st_uid in users:
                flags = dict(re.findall(r" -([cp]) ?(.+?)(?= -[a-zA-Z]|$)", title))
                if "c" in flags:
                    prefix = Path(flags["p"]) if "p" in flags else _default_prefix()
                    if not prefix.is_absolute():
                        prefix = (process / "cwd").resolve() / prefix
                    yield Source(prefix / flags["c"], prefix)


def _default_prefix() -> Path:
    match = re.search(r"--prefix=(\S+)", _ask_nginx("-V"))
    return Path(match[1] if match else "/usr/local/nginx")


def _ask_nginx(flag: str) -> str:
    """Return what nginx prints, or else why it could not be run."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    command = [shutil.which("nginx", path=path) or "nginx", flag]
    try:
        done = subprocess.run(command, capture_output=True, timeout=_PATIENCE, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    return os.fsdecode(done.stderr + done.stdout)
