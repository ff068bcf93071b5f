"""Estimates from a sample of the keys, replayed through caches that are smaller in proportion.

Waldspurger, Park, Garthwaite and Ahmad, "Efficient MRC Construction with SHARDS", FAST 2015.
"""

from collections.abc import Iterable
from typing import NamedTuple

from .formats.trace import Trace
from .request import Request


class Sample(NamedTuple):
    """The share of the keys that were kept, and the shares of the views and bytes that they drew.

    These differ by luck, and above all by whether the most popular keys were drawn.
    """

    keys: float = 1.0
    views: float = 1.0
    bytes: float = 1.0


WHOLE = Sample()


def sample_of(requests: Iterable[Request]) -> Sample:
    """Return what the reader of these requests keeps."""
    if not isinstance(requests, Trace) or requests.reading.sample == 1:
        return WHOLE
    reading = requests.reading
    views = reading.rows / (reading.rows + reading.unsampled_views) if reading.rows else 1
    sent = reading.bytes / (reading.bytes + reading.unsampled_bytes) if reading.bytes else views
    return Sample(reading.sample, views, sent)
