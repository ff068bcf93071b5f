"""The admin listener: ``/health``, ``/metrics`` under the proxy's names, and ``PURGE``."""

import hmac
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from http.server import BaseHTTPRequestHandler
from itertools import islice
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any

from socialcache.address import Address
from socialcache.errors import InputError

from . import control
from .host import PURGE_TOKEN, Host, purge_token
from .service import Service
from .target import parse_target

_RESULTS = ("hit", "stale", "revalidated", "miss", "pass")
_PATIENCE = 10
_PURGE_STEPS = 500


def listening(address: Address, service: Service) -> AbstractContextManager[None]:
    """Answer at an address, in other threads."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return _serving(_server(family, address, partial(_Handler, service, None)))
    except OSError as error:
        raise InputError(f"--admin: cannot listen on {address}: {error.strerror}") from None


def taking_commands(folder: Path, service: Service) -> AbstractContextManager[None]:
    """Answer the purge commands for a folder, in other threads."""
    try:
        handler = partial(_Handler, service, folder)
        return _serving(_server(socket.AF_UNIX, control.address(folder), handler))
    except OSError as error:
        service.host.warn("--purge will not find this process", str(error))
        return nullcontext()


def _server(
    family: socket.AddressFamily, address: Any, handler: Callable[..., Any]
) -> ThreadingTCPServer:
    class Server(ThreadingTCPServer):
        address_family = family
        allow_reuse_address = daemon_threads = True
        request_queue_size = socket.SOMAXCONN

    return Server(address, handler)


@contextmanager
def _serving(server: ThreadingTCPServer) -> Iterator[None]:
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


def metrics(host: Host[Any]) -> str:
    """Return every metric in Prometheus's text format."""
    evictor = host.evictor
    fetches = sum(host.requests[result] for result in ("revalidated", "miss", "pass"))
    counters = [
        ("upstream_requests", "Requests sent upstream.", fetches),
        ("upstream_bytes", "Bytes of storable bodies from upstream.", host.upstream_bytes),
        ("faults", "Faults, such as an object that could not be removed.", host.warn.count),
        ("evictions", "Responses that the policy evicted or turned away.", evictor.evictions),
        *evictor.saving.counters(),
    ]
    gauges = [
        ("capacity_bytes", "The capacity.", evictor.held.maxsize),
        ("stored_objects", "Responses that the policy holds.", len(evictor.held)),
        ("stored_bytes", "The storage that they take.", evictor.held.currsize),
    ]
    results = {f'{{result="{result}"}}': host.requests[result] for result in _RESULTS}
    lines = _family("requests_total", "Requests, by how they were answered.", "counter", results)
    for name, meaning, count in counters:
        lines += _family(f"{name}_total", meaning, "counter", {"": count})
    for name, meaning, level in gauges:
        lines += _family(name, meaning, "gauge", {"": level})
    return "\n".join(lines)


def _family(name: str, meaning: str, kind: str, samples: dict[str, Any]) -> list[str]:
    name = f"socialcache_{name}"
    head = [f"# HELP {name} {meaning}", f"# TYPE {name} {kind}"]
    return head + [f"{name}{labels} {value}" for labels, value in samples.items()]


class _Handler(BaseHTTPRequestHandler):
    timeout = _PATIENCE

    def __init__(self, service: Service, folder: Path | None, *args: Any) -> None:
        """``folder`` is that of the socket for commands, whose callers need no token."""
        self._host, self._lock, self._folder = service.host, service.lock, folder
        with suppress(ConnectionError):
            super().__init__(*args)

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path not in ("/health", "/metrics"):
            return self._answer(404, "Try /health or /metrics.")
        if not self._lock.acquire(timeout=_PATIENCE):
            return self._answer(503, "The process is stuck.")
        try:
            trouble, text = self._host.trouble, metrics(self._host)
        finally:
            self._lock.release()
        if path == "/metrics":
            return self._answer(200, text)
        return self._answer(503 if trouble else 200, trouble or "ok")

    do_HEAD = do_GET

    def do_PURGE(self) -> None:
        if self._host.evictor.settings.dry_run or not (self._folder or purge_token()):
            return self._answer(403, f"PURGE is off in a dry run, and without {PURGE_TOKEN}.")
        if not self._authorized():
            return self._answer(401, "PURGE needs the token.")
        try:
            return self._answer(200, f"Purged {self._purge(self._url())}.")
        except InputError as error:
            return self._answer(400, str(error))
        except OSError as error:
            return self._answer(500, str(error) if self._folder else f"The purge failed: {error}")

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _authorized(self) -> bool:
        if self._folder:
            return control.may_purge(self.connection, self._folder)
        scheme, _, offered = self.headers.get("Authorization", "").partition(" ")
        token = (purge_token() or "").encode(errors="surrogateescape")
        return scheme.lower() == "bearer" and hmac.compare_digest(
            offered.strip().encode("latin-1"), token
        )

    def _url(self) -> str:
        url = self.requestline.split()[1]  # ``path`` has lost any second slash at its start.
        if not (url.isascii() and url.isprintable()):
            raise InputError("Write the URL with its percent signs, as viewers send it.")
        # A client that was not told of a site sends this listener's own address, with its port.
        site = self.headers.get("Host", "").strip()
        named = re.fullmatch(r"[\w.-]+", site) and self.connection.getsockname()[1] != 80
        return str(parse_target(f"https://{site}{url}" if named and url.startswith("/") else url))

    def _purge(self, url: str) -> int:
        steps, removed = self._host.purge(url), 0
        while True:
            with self._lock:
                counts = list(islice(steps, _PURGE_STEPS))
            if not counts:
                return removed
            removed += sum(counts)
            time.sleep(1e-6)

    def _answer(self, status: int, text: str) -> None:
        body = f"{text}\n".encode(errors="replace")
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        if status == 401:
            self.send_header("WWW-Authenticate", "Bearer")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
