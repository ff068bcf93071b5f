"""Real Redis servers on loopback: one alone, or a cluster."""

import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.support import free_port, program

HOST = "127.0.0.1"


def connect(port, clustered, retries=0):
    kind = redis.RedisCluster if clustered else redis.Redis
    return kind(HOST, port, retry=Retry(NoBackoff(), retries), socket_timeout=60)


class Node:
    """One server process, with a client of its own."""

    def __init__(self, folder, clustered, server="redis-server", arguments=()):
        self.port, self.bus = free_port(), free_port()
        self.client = connect(self.port, clustered=False)
        self._command = [program(server, server), *arguments, "--bind", HOST]
        self._command += ["--port", str(self.port), "--dir", str(folder)]
        if "--sentinel" not in arguments:
            self._command += ["--save", "", "--repl-diskless-sync-delay", "0"]
            self._command += ["--dbfilename", f"{self.port}.rdb"]
        if clustered:
            self._command += ["--cluster-enabled", "yes", "--cluster-port", str(self.bus)]
            self._command += ["--cluster-config-file", f"{self.port}.conf"]

    def start(self):
        self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        wait(self.client.ping)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        self._process.kill()
        self._process.wait()


class Deployment:
    """The nodes that one client talks to."""

    def __init__(self, nodes):
        self.nodes = nodes
        self.clustered = len(nodes) > 1
        self.port = nodes[0].port

    def connect(self, retries=0):
        return connect(self.port, self.clustered, retries)

    def everywhere(self, *command):
        return [node.client.execute_command(*command) for node in self.nodes]

    def wait_until_ready(self):
        def formed():
            return all(info["cluster_state"] == "ok" for info in self.everywhere("CLUSTER INFO"))

        if self.clustered:
            wait(formed)


@contextmanager
def deploy(folder, count):
    """Run one server, or a cluster of ``count`` with equal runs of slots."""
    with ExitStack() as stack:
        nodes = []
        for number in range(count):
            node = stack.enter_context(Node(folder, clustered=count > 1))
            if count > 1:
                first, last = 16384 * number // count, 16384 * (number + 1) // count - 1
                node.client.execute_command("CLUSTER ADDSLOTSRANGE", first, last)
            for other in nodes:
                node.client.execute_command("CLUSTER MEET", HOST, other.port, other.bus)
            nodes.append(node)
        deployment = Deployment(nodes)
        deployment.wait_until_ready()
        yield deployment


def wait(ready):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        with suppress(redis.ConnectionError, redis.ResponseError):
            if ready():
                return
        time.sleep(0.02)
    raise TimeoutError("Redis did not reach the state that was expected")
