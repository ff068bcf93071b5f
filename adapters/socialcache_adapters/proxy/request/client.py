"""The client of one request, which the host program provides."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ...http.messages import Response


class Client(ABC):
    """Its methods raise ClientError if it has left, or stays silent."""

    answered = False
    """Whether the head of a response has gone out."""
    reports_failures = False
    """Whether the host has its own way to say that upstream has failed."""
    _deadline: asyncio.Timeout | None = None

    @abstractmethod
    def chunks(self) -> AsyncIterator[bytes]:
        """Yield what is left of the request's body."""

    @abstractmethod
    def inform(self, response: Response) -> None:
        """Send an interim response, if the client can have one."""

    @abstractmethod
    async def write_head(self, response: Response) -> None:
        """Send the response's head. Call ``start`` instead."""

    @abstractmethod
    async def write(self, chunk: bytes) -> None:
        """Send a part of the body, and wait until the client is ready for more."""

    @abstractmethod
    async def end(self) -> None:
        """End the body."""

    async def start(self, response: Response) -> None:
        """Begin the response."""
        if self._deadline and not self._deadline.expired():
            self._deadline.reschedule(None)
        self.answered = True
        await self.write_head(response)

    async def respond(self, response: Response, body: bytes) -> None:
        """Send a whole response."""
        await self.start(response)
        if body:
            await self.write(body)
        await self.end()

    @asynccontextmanager
    async def answered_within(self, seconds: float | None) -> AsyncIterator[None]:
        """End the block with TimeoutError unless a response has begun by then."""
        try:
            async with asyncio.timeout(seconds) as self._deadline:
                yield
        finally:
            self._deadline = None
