"""What each node of a running chain has served and pulled, from its own metrics."""

import http.client
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing

from socialcache.address import Address
from socialcache.sim.hierarchy import Tally

from .. import plan
from ..launcher import Chain, ChainError

_VIEWS = ("hit", "stale", "revalidated", "collapsed", "miss")
_SETTLING_SECONDS = 60

_Metrics = Counter[tuple[str, str | None]]


def tallies(chain: Chain, posted_bytes: Mapping[str, int]) -> dict[str, Tally]:
    """Return each node's tally, once the fetches that outlive their viewers have ended."""
    deadline = time.monotonic() + _SETTLING_SECONDS
    earlier = None
    while (current := _read(chain, posted_bytes)) != earlier:
        if time.monotonic() > deadline:
            raise ChainError("the nodes were still fetching a minute after the last view")
        earlier = current
        time.sleep(0.25)
    return current


def _read(chain: Chain, posted_bytes: Mapping[str, int]) -> dict[str, Tally]:
    tallies = {}
    for name, node in chain.topology.nodes.items():
        metrics = sum((_metrics(chain.admins[proxy]) for proxy in plan.proxies(node)), _Metrics())
        fill = metrics["upstream_bytes_total", None]
        sent = sum(metrics["sent_bytes_total", result] for result in _VIEWS)
        tallies[name] = Tally(
            lookups=sum(metrics["requests_total", result] for result in _VIEWS),
            hits=metrics["requests_total", "hit"],
            # A miss may pull more than it sends, and may also send slices that were stored.
            hit_bytes=max(metrics["sent_bytes_total", "hit"], sent - fill),
            fill_bytes=fill,
            posted_bytes=posted_bytes.get(name, 0),
        )
    return tallies


def _metrics(address: Address) -> _Metrics:
    """Return a proxy's metrics, by name and by the label ``result``."""
    # Imported here, so that the command's help needs no extra.
    from prometheus_client.parser import text_string_to_metric_families

    with closing(http.client.HTTPConnection(*address, timeout=_SETTLING_SECONDS)) as connection:
        connection.request("GET", "/metrics")
        text = connection.getresponse().read().decode()
    return Counter(
        {
            (sample.name.removeprefix("socialcache_"), sample.labels.get("result")): int(
                sample.value
            )
            for family in text_string_to_metric_families(text)
            if family.type == "counter"
            for sample in family.samples
        }
    )
