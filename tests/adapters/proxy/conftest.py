import pytest

from .clock import Clock
from .servers import Origin, Proxy


@pytest.fixture(scope="package")
def origin():
    with Origin() as server:
        yield server


@pytest.fixture(scope="package")
def proxy(origin):
    flags = ("--name", "edge", "--policy", "lru", "--max-object", "20MB")
    with Clock() as clock, Proxy(origin.url, *flags, clock=clock) as node:
        yield node


@pytest.fixture
def path(request):
    """A path that no other test uses."""
    return "/" + "".join(char if char.isalnum() else "-" for char in request.node.nodeid)
