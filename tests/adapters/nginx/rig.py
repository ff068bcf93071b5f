"""Real nginx."""

import os
import signal
from contextlib import suppress
from pathlib import Path

from tests.adapters.sidecar.rig import HOST, Server, wait_for
from tests.support import program

BLOCK = 4096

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


class Nginx(Server):
    """On the printed configuration, or on its ``own`` with CACHE, LOG, LISTEN and ORIGIN in it."""

    def __init__(self, prefix, *options, own=None, **more):
        self._own = own
        super().__init__(prefix, *options, **more)

    def base_command(self):
        self._program = program("nginx", "nginx")
        self.cache, self.log = self.prefix / "the cache", self.prefix / "the.log"
        self.conf = self.prefix / "nginx.conf"
        return ["nginx", "--cache", str(self.cache), "--log", str(self.log)]

    def printed(self, *options):
        if self._own is None:
            return super().printed(*options)
        text = self._own.replace("CACHE", f'"{self.cache}"').replace("LOG", f'"{self.log}"')
        text = text.replace("LISTEN", f"{HOST}:{self.port}")
        return text.replace("ORIGIN", f"{HOST}:{self.origin.server_port}")

    def configure(self, server):
        user = "user root;" if os.geteuid() == 0 else ""
        self.conf.write_text(_MAIN.format(user=user, server=server))

    def server_command(self):
        return [self._program, "-p", self.prefix, "-c", "nginx.conf", "-e", "stderr"]

    def start(self):
        """nginx listens before it sets its title, by which we find it, or can take a signal."""
        super().start()
        self.only_child("worker")

    def files(self):
        """Return the bytes of disk that each file in the cache folder takes, by its path."""
        sizes = {}
        for folder, _, names in os.walk(self.cache):
            for name in names:
                with suppress(FileNotFoundError):
                    path = f"{folder}/{name}"
                    sizes[path] = os.stat(path).st_blocks * 512
        return sizes

    def size(self):
        return sum(self.files().values())

    def child(self, title):
        """Return the ids of nginx's processes that have this in their title."""
        pid, found = self.process.pid, set()
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            with suppress(OSError):
                if title in Path(f"/proc/{child}/cmdline").read_text():
                    found.add(int(child))
        return found

    def only_child(self, title, other_than=None):
        """Wait until just one process has this in its title, and return its id."""
        found = set()

        def settled():
            nonlocal found
            found = self.child(title)
            return len(found) == 1 and other_than not in found

        wait_for(settled, pause=0.0005)
        return found.pop()

    def reload(self):
        """Load the configuration again, and connect to a worker that has it."""
        worker, manager = self.only_child("worker"), self.only_child("manager")
        self.connection.close()
        self.process.send_signal(signal.SIGHUP)
        self.only_child("worker", other_than=worker)
        self.only_child("manager", other_than=manager)

    def wake_manager(self):
        """Have nginx apply its limits now and not within 10 s, as a new manager does."""
        manager = self.only_child("manager")
        os.kill(manager, signal.SIGTERM)
        self.only_child("manager", other_than=manager)
