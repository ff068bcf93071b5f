"""A scripted origin and real proxy processes, on loopback."""

import base64
import hashlib
import http.client
import os
import random
import resource
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

TOKEN = "a token"
FRESH = {"Cache-Control": "max-age=3600"}
PATIENCE = 60


def content(seed, size):
    return random.Random(seed).randbytes(size)


def vouch(body, location, **more):
    """Return the fields by which an origin vouches for an upload."""
    digest = base64.b64encode(hashlib.sha256(body).digest()).decode()
    return {
        "Location": location,
        "Social-Stored-Repr-Digest": f"sha-256=:{digest}:",
        "Social-Stored-Content-Type": "image/png",
        "Social-Stored-Cache-Control": "public, max-age=3600",
        **more,
    }


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def reserve():
    """Return a socket that holds a free port. On Linux a server can listen on it meanwhile."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port = holder.getsockname()[1]
    if sys.platform != "linux":
        holder.close()
    return holder, port


def mitmdump(folder, script):
    """Return the command that runs a script in a mitmdump of this environment."""
    (folder / "script.py").write_text(script)
    main = "from mitmproxy.tools.main import mitmdump; mitmdump()"
    return [
        *(sys.executable, "-u", "-c", main, "-s", str(folder / "script.py")),
        *("--listen-host", "127.0.0.1", "--set", f"confdir={folder}"),
    ]


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __getattr__(self, name):
        if name.startswith("do_"):
            return self._route
        raise AttributeError(name)

    def _route(self):
        origin = self.server.origin
        origin.seen[self.path].append(self.headers)
        origin.routes.get(self.path.partition("?")[0], origin.default)(self)

    def handle(self):
        self.server.origin.connections.append(self.connection)
        with suppress(OSError):
            super().handle()

    def log_message(self, *_):
        pass

    def body(self):
        if "Transfer-Encoding" not in self.headers:
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while size := int(self.rfile.readline() or b"0", 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)

    def start(self, fields=FRESH, length=None, status=200):
        """Send a head. Without a length the body is chunked."""
        self.send_response(status)
        self._chunked = length is None
        framing = {"Transfer-Encoding": "chunked"} if self._chunked else {"Content-Length": length}
        for name, value in {**fields, **framing}.items():
            self.send_header(name, value)
        self.end_headers()

    def write(self, chunk):
        """Send a part of the body. An empty part ends a chunked one."""
        self.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk) if self._chunked else chunk)

    def reply(self, body=b"", fields=FRESH, status=200):
        self.start(fields, len(body), status)
        if self.command != "HEAD":
            self.write(body)

    def hang_up(self):
        self.close_connection = True


class _Server(ThreadingHTTPServer):
    request_queue_size = 512


class Origin:
    """``routes`` maps a path to a function of a Handler. ``seen`` has each request's fields."""

    def __init__(self, tls=None):
        self.routes, self.seen, self.connections = {}, defaultdict(list), []
        self.default = lambda request: request.reply(b"unknown", {}, 404)
        self._holder, self.port = reserve()
        self._tls = tls
        self.url = f"https://localhost:{self.port}" if tls else f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._holder.close()

    def serve(self, path, body, fields=FRESH, status=200):
        def route(request):
            request.body()
            request.reply(body, fields, status)

        self.routes[path] = route

    def start(self):
        self._server = _Server(("127.0.0.1", self.port), Handler)
        self._server.origin = self
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


class Reply(NamedTuple):
    status: int
    fields: http.client.HTTPMessage
    body: bytes

    @property
    def cache_status(self):
        return self.fields["Cache-Status"]

    @property
    def hit(self):
        """Whether the nearest cache had it."""
        return "; hit" in self.cache_status.split(",")[-1]


class Proxy:
    """A ``socialcache proxy`` process, which can be stopped and started again on its port."""

    def __init__(self, upstream, *flags, token=TOKEN, clock=None):
        self._clock = clock
        self._holders, (self.port, self.admin) = zip(reserve(), reserve(), strict=True)
        self.url = f"http://127.0.0.1:{self.port}"
        self.command = [
            *(clock.program if clock else (sys.executable, "-m", "socialcache")),
            *("proxy", "--upstream", upstream),
            *("--listen", f"127.0.0.1:{self.port}", "--admin", f"127.0.0.1:{self.admin}"),
            *map(str, flags),
        ]
        self.environment = {**os.environ, "SOCIALCACHE_PURGE_TOKEN": token}
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        log = self.log()
        for held in (self._log, *self._holders):
            held.close()
        assert "Traceback" not in log, log[:5000]

    def start(self):
        self.process = subprocess.Popen(
            self.command, stdout=self._log, stderr=self._log, env=self.environment
        )
        try:
            wait_for(self._is_ready)
        except BaseException:
            self.kill()
            raise

    def kill(self):
        self.process.kill()
        self.process.wait()

    def skip(self, seconds):
        """Move its clock on, and wake it."""
        self._clock.skip(seconds)
        self.ask("GET", "/health", port=self.admin)

    def limit_files(self, size):
        """Make writes beyond a size fail, as on a full disk, which only root could mount."""
        resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def megabytes(self):
        """Return the most memory that the process has had resident."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) / 1024

    def socket(self):
        return socket.create_connection(("127.0.0.1", self.port), PATIENCE)

    def log(self):
        return os.pread(self._log.fileno(), 10**6, 0).decode()

    def connect(self, port=None):
        return closing(http.client.HTTPConnection("127.0.0.1", port or self.port, PATIENCE))

    def ask(self, method, path, fields=None, body=None, port=None):
        with self.connect(port) as connection:
            connection.request(method, path, body, fields or {})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())

    def get(self, path, fields=None):
        return self.ask("GET", path, fields)

    def purge(self, path):
        return self.ask("PURGE", path, {"Authorization": f"Bearer {TOKEN}"})

    def holds(self, path):
        return self.ask("HEAD", path, {"Cache-Control": "only-if-cached"}).hit

    def raw(self, message):
        """Send bytes, and return all that comes back before the connection closes."""
        with self.socket() as connection:
            connection.sendall(message)
            return connection.makefile("rb").read()

    def metric(self, name, **labels):
        text = self.ask("GET", "/metrics", port=self.admin).body.decode()
        samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
        return next(
            s.value for s in samples if (s.name, s.labels) == (f"socialcache_{name}", labels)
        )

    def _is_ready(self):
        assert self.process.poll() is None, self.log()
        return self.listens()

    def listens(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), PATIENCE):
            return True
        return False
