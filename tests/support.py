"""What tests of every part share."""

import os
import shutil
import socket
import sys

import pytest


def unavailable(reason):
    """Skip a test for want of a server or a data set; in CI, fail it."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def program(name, package):
    """Return the path of a program that a test needs."""
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    return shutil.which(name, path=search) or unavailable(f"{name} is missing: install {package}")


def free_port():
    """Return a port on loopback that, on Linux, no other test is given for the next minute.

    A closed connection keeps it that long, and a server with SO_REUSEADDR can listen meanwhile.
    """
    with socket.create_server(("127.0.0.1", 0)) as server:
        if sys.platform == "linux":
            with socket.create_connection(server.getsockname()):
                server.accept()[0].close()
        return server.getsockname()[1]


class Clock:
    """A timer that a test sets."""

    def __init__(self, now=0.0):
        self.now = now

    def __call__(self):
        return self.now
