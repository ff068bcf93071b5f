"""What a request gets of a response, and how that is sent, counted and logged."""

import time
from collections.abc import AsyncIterator, Iterable
from contextlib import aclosing, closing
from functools import lru_cache
from typing import NamedTuple

from ...http import conditional
from ...http.conditional import Selection
from ...http.hints import HINT_FIELDS
from ...http.messages import Request, Response, plain_text
from ...http.partial import Version
from ...http.storing import COOKIES, Stored
from ...store.body import BLOCK, DamagedError
from ...store.entry import Entry
from ..fetch.answer import Received, Slices
from ..fetch.coalescing import Fetches
from ..fetch.fetch import Fetch
from ..fetch.joiner import Joiner
from ..fetch.spool import Reader
from ..monitoring.monitor import Result
from ..node import Node
from .client import Client

_HIDDEN = frozenset(HINT_FIELDS)
# Damage this near the start of a whole body is found before the head goes out, and is just a miss.
_CHECKED_FIRST = 8 * BLOCK

Source = Entry | tuple[Fetch, Reader]
"""Where a body is: in the store, or in a fetch that the client has joined."""


class Outcome(NamedTuple):
    """How a request was answered: a metric's label, and parameters for Cache-Status (RFC 9211)."""

    result: Result
    status: str


