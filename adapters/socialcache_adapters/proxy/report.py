"""What an operator sees of a node: its metrics, and a log of faults that cannot flood."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector
from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

from socialcache.address import Address
from socialcache.capacity import Capacity

from ..store.body import DamagedError
from ..store.store import Store

Result = Literal["hit", "stale", "revalidated", "collapsed", "miss", "pass", "error", "own"]

_QUIET_SECONDS = 10.0

logger = logging.getLogger(__name__)


class Report(Collector):
    """A node's metrics, in a registry of their own."""

    def __init__(self, store: Store, capacity: Capacity) -> None:
        self.registry = CollectorRegistry()
        self._store = store
        self._logged: dict[str, float] = {}
        requests = self._counter("requests", "Requests, by how they were answered.", "result")
        sent = self._counter("sent_bytes", "Bytes of bodies sent to clients.", "result")
        self.requests = {result: requests.labels(result) for result in get_args(Result)}
        self.sent_bytes = {result: sent.labels(result) for result in get_args(Result)}
        self.upstream_requests = self._counter("upstream_requests", "Requests sent upstream.")
        self.upstream_bytes = self._counter("upstream_bytes", "Bytes of bodies from upstream.")
        self._failures = self._counter("upstream_failures", "Fetches that failed or timed out.")
        self._faults = self._counter("faults", "Faults in the cache, such as a full disk.")
        unit = "bytes" if capacity.in_bytes else "objects"
        self._gauge(f"capacity_{unit}", "The capacity.", lambda: capacity.limit)
        self._gauge("stored_objects", "Responses in the cache.", lambda: len(store))
        self._gauge("stored_bytes", "Bytes in the cache, with keys and fields.", lambda: store.size)
        self._gauge("in_flight_bytes", "Bytes held outside the cache.", lambda: store.room.used)
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def collect(self) -> Iterator[CounterMetricFamily]:
        """Yield the count that the store keeps itself."""
        evictions = self._store.evictions
        yield CounterMetricFamily("socialcache_evictions", "Responses evicted.", evictions)

    def upstream_failed(self, address: Address, error: Exception) -> None:
        """Count and log a failed fetch."""
        self._failures.inc()
        if self._is_news("upstream"):
            # The text may quote what the upstream sent.
            logger.warning("upstream %s failed: %s", address, ascii(str(error))[1:-1])

    def fault(self, doing: str, error: Exception) -> None:
        """Count and log a fault in the cache. One that no disk explains gets a traceback."""
        self._faults.inc()
        if self._is_news(doing):
            bug = None if isinstance(error, OSError | DamagedError) else error
            logger.warning("fault while %s: %s", doing, error, exc_info=bug)

    @contextmanager
    def containing(self, doing: str) -> Iterator[None]:
        """Turn an exception into a logged fault."""
        try:
            yield
        except Exception as error:
            self.fault(doing, error)

    def _is_news(self, topic: str) -> bool:
        now = time.monotonic()
        if topic in self._logged and now - self._logged[topic] < _QUIET_SECONDS:
            return False
        self._logged[topic] = now
        return True

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"socialcache_{name}", meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        Gauge(f"socialcache_{name}", meaning, registry=self.registry).set_function(read)
