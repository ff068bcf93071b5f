"""Varnish's shared-memory log, read through varnishlog: a line for each record asked for."""

import os
import select
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from subprocess import PIPE

from socialcache.errors import InputError

_CHUNK = 2**18


def tool(name: str) -> str:
    """Return the path of one of Varnish's programs."""
    program = shutil.which(name)
    if program is None:
        raise InputError(f"{name} is not on the PATH: it comes with Varnish")
    return program


class Log:
    """The lines from now on; or the ``past`` that the log still holds."""

    def __init__(self, workdir: str, options: Sequence[str], *, past: bool = False) -> None:
        command = [tool("varnishlog"), "-n", workdir, "-t", "0", *options, *["-d"] * past]
        if setpriv := shutil.which("setpriv"):  # So that it ends even if this process is killed.
            command[:0] = setpriv, "--pdeathsig", "KILL"
        self._process = subprocess.Popen(
            command, stdout=PIPE, stderr=PIPE, pipesize=_CHUNK, start_new_session=True
        )
        assert self._process.stdout and self._process.stderr
        self._lines, self._messages = self._process.stdout.fileno(), self._process.stderr.fileno()
        self._partial = ""
        self.behind = False
        """Whether the last ``read`` may have left lines for the next."""
        self.status: int | None = None
        """How varnishlog exited, once all its lines have been read."""

    @property
    def attached(self) -> bool:
        """Whether varnishlog has opened the log. It passes over all that was written before."""
        try:
            return b"/_.vsm_child/" in Path(f"/proc/{self._process.pid}/maps").read_bytes()
        except OSError:  # There is no telling.
            return True

    def read(self, wait: float = 0.0) -> tuple[list[str], str]:
        """Return the next whole lines, and what varnishlog itself has said."""
        ready = select.select([self._lines, self._messages], [], [], wait)[0]
        chunk, said = (
            os.read(pipe, _CHUNK).decode("latin-1") if pipe in ready else ""
            for pipe in (self._lines, self._messages)
        )
        if self._lines in ready and not chunk:
            self.status = self._process.wait()
        self.behind = len(chunk) > _CHUNK // 2
        *lines, self._partial = (self._partial + chunk).split("\n")
        return lines, said

    def close(self) -> None:
        """End varnishlog."""
        with self._process:
            self._process.kill()
