import pytest

from .servers import Origin, Proxy


@pytest.fixture(scope="package")
def origin():
    with Origin() as server:
        yield server


@pytest.fixture(scope="package")
def proxy(origin):
    with Proxy(origin.url, "--name", "edge", "--policy", "lru", "--max-object", "20MB") as node:
        yield node


@pytest.fixture
def path(request):
    """A path that no other test uses."""
    return "/" + "".join(char if char.isalnum() else "-" for char in request.node.nodeid)
