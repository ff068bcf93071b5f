"""A trace's posts and views, sent as real bytes through a running chain and checked."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import requests

from socialcache import Weights, header
from socialcache.client import Client
from socialcache.sim import Request
from socialcache.topology import Node, Topology

from ...proxy.settings import TRACE_TIME
from ..launcher import ChainError
from ..origin import MediaStore

_SITE = "http://media.example"
# A visit's boost is already worked out, in its policy's own unit.
_AS_GIVEN = Weights(social=1, size=0, distance=0)


class Visit(NamedTuple):
    """A request, the index of the edge that it goes to, and its boost."""

    request: Request
    edge: int
    boost: float


class Media(NamedTuple):
    """An object's path on the site, and its bytes."""

    path: str
    body: bytes


class Viewers:
    """Sends visits so that each node's counts are those of sending them one at a time.

    Edges that share a limited cache share a lane, which keeps their visits in order. Lanes run
    side by side, and wait for each other only around the writing of an object.
    """

    def __init__(self, topology: Topology, origin: MediaStore, media: Mapping[str, Media]) -> None:
        self.posted_bytes: Counter[str] = Counter()
        self.latencies: list[float] = []
        self._origin, self._media = origin, media
        self._routes = [topology.path(edge.name) for edge in topology.edges]
        self._clients = [_client(edge) for edge in topology.edges]
        self._lanes: dict[str, ThreadPoolExecutor] = defaultdict(lambda: ThreadPoolExecutor(1))

    def send(self, visits: Iterable[Visit]) -> list[Future[None]]:
        """Queue the visits, and return a future for each, which fails if its answer is wrong."""
        futures = []
        # For each object: the visit that last wrote it, and the latest visit in each lane.
        written: dict[str, Future[None]] = {}
        latest: dict[str, dict[str, Future[None]]] = defaultdict(dict)
        for visit in visits:
            request, route, key = visit.request, self._routes[visit.edge], visit.request.key
            path, body = self._media[key]
            if request.post:
                self.posted_bytes.update({node.name: len(body) for node in route})
            elif key not in written:
                self._origin.bodies[path] = body
                if visit.boost:
                    self._origin.hints[path] = header.encode(visit.boost, request.time)
            lane, writes = _lane(route), request.post or key not in written
            after = [*latest[key].values()] if writes else [written[key]]
            future = latest[key][lane] = self._lanes[lane].submit(self._send, after, visit)
            if writes:
                written[key] = future
            futures.append(future)
        return futures

    def close(self) -> None:
        """Drop the visits that have not begun, and wait for the rest."""
        for lane in self._lanes.values():
            lane.shutdown(wait=False, cancel_futures=True)
        for lane in self._lanes.values():
            lane.shutdown()
        for client in self._clients:
            client.close()

    def _send(self, after: list[Future[None]], visit: Visit) -> None:
        for future in after:
            future.result()
        request, edge = visit.request, self._routes[visit.edge][0]
        try:
            fault = self._post(visit) if request.post else self._view(visit)
        except requests.RequestException as error:
            fault = f"failed: {type(error).__name__}"
        if fault:
            action = "post" if request.post else "view"
            raise ChainError(f"the {action} of {request.key!r} at {edge.name} {fault}")

    def _post(self, visit: Visit) -> str | None:
        request, edge, boost = visit
        path, body = self._media[request.key]
        clock = {TRACE_TIME: repr(request.time)}
        response = self._clients[edge].post(
            path, body, influence=boost, posted=request.time, method="PUT", headers=clock
        )
        return None if response.status_code == 201 else f"got status {response.status_code}"

    def _view(self, visit: Visit) -> str | None:
        request = visit.request
        path, body = self._media[request.key]
        headers = {TRACE_TIME: repr(request.time)}
        # HTTP cannot ask for no bytes, so a view that read none asks for the first.
        part = body[request.offset :][: request.length]
        start, part = (request.offset, part) if part else (0, body[:1])
        if ranged := len(part) < len(body):
            headers["Range"] = f"bytes={start}-{start + len(part) - 1}"
        started = time.perf_counter()
        response = self._clients[visit.edge].view(path, headers=headers)
        self.latencies.append(time.perf_counter() - started)
        if response.status_code != (206 if ranged else 200):
            return f"got status {response.status_code}"
        return None if response.content == part else "got the wrong body"


def _client(edge: Node) -> Client:
    client = Client(_SITE, Topology([replace(edge, parent=None)]), weights=_AS_GIVEN)
    client.session.trust_env = False
    return client


def _lane(route: list[Node]) -> str:
    return next((n for n in reversed(route) if n.capacity.limit < math.inf), route[0]).name
