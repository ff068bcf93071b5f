import os
import re
import signal
from contextlib import contextmanager

import pytest
import requests

from socialcache.cli import main
from tests.adapters.chain.support import (
    command,
    descendants,
    eventually,
    linux_only,
    processes,
)
from tests.support import program

pytestmark = linux_only


@contextmanager
def chain(topology, folder):
    """Give the launcher once it is ready, and each process's URL and id by name."""
    environment = {**os.environ, "TMPDIR": str(folder)}
    with command("chain", topology, "--free-ports", env=environment) as launcher:
        nodes = {}
        for line in launcher.stdout:
            if line.startswith("ready"):
                break
            name, url, pid = re.match(r"(\S+) +(\S+)  pid (\d+)", line).groups()
            nodes[name] = url, int(pid)
        assert nodes, launcher.stderr.read()
        yield launcher, nodes


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_it_serves_when_ready_and_no_signal_leaves_anything_behind(stop, tmp_path):
    with chain("line", tmp_path) as (launcher, nodes):
        assert requests.put(nodes["edge"][0] + "/a", b"media").status_code == 201
        assert requests.get(nodes["edge"][0] + "/a").content == b"media"
        started = descendants(launcher.pid)
        assert {pid for _, pid in nodes.values()} < started
        os.killpg(launcher.pid, stop)
        status = launcher.wait(60)
        if stop == signal.SIGKILL:
            eventually(lambda: started.isdisjoint(processes()))
        else:
            assert status == 0
            assert started.isdisjoint(processes())
        assert launcher.stderr.read() == ""
        assert list(tmp_path.iterdir()) == []


def test_a_worker_may_die_but_a_node_that_dies_ends_the_chain(tmp_path):
    program("nginx", "nginx")
    file = tmp_path / "sharded.toml"
    file.write_text("version = 1\n[nodes.edge]\nlisten = '127.0.0.1:8100'\nworkers = 2")
    with chain(file, tmp_path) as (launcher, nodes):
        started = descendants(launcher.pid)
        os.kill(nodes["edge.1"][1], signal.SIGKILL)
        assert "edge.1 was killed by signal 9; its other workers" in launcher.stderr.readline()
        assert requests.get(nodes["edge"][0] + "/absent").status_code == 404
        os.kill(nodes["edge.2"][1], signal.SIGKILL)
        assert launcher.wait(60) == 1
        assert launcher.stderr.read() == "socialcache: error: node edge.2 was killed by signal 9\n"
        assert started.isdisjoint(processes())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.toml"], "not a file or a built-in topology"),
        (["--policy", "belady"], "needs the future"),
        (["--capacity", "1,2,3,4"], "too many"),
    ],
)
def test_a_mistake_gets_one_line(arguments, message, capsys):
    assert main(["chain", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
