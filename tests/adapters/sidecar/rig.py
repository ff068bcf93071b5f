"""An origin, a real cache on the printed configuration, and our process beside it."""

import http.client
import io
import os
import re
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager, redirect_stdout, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

from socialcache import header
from socialcache.cli import main
from tests.support import free_port

HOST = "127.0.0.1"
TOKEN = "a t0ken {\\}"
AUTHORIZED = {"Authorization": f"Bearer {TOKEN}"}
_ENVIRONMENT = {"SOCIALCACHE_PURGE_TOKEN": TOKEN}
_USUAL_FIELDS = {"Cache-Control": "max-age=3600", "Accept-Ranges": "bytes"}


def wait_for(condition, pause=0.005):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(pause)


def hinted(boost, size=1000, posted=0, name=header.NAME):
    return size, {name: header.encode(boost, posted)}


def ask(port, path, fields=None, method="GET"):
    """Return the response, with its ``body``, from a connection of its own."""
    with closing(http.client.HTTPConnection(HOST, port, timeout=60)) as connection:
        connection.request(method, path, headers=fields or {})
        response = connection.getresponse()
        response.body = response.read()
        return response


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        origin = self.server
        size, fields = origin.objects.get(self.path, (origin.usual_size, {}))
        status = 200
        if self.headers.get("If-None-Match", "") == fields.get("ETag"):
            status, size = 304, 0
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if wanted and size:
            start, last = int(wanted[1]), min(int(wanted[2]), size - 1)
            fields = {**fields, "Content-Range": f"bytes {start}-{last}/{size}"}
            status, size = 206, last + 1 - start
        with origin.lock:
            origin.pulled += size
            origin.fetches[self.path] += 1
        time.sleep(origin.delay)
        self.send_response(status)
        for name, value in (_USUAL_FIELDS | {"Content-Length": size} | fields).items():
            self.send_header(name, value)
        self.end_headers()
        origin.flowing.wait(60)
        self.wfile.write(bytes(size))

    def log_message(self, *_):
        pass


class Origin(ThreadingHTTPServer):
    """Answers a path with the size and fields in ``objects``, or else with ``usual_size`` bytes."""

    request_queue_size = 128

    def __init__(self):
        super().__init__((HOST, 0), _Handler)
        self.objects, self.usual_size, self.delay = {}, 1000, 0
        self.lock, self.pulled, self.fetches = threading.Lock(), 0, Counter()
        self.flowing = threading.Event()
        """Clear this to hold bodies back."""
        self.flowing.set()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def handle_error(self, *_):
        """A cache that stops resets its connections."""

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Sidecar:
    """Our process, and what it has said."""

    def __init__(self, command, output, admin):
        self._output, self.admin = output, admin
        with output.open("w") as file:
            environment = (
                os.environ | _ENVIRONMENT | {"STATE_DIRECTORY": str(output.parent / "state")}
            )
            self.process = subprocess.Popen(command, stderr=file, env=environment)

    @property
    def said(self):
        return self._output.read_text()

    @property
    def totals(self):
        return {name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", self.said)}

    def metric(self, name):
        """Return a metric's value, summed over its labels unless ``name`` has one."""
        text = ask(self.admin, "/metrics").body.decode()
        values = re.findall(rf"^socialcache_{re.escape(name)}(?:{{.*}})? (\d+)$", text, re.M)
        assert values, name
        return sum(map(int, values))

    def fill(self, server, paths):
        """Request new objects in order. Varnish may log a fetch after the requests that follow."""
        for path in paths:
            goal = self.metric("upstream_bytes_total") + len(server.get(f"/{path}").body)
            wait_for(lambda: self.metric("upstream_bytes_total") >= goal)  # noqa: B023

    def purge(self, target, fields=AUTHORIZED):
        return ask(self.admin, target, fields, "PURGE")


class Server:
    """``options`` go to both commands, ``printing`` to one, and ``edits`` change what it prints."""

    def __init__(self, prefix, *options, printing=(), edits=()):
        self.prefix, self.port = prefix, free_port()
        self.command = [*self.base_command(), *options]
        self._printing, self._edits = printing, edits

    def __enter__(self):
        self.origin = Origin()
        upstream = f"http://{HOST}:{self.origin.server_port}"
        text = self.printed("--listen", f"{HOST}:{self.port}", "--upstream", upstream)
        for pattern, replacement in self._edits:
            text, count = re.subn(pattern, replacement, text)
            assert count, pattern
        self.configure(text)
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self.origin.__exit__()

    def printed(self, *options):
        with redirect_stdout(io.StringIO()) as printed, mock.patch.dict(os.environ, _ENVIRONMENT):
            assert main([*self.command, "--print-config", *options, *self._printing]) == 0
        return printed.getvalue()

    def start(self):
        output = self.prefix / "output"
        with output.open("w") as file:
            self.process = subprocess.Popen(self.server_command(), stdout=file, stderr=file)
        self.connection = http.client.HTTPConnection(HOST, self.port, timeout=60)

        def listening():
            assert self.process.poll() is None, output.read_text()
            with suppress(ConnectionError):
                self.connection.connect()
                return True

        wait_for(listening)

    def stop(self):
        self.connection.close()
        self.process.terminate()
        self.process.wait()

    def get(self, path, fields=None, method="GET"):
        """Return the response, with its ``body`` and whether it was a ``hit``."""
        before = self.origin.pulled
        self.connection.request(method, path, headers=fields or {})
        response = self.connection.getresponse()
        response.body, response.hit = response.read(), self.origin.pulled == before
        return response

    def hits(self, paths):
        return [self.get(f"/{path}").hit for path in paths]

    @contextmanager
    def attached(self, *options, admin=True):
        """Run our process, from when it is ready."""
        port = free_port()
        command = [sys.executable, "-m", "socialcache", *self.command, *options]
        command += ["--admin", f"{HOST}:{port}"] * admin
        sidecar = Sidecar(command, self.prefix / f"said-{port}", port)
        try:
            wait_for(lambda: "ready" in sidecar.said or sidecar.process.poll() is not None)
            assert sidecar.process.poll() is None, sidecar.said
            yield sidecar
        finally:
            sidecar.process.terminate()
            sidecar.process.wait()
