"""The rest of one client's transfer in a single fetch, for when a later one might not succeed."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack

from ...http import conditional
from ...http.messages import Request
from ...http.partial import Version, asking_for, content_of
from ..network.errors import UpstreamError
from ..node import Node
from .spool import Spool

# Each try opens a new connection, so a load balancer chooses a replica anew.
_TRIES = 8


class Remainder:
    """Fetches slices of one version as a single body, which is neither shared nor stored.

    If there is room for that body, upstream does not have to wait for a client that pauses.
    """

    def __init__(self, node: Node, request: Request, version: Version, indexes: range) -> None:
        self.indexes = indexes
        self._node, self._version = node, version
        fields = asking_for(conditional.unconditional(request.fields), indexes, version.slice_size)
        # A tier above would answer from whichever replica's copy it has, or in slices.
        fields = fields.replacing(("Cache-Control", "no-store"))
        if conditional.is_strong(version.validator):
            fields = fields.replacing(("If-Match", version.validator))
        self._request = request._replace(fields=fields)
        self._spool = Spool(node)
        self._held = ExitStack()
        self._reader = self._held.enter_context(self._spool.reader())
        self._held.callback(self._spool.close)
        self._held.callback(asyncio.create_task(self._run()).cancel)

    def read(self, start: int, stop: int) -> AsyncIterator[bytes]:
        """Yield a span of the object as it arrives."""
        offset = self.indexes.start * self._version.slice_size
        return self._spool.read(self._reader, start - offset, stop - offset)

    def close(self) -> None:
        """Stop fetching, and let the body go."""
        self._held.close()

    async def _run(self) -> None:
        failure = UpstreamError("the object has changed or gone")
        try:
            for _ in range(_TRIES):
                if await self._try():
                    break
        except UpstreamError as error:
            failure = error
        finally:
            self._spool.cut(failure)

    async def _try(self) -> bool:
        """Take the body, unless another replica might give a better answer."""
        size = self._version.slice_size
        async with self._node.upstream.exchange(self._request) as (response, chunks):
            content = content_of(response, self.indexes, size, time.time())
            if content.version != self._version:
                return response.status not in (200, 206, 412)
            unasked = (self.indexes.start - content.slices.start) * size  # If Range was ignored.
            self._spool.claim(len(self.indexes) * size)
            async for chunk in chunks:
                if len(chunk) > unasked:
                    await self._spool.add(chunk[unasked:])
                unasked = max(unasked - len(chunk), 0)
        return True
