"""Post and view media through the nearest edge, on ``requests``."""

import time
from collections.abc import Mapping
from typing import Any, Self
from urllib.parse import urljoin, urlsplit

import requests

from . import header
from .errors import InputError
from .naming import media_name
from .places import Place, distance_km
from .priority import Weights
from .textfile import Source
from .topology import Topology, load_topology
from .weights_file import load_weights

__all__ = ["Client", "media_name", "metadata"]


def metadata(
    influence: float,
    size: int,
    *,
    store: str = "s3",
    weights: Weights | Source | None = None,
    posted: float | None = None,
) -> dict[str, str]:
    """Return the user metadata that carries a priority, for an upload of ``size`` bytes.

    ``store`` is "s3" (or any store with its API), "gcs" or "azure". The rest is as for ``Client``.
    """
    if store not in header.METADATA_KEYS:
        raise InputError(f"{store!r} is not a store: choose from {', '.join(header.METADATA_KEYS)}")
    return {
        header.METADATA_KEYS[store]: _priority(_weights(weights).boost(influence, size), posted)
    }


def _weights(weights: Weights | Source | None) -> Weights:
    if weights is None:
        return Weights()
    return weights if isinstance(weights, Weights) else load_weights(weights)


def _priority(boost: float, posted: float | None) -> str:
    return header.encode(boost, time.time() if posted is None else posted)


class Client:
    """A connection to ``site``, such as ``https://media.example.com``.

    With a ``topology``, each request goes to the edge nearest its ``place`` and still names the
    site as its Host, so that all edges share what the upper tiers hold. Without one, DNS chooses.
    ``weights`` may be the file that ``socialcache tune`` writes.
    Set credentials on ``session``. Redirects are returned, not followed.
    """

    def __init__(
        self,
        site: str,
        topology: Topology | Source | None = None,
        *,
        weights: Weights | Source | None = None,
    ) -> None:
        self._site = urlsplit(site)
        if self._site.scheme not in ("http", "https") or not self._site.netloc:
            raise InputError(f"{site!r} is not a site: write a URL, as in https://example.com")
        if not (topology is None or isinstance(topology, Topology)):
            topology = load_topology(topology)
        self._topology = topology
        self._weights = _weights(weights)
        self.session = requests.Session()

    def post(
        self,
        path: str,
        body: bytes,
        *,
        influence: float,
        place: Place | None = None,
        content_type: str = "application/octet-stream",
        posted: float | None = None,
        method: str = "POST",
        headers: Mapping[str, str] | None = None,
        **options: Any,
    ) -> requests.Response:
        """Upload media with its priority, from a user's ``influence`` (effective size).

        Neither influence nor place is sent. ``posted`` is a Unix time, by default now.
        Other keywords go to ``requests``.
        """
        edge = self._topology.nearest(place).place if self._topology else None
        km = distance_km(place, edge) if place and edge else None
        priority = _priority(self._weights.boost(influence, len(body), km), posted)
        headers = {"Content-Type": content_type, **(headers or {}), header.NAME: priority}
        return self._send(method, path, place, headers, data=body, **options)

    def view(
        self,
        path: str,
        *,
        place: Place | None = None,
        headers: Mapping[str, str] | None = None,
        **options: Any,
    ) -> requests.Response:
        """Fetch media by its path or its URL on the site. Other keywords go to ``requests``."""
        return self._send("GET", path, place, headers or {}, **options)

    def close(self) -> None:
        """Close the session's connections."""
        self.session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(
        self,
        method: str,
        path: str,
        place: Place | None,
        headers: Mapping[str, str],
        **options: Any,
    ) -> requests.Response:
        url = urlsplit(urljoin(self._site.geturl(), path))
        if (url.scheme, url.netloc.lower()) != (self._site.scheme, self._site.netloc.lower()):
            raise InputError(f"{path!r} is not on {self._site.geturl()}")
        if self._topology:
            # Preparing a URL gives its host in punycode.
            url = urlsplit(str(requests.Request("GET", url.geturl()).prepare().url))
            login, at, host = url.netloc.rpartition("@")
            headers = {**headers, "Host": host}
            url = url._replace(netloc=f"{login}{at}{self._topology.nearest(place).address()}")
        options.setdefault("timeout", 30)
        return self.session.request(
            method, url.geturl(), headers=headers, allow_redirects=False, **options
        )
