"""What tests of every part share."""

import os
import shutil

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


class Clock:
    """A timer that a test sets."""

    def __init__(self, now=0.0):
        self.now = now

    def __call__(self):
        return self.now
