"""Run a topology on this machine: a process for each proxy, joined by shaped links."""

import errno
import json
import math
import os
import queue
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import IO, NamedTuple, Self

from socialcache.address import Address, Upstream, parse_upstream
from socialcache.errors import InputError
from socialcache.topology import Node, Topology

from . import plan, shards
from .link import Link

_START_TIMEOUT = 120.0
_ANY_PORT = Address("127.0.0.1", 0)


class ChainError(OSError):
    """A chain could not start, or broke."""


class Death(NamedTuple):
    """A process that ended unasked, and a line that says how."""

    name: str
    message: str


class Chain:
    """A context manager that starts a topology on entry and leaves no process behind.

    ``options`` go to each ``socialcache proxy``. A node with no address, or every node under
    ``free_ports``, gets a free loopback port; once entered, ``topology`` has the addresses in use,
    ``pids`` the processes by name, and ``folder`` their logs. With ``admin``, ``admins`` has
    the address of each proxy's metrics.
    """

    def __init__(
        self,
        topology: Topology,
        origin: str,
        options: Sequence[str] = (),
        *,
        free_ports: bool = False,
        admin: bool = False,
    ) -> None:
        if find_spec("mitmproxy") is None:
            raise ModuleNotFoundError(name="mitmproxy")
        if not hasattr(os, "fork"):
            raise InputError("a chain needs a system with fork, such as Linux: on Windows, use WSL")
        self.topology = topology
        self.pids: dict[str, int] = {}
        self.admins: dict[str, Address] = {}
        self._admin = admin
        self._origin, self._path = parse_upstream(origin)
        self._options = options
        self._free_ports = free_ports
        self._deaths: queue.SimpleQueue[Death] = queue.SimpleQueue()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        try:
            self.topology = Topology(map(self._place, self.topology.nodes.values()))
            self.folder = Path(tempfile.mkdtemp(prefix="socialcache-"))
            self._stack.callback(shutil.rmtree, self.folder, ignore_errors=True)
            commands: dict[str, list[str]] = {}
            for node in self.topology.nodes.values():
                uplink = self._uplink(node)
                commands |= plan.commands(self.topology, node, uplink, self._options, self._path)
                for name in plan.proxies(node) if self._admin else ():
                    self.admins[name] = self._reserve(node, _ANY_PORT)
                    commands[name] += ["--admin", str(self.admins[name])]
                if node.workers:
                    commands[node.name] = self._nginx(node)
            self._start(commands)
            self._wait_until_ready(len(commands))
        except BaseException:
            self._stack.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def next_death(self, timeout: float | None = None) -> Death | None:
        """Wait for a process to die, or return None after ``timeout`` seconds."""
        try:
            return self._deaths.get(timeout=timeout)
        except queue.Empty:
            return None

    def _place(self, node: Node) -> Node:
        listen, *workers = (
            self._reserve(node, address if address and not self._free_ports else _ANY_PORT)
            for address in (node.listen, *node.workers)
        )
        return replace(node, listen=listen, workers=tuple(workers))

    def _reserve(self, node: Node, address: Address) -> Address:
        holder = socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET)
        self._stack.enter_context(holder)
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            holder.bind(address)
        except OSError as error:
            cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise ChainError(f"node {node.name} cannot listen on {address}: {cause}") from None
        port = holder.getsockname()[1]
        # Linux lets the node listen on a port that we hold, and meanwhile gives it to nobody else.
        if sys.platform != "linux":
            holder.close()
        return Address(address.host, port)

    def _uplink(self, node: Node) -> Upstream:
        upstream = plan.upstream_of(self.topology, node, self._origin)
        if node.delay == 0 and node.rate == math.inf:
            return upstream
        if upstream.scheme == "https":
            raise InputError(
                f"node {node.name!r}: a shaped link would hide an HTTPS origin's name:"
                " remove delay_ms and mbit_per_s, or use an http:// origin"
            )
        link = self._stack.enter_context(closing(Link(upstream.address, node.delay, node.rate)))
        return upstream._replace(address=link.address)

    def _nginx(self, node: Node) -> list[str]:
        nginx = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
        if nginx is None:
            raise InputError(f"node {node.name!r} has workers, which needs nginx: install it")
        config = self.folder / f"{node.name}.conf"
        config.write_text(shards.nginx_standalone(node, self._options))
        return [nginx, "-e", "stderr", "-p", str(self.folder), "-c", str(config)]

    def _start(self, commands: dict[str, list[str]]) -> None:
        # In a session of its own, the supervisor outlives a signal to our whole process group.
        supervisor = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.supervisor", self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        assert supervisor.stdin and supervisor.stdout
        watcher = threading.Thread(
            target=self._watch, args=[supervisor, supervisor.stdout], daemon=True
        )
        watcher.start()
        self._stack.callback(watcher.join)
        self._stack.enter_context(supervisor.stdin)
        print(json.dumps(commands), file=supervisor.stdin, flush=True)

    def _watch(self, supervisor: subprocess.Popen[str], events: IO[str]) -> None:
        with events:
            for event in map(json.loads, events):
                if "pid" in event:
                    self.pids[event["name"]] = event["pid"]
                else:
                    self._deaths.put(self._death(event["name"], event["status"]))
        # Had the supervisor been killed, its servers would still be running in its group.
        with suppress(OSError):
            os.killpg(supervisor.pid, signal.SIGKILL)
        self._deaths.put(
            Death("", f"the process that keeps the nodes {_ending(supervisor.wait())}")
        )

    def _death(self, name: str, status: int) -> Death:
        message = f"node {name} {_ending(status)}"
        if status >= 0:
            with suppress(OSError, IndexError):
                log = (self.folder / f"{name}.log").read_text(errors="replace")
                message += ": " + log.strip().splitlines()[-1].removeprefix("socialcache: error: ")
        return Death(name, message)

    def _wait_until_ready(self, processes: int) -> None:
        deadline = time.monotonic() + _START_TIMEOUT
        for node in self.topology.nodes.values():
            for address in (*node.workers, node.address()):
                while len(self.pids) < processes or not _listens(address):
                    if death := self.next_death(timeout=0.05):
                        raise ChainError(death.message)
                    if time.monotonic() > deadline:
                        raise ChainError(f"node {node.name} did not start listening on {address}")


def _listens(address: Address) -> bool:
    with suppress(OSError), socket.create_connection(address, timeout=1):
        return True
    return False


def _ending(status: int) -> str:
    return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
