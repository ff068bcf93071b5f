import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import unavailable

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    max_examples=60,
    # A busy machine must fail no test, and every policy's class inherits the contract's tests.
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.differing_executors],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public traces and graphs."""
    folder = os.environ.get("SOCIALCACHE_DATA")
    if not folder:
        unavailable("set SOCIALCACHE_DATA to the folder of data sets (see docs/data.md)")
    return Path(folder)


def pytest_configure():
    # A run in a shell's background ignores Ctrl-C, and so would the commands that tests interrupt.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