class Delivery:
    """Makes and sends the response to one request."""

    def __init__(self, node: Node, fetches: Fetches, request: Request) -> None:
        self._node, self._fetches, self._request = node, fetches, request

    def select(self, head: Response, size: int | None) -> Selection:
        """Apply the request's conditions and range to a whole response."""
        return conditional.select(self._request, head, size, time.time())

    def select_stored(self, stored: Stored, size: int | None) -> Selection:
        """Return what the request gets of a response that was made for another client."""
        age, cookies = int(stored.age(time.time())), self._node.settings.share_cookies
        return self.select(_aged(stored, age, cookies), size)

    def select_fetched(self, fetch: Fetch, answer: Received) -> Selection:
        """Return what the request gets of the answer to its own fetch."""
        request, head, is_sliced = self._request, answer.head, isinstance(answer, Slices)
        if fetch.question.is_the_clients_own:
            return Selection(head, 0, head.length if is_sliced else None)
        if fetch.window.ignores_range:
            # So do we, if each next range would otherwise make upstream start over.
            is_kept = answer.is_cacheable and self._node.store.allocator.fits(head.length or 0)
            if self._node.settings.inner or not is_kept:
                request = request._replace(fields=request.fields.without(conditional.RANGE))
        return conditional.select(request, head, head.length, time.time())

    def own_answer(
        self, status: int, text: str, outcome: Outcome, *lines: tuple[str, str]
    ) -> tuple[Response, bytes]:
        """Return a line of text from the node itself."""
        response, body = plain_text(status, text, *lines)
        return self._outbound(response, outcome), b"" if self._request.method == "HEAD" else body

    def at_once(self, entry: Entry, outcome: Outcome) -> tuple[Response, bytes] | None:
        """Return the whole response, if it lies within one block of a slice that is here."""
        response, start, stop = self.select_stored(entry.stored, entry.size)
        assert stop is not None
        offset = start - start % entry.version.slice_size if entry.version else 0
        part, first, last = entry.slices.get(offset), start - offset, stop - offset
        if part is None or last > min(first - first % BLOCK + BLOCK, part.body.size):
            return None
        with part.body as body:
            try:
                content = body.read(first, last)
            except DamagedError as error:
                self._node.monitor.fault("reading the store", error)
                self._node.store.discard(part)
                return None
        self._node.store.use(part, sent=bool(content))
        self._log(entry.stored, entry.size, range(start, stop))
        self._node.monitor.sent_bytes[outcome.result] += len(content)
        return self._outbound(response, outcome), content

    async def send(self, client: Client, source: Source, part: Selection, outcome: Outcome) -> None:
        """Send a response from wherever its bytes are."""
        if isinstance(source, Entry):
            if source.version:
                return await self._send_slices(client, source.stored, source.version, part, outcome)
            return await self._send_whole(client, source, part, outcome)
        fetch, reader = source
        answer = fetch.answer
        assert isinstance(answer, Received)
        if isinstance(answer, Slices):
            await self._send_slices(client, answer.stored, answer.version, part, outcome, fetch)
        else:
            fetch.spool.count_view()
            chunks = fetch.spool.read(reader, part.start, part.stop)
            await self._send_view(client, answer.stored, answer.head.length, part, chunks, outcome)

    async def stream(
        self, client: Client, response: Response, chunks: AsyncIterator[bytes], outcome: Outcome
    ) -> None:
        """Send a head and a body."""
        await client.start(self._outbound(response, outcome))
        async for chunk in chunks:
            self._node.monitor.sent_bytes[outcome.result] += len(chunk)
            await client.write(chunk)
        await client.end()

    async def _send_whole(
        self, client: Client, entry: Entry, part: Selection, outcome: Outcome
    ) -> None:
        """Send a body that is stored in one piece. If it is damaged, remove it and send no more."""
        assert entry.body is not None and part.stop is not None
        try:
            await entry.body.check(part.start, min(part.stop, part.start + _CHECKED_FIRST))
            for whole in list(entry.slices.values()):
                self._node.store.use(whole, sent=part.start < part.stop)
            blocks = _each(entry.body.blocks(part.start, part.stop))
            await self._send_view(client, entry.stored, entry.size, part, blocks, outcome)
        except DamagedError as error:
            self._node.monitor.fault("reading the store", error)
            self._node.store.remove(entry)

    async def _send_slices(
        self,
        client: Client,
        stored: Stored | None,
        version: Version,
        part: Selection,
        outcome: Outcome,
        first: Fetch | None = None,
    ) -> None:
        span = range(part.start, part.stop or 0)
        with closing(Joiner(self._node, self._fetches, self._request, version, span)) as joiner:
            if first:
                joiner.join(first)
            async with aclosing(joiner.chunks()) as chunks:
                await self._send_view(client, stored, version.size, part, chunks, outcome)

    async def _send_view(
        self,
        client: Client,
        stored: Stored | None,
        size: int | None,
        part: Selection,
        chunks: AsyncIterator[bytes],
        outcome: Outcome,
    ) -> None:
        """Stream a body, and log as much of it as the client stayed for."""
        position = part.start

        async def counted() -> AsyncIterator[bytes]:
            nonlocal position, size
            async for chunk in chunks:
                position += len(chunk)
                yield chunk
            if size is None and part.stop is None:
                size = position

        try:
            await self.stream(client, part.response, counted(), outcome)
        finally:
            if stored and size is not None:
                self._log(stored, size, range(part.start, position))

    def _outbound(self, response: Response, outcome: Outcome) -> Response:
        """Count a response, and return it as it goes to the client."""
        self._node.monitor.requests[outcome.result] += 1
        name, is_inner = self._node.settings.name, self._node.settings.inner
        identifier = name if name[0].isalpha() else f'"{name}"'
        status = response.fields.extended("Cache-Status", f"{identifier}; {outcome.status}")
        if self._request.is_foreign:
            return response.replacing(status)
        fields = response.fields if is_inner else response.fields.without(_HIDDEN)
        via = fields.extended("Via", f"1.1 {name}")
        return Response(response.status, fields.replacing(via, status))

    def _log(self, stored: Stored, size: int, span: range) -> None:
        # With no bytes sent, as for a 304, only a small object counts as viewed.
        if self._request.method == "GET" and (span or size <= (self._node.settings.slice or size)):
            self._node.log("view", stored, size, span)


@lru_cache(maxsize=256)
def _aged(stored: Stored, age: int, cookies: bool) -> Response:
    """A popular object's head is the same for all its hits in one second."""
    status, fields = stored.response.replacing(("Age", str(age)))
    # A store on disk may date from a run that shared cookies.
    return Response(status, fields if cookies else fields.without(COOKIES))


async def _each(blocks: Iterable[bytes]) -> AsyncIterator[bytes]:
    for block in blocks:
        yield block
