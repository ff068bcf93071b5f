"""A clock for nodes that all but stands still, so that only a test makes their timeouts pass.

As a program, this is ``socialcache`` on such a clock.
"""

import os
import sys
import tempfile
import time

SLOWER = 100


class Clock:
    """The size of its file is the milliseconds that have been skipped.

    With a ``date``, the time of day starts there and moves only by what is skipped.
    """

    def __init__(self, date=0):
        self.file, self.date = tempfile.NamedTemporaryFile(), date  # noqa: SIM115
        self.program = (sys.executable, "-P", __file__, self.file.name, str(date))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()

    def skip(self, seconds):
        self.file.truncate(os.path.getsize(self.file.name) + int(seconds * 1000))


def main(file, date, *arguments):
    def skipped():
        return os.path.getsize(file) / 1000

    real = time.monotonic
    time.monotonic = lambda: real() / SLOWER + skipped()
    if int(date):
        time.time = lambda: int(date) + skipped()

    from socialcache import cli

    return cli.main(list(arguments))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
