"""Keeps clients from flooding the log."""

import logging
import time
from collections.abc import Hashable

THROTTLED = {"throttled": True}
"""The ``extra`` of a record whose maker has asked ``admits`` already."""

_SECONDS = 10.0
_LONGEST = 1000


class Throttle:
    """Lets each topic through once in 10 seconds."""

    def __init__(self) -> None:
        self._logged: dict[Hashable, float] = {}

    def admits(self, topic: Hashable) -> bool:
        """Say whether to log a topic now."""
        now = time.monotonic()
        if topic in self._logged and now - self._logged[topic] < _SECONDS:
            return False
        self._logged[topic] = now
        return True

    def filter(self, record: logging.LogRecord) -> bool:
        """Filter a log by the line of code that wrote each record, and shorten what passes."""
        if not (hasattr(record, "throttled") or self.admits((record.pathname, record.lineno))):
            return False
        # A message may quote a client.
        record.msg, record.args = record.getMessage()[:_LONGEST].replace("\n", " "), None
        if record.exc_info and isinstance(record.exc_info[1], OSError):
            record.msg, record.exc_info = f"{record.msg}: {record.exc_info[1]}", None
        return True
