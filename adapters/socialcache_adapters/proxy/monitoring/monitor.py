"""A node's metrics, and its log of faults."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from socialcache.address import Address
from socialcache.capacity import Capacity

from ...store.body import DamagedError
from ...store.store import Store
from .throttle import THROTTLED, Throttle

Result = Literal["hit", "stale", "revalidated", "collapsed", "miss", "pass", "error", "own"]

logger = logging.getLogger(__name__)


class Monitor(Collector):
    """A node's counts. They are plain numbers, since one thread writes them and hits are hot."""

    def __init__(self, store: Store, capacity: Capacity) -> None:
        self.requests: dict[Result, int] = dict.fromkeys(get_args(Result), 0)
        self.sent_bytes = self.requests.copy()
        self.upstream_requests = self.upstream_bytes = self._failures = self._faults = 0
        self._store, self._capacity = store, capacity
        self._throttle = Throttle()
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def metrics(self) -> str:
        """Return every metric in Prometheus's text format."""
        return generate_latest(self._registry).decode()

    def collect(self) -> Iterator[Metric]:
        """Yield the node's own metrics."""
        for name, meaning, counts in (
            ("requests", "Requests, by how they were answered.", self.requests),
            ("sent_bytes", "Bytes of bodies sent to clients.", self.sent_bytes),
        ):
            family = CounterMetricFamily(f"socialcache_{name}", meaning, labels=["result"])
            for result, count in counts.items():
                family.add_metric([result], count)
            yield family
        store, capacity = self._store, self._capacity
        for name, meaning, count in (
            ("upstream_requests", "Requests sent upstream.", self.upstream_requests),
            ("upstream_bytes", "Bytes of bodies from upstream.", self.upstream_bytes),
            ("upstream_failures", "Fetches that failed or timed out.", self._failures),
            ("faults", "Faults in the cache, such as a full disk.", self._faults),
            ("evictions", "Responses that the policy evicted.", store.evictions),
            *(store.saving.counters() if store.saving else ()),
        ):
            yield CounterMetricFamily(f"socialcache_{name}", meaning, count)
        unit = "bytes" if capacity.in_bytes else "objects"
        for name, meaning, level in (
            (f"capacity_{unit}", "The capacity.", capacity.limit),
            ("stored_objects", "Responses in the cache.", len(store)),
            ("stored_bytes", "Bytes in the cache, with keys and fields.", store.size),
            ("in_flight_bytes", "Bytes of bodies held outside the cache.", store.allocator.used),
            ("loading", "1 while the disk store is being loaded.", bool(store.loading)),
        ):
            yield GaugeMetricFamily(f"socialcache_{name}", meaning, level)

    def upstream_failed(self, address: Address, error: Exception) -> None:
        """Count and log a failed fetch."""
        self._failures += 1
        if self._throttle.admits("upstream"):
            # The text may quote what the upstream sent.
            logger.warning("upstream %s failed: %s", address, ascii(str(error))[1:-1])

    def fault(self, doing: str, error: Exception) -> None:
        """Count and log a fault in the cache. One that no disk explains gets a traceback."""
        self._faults += 1
        if self._throttle.admits(doing):
            bug = None if isinstance(error, OSError | MemoryError | DamagedError) else error
            logger.warning("fault while %s: %s", doing, error, exc_info=bug, extra=THROTTLED)

    @contextmanager
    def containing(self, doing: str) -> Iterator[None]:
        """Turn an exception into a logged fault."""
        try:
            yield
        except Exception as error:
            self.fault(doing, error)
