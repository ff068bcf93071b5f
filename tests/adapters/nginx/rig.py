"""Real nginx on the printed configuration, an origin behind it, and our process beside it."""

import http.client
import io
import os
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, redirect_stdout, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from socialcache.cli import main
from tests.support import program

HOST = "127.0.0.1"
_USUAL_FIELDS = {"Cache-Control": "max-age=3600", "Accept-Ranges": "bytes"}

# Under root the workers would otherwise run as nobody, who cannot enter a test's folder.
_MAIN = """\
{user}
daemon off;
pid nginx.pid;
error_log error.log;
events {{}}
http {{
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    access_log off;
    sendfile on;
    keepalive_requests 1000000;
{server}
}}
"""


def wait_for(condition, pause=0.005):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(pause)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        size, fields = self.server.objects.get(self.path, (1000, {}))
        self.server.pulled += size
        self.send_response(200)
        for name, value in (_USUAL_FIELDS | fields).items():
            self.send_header(name, value)
        self.send_header("Content-Length", size)
        self.end_headers()
        self.wfile.write(bytes(size))

    def log_message(self, *_):
        pass


class Origin(ThreadingHTTPServer):
    """Answers a path with the size and fields in ``objects``, or else with 1,000 bytes."""

    def __init__(self):
        super().__init__((HOST, 0), _Handler)
        self.objects, self.pulled = {}, 0
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Nginx:
    """``options`` go to both commands, ``printing`` to one, and ``edits`` change what it prints."""

    def __init__(self, prefix, *options, printing=(), edits=()):
        self.prefix, self.cache, self.log = prefix, prefix / "the cache", prefix / "the.log"
        self.command = ["nginx", "--cache", str(self.cache), "--log", str(self.log), *options]
        self._printing, self._edits = printing, edits
        self._program = program("nginx", "nginx")

    def __enter__(self):
        self.origin = Origin()
        with socket.create_server((HOST, 0)) as free:
            self.port = free.getsockname()[1]
        printing = ["--print-config", "--listen", f"{HOST}:{self.port}", *self._printing]
        printing += ["--upstream", f"http://{HOST}:{self.origin.server_port}"]
        with redirect_stdout(io.StringIO()) as printed:
            assert main([*self.command, *printing]) == 0
        server = printed.getvalue()
        for pattern, replacement in self._edits:
            server, count = re.subn(pattern, replacement, server)
            assert count, pattern
        user = "user root;" if os.geteuid() == 0 else ""
        (self.prefix / "nginx.conf").write_text(_MAIN.format(user=user, server=server))
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self.origin.__exit__()

    def start(self):
        command = [self._program, "-p", self.prefix, "-c", "nginx.conf", "-e", "stderr"]
        self.process = subprocess.Popen(command)
        self.connection = http.client.HTTPConnection(HOST, self.port, timeout=60)

        def listening():
            assert self.process.poll() is None, "nginx did not start"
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

    def files(self):
        """Return the size of each file in the cache folder, by its path."""
        sizes = {}
        for folder, _, names in os.walk(self.cache):
            for name in names:
                with suppress(FileNotFoundError):
                    path = f"{folder}/{name}"
                    sizes[path] = os.stat(path).st_size
        return sizes

    def size(self):
        return sum(self.files().values())

    @contextmanager
    def attached(self, *options):
        """Run ``socialcache nginx``. After the block, its ``totals`` are those that it printed."""
        command = [sys.executable, "-m", "socialcache", *self.command, *options]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert "ready" in (line := process.stderr.readline()), line
                yield process
            finally:
                process.terminate()
                said = process.stderr.read()
        process.totals = {name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", said)}
