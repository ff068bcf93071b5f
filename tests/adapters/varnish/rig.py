"""Real Varnish."""

import json
import subprocess
from contextlib import suppress
from pathlib import Path

from tests.adapters.sidecar.rig import HOST, TOKEN, Server, wait_for
from tests.support import program

STORAGE = 2_000_000


def follower(sidecar):
    """Return the process id of the varnishlog that follows the present."""
    pid = sidecar.process.pid
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        with suppress(OSError):
            words = Path(f"/proc/{child}/cmdline").read_text().split("\0")
            if "raw" in words and "-d" not in words:
                return int(child)


class Varnish(Server):
    """It loads the whole VCL that we print, or else an operator's ``vcl``.

    That gets a backend, and our lines unless it is ``alone``.
    """

    def __init__(self, *args, storage="256m", parameters=(), vcl=None, alone=False, **options):
        super().__init__(*args, **options)
        storage = storage if "," in storage else f"malloc,{storage}".rstrip(",")
        self._arguments = ["-s", storage, *(f"-p{each}" for each in parameters)]
        self._vcl, self._alone, self._loaded, self.answer = vcl, alone, {}, None

    def base_command(self):
        self._program, self.workdir = program("varnishd", "varnish"), self.prefix / "work"
        return ["varnish", "--workdir", str(self.workdir), "--listen", f"{HOST}:{self.port}"]

    def configure(self, whole):
        own = self._vcl is not None
        (self.prefix / "default.vcl").write_text(self.own(self._vcl, self._alone) if own else whole)

    def own(self, vcl, alone=False):
        """Return an operator's whole file."""
        (self.prefix / "socialcache.vcl").write_text(self.printed())
        include = "" if alone else f'include "{self.prefix}/socialcache.vcl";'
        backend = f'backend origin {{ .host = "{HOST}"; .port = "{self.origin.server_port}"; }}'
        return f"vcl 4.1;\n{include}\n{backend}\n{vcl}"

    def lines(self):
        return self.own("")

    def whole(self):
        return self.printed("--upstream", f"http://{HOST}:{self.origin.server_port}")

    def version1(self):
        """Return what the first release printed."""
        text = Path(__file__).with_name("version1.vcl").read_text()
        return text.replace("TOKEN", TOKEN).replace(":3000", f":{self.origin.server_port}")

    def use(self, text):
        """Switch to a VCL, and keep the cache."""
        if text not in self._loaded:
            self._loaded[text] = f"load{len(self._loaded)}"
            (path := self.prefix / "next.vcl").write_text(text)
            said = self.tool("varnishadm", "vcl.load", self._loaded[text], path)
            assert self._loaded[text] in self.tool("varnishadm", "vcl.list").split(), said
        self.tool("varnishadm", "vcl.use", self._loaded[text])

    def handler(self):
        """Return a handler for the origin that gets status, fields and body from ``answer``."""
        varnish = self

        class Handler(self.origin.RequestHandlerClass):
            def do_GET(self):
                if varnish.answer is None:
                    return super().do_GET()
                status, fields, body = varnish.answer(self)
                with self.server.lock:
                    self.server.pulled += len(body)
                    self.server.fetches[self.path] += 1
                self.send_response_only(status)
                usual = {"Cache-Control": "max-age=3600", "Content-Length": len(body)}
                for name, value in (usual | fields).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

        return Handler

    def restart_child(self):
        self.tool("varnishadm", "stop")
        self.tool("varnishadm", "start")

    def wipe_log(self):
        """Push all else out of a log of 1 MB, with hits on ``/filler``."""
        for _ in range(150):
            self.get("/filler", {f"Filler-{number}": "x" * 240 for number in range(40)})

    def server_command(self):
        command = [self._program, "-F", "-j", "none", "-n", self.workdir, *self._arguments]
        command += ["-a", f"{HOST}:{self.port}", "-T", f"{HOST}:0"]
        return [*command, "-f", self.prefix / "default.vcl"]

    def start(self):
        self._loaded.clear()
        super().start()
        wait_for(lambda: "running" in self.tool("varnishadm", "status"))

    def get(self, *args, **options):
        self.connection.close()  # Varnish would close it after five idle seconds.
        return super().get(*args, **options)

    def tool(self, name, *arguments):
        command = [program(name, "varnish"), "-n", self.workdir, *arguments]
        return subprocess.run(command, capture_output=True, text=True).stdout

    def counter(self, pattern):
        counters = json.loads(self.tool("varnishstat", "-j", "-I", pattern))["counters"]
        return sum(each["value"] for each in counters.values())

    def size(self):
        """Return the bytes in its storage."""
        return self.counter("SM?.s0.g_bytes")
