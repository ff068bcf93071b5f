"""Requests that the cache does not answer. They may invalidate, and an upload may be kept."""

import hashlib
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack

from ..http.messages import Request, Response
from ..http.storing import invalidated
from ..http.upload import is_upload, vouched
from ..store.body import Body
from .tier import Outcome, Tier
from .upstream import UpstreamError
from .wire import Client


async def pass_on(tier: Tier, request: Request, client: Client) -> None:
    """Stream a request upstream and its answer back."""
    why = "bypass" if request.method in ("GET", "HEAD") else "method"
    with ExitStack() as held:
        upload = _Upload(tier, request, held) if is_upload(request) else None
        body = client.chunks() if request.has_body else None
        if upload and body:
            body = upload.tee(body)
        mark, sent = tier.store.changes.mark, time.time()
        try:
            async with tier.upstream.exchange(tier.forwarded(request), body) as (response, chunks):
                obsolete = invalidated(request, response)
                overtaken = any(tier.store.changes.since(mark, url) for url in obsolete)
                for url in obsolete:
                    with tier.report.containing("invalidating"):
                        tier.store.invalidate(url)
                status = f"fwd={why}; fwd-status={response.status}"
                if upload and not overtaken:
                    with tier.report.containing("storing an upload"):
                        status += "; stored" if upload.keep(response, sent) else ""
                held.close()
                await tier.send(client, response, chunks, Outcome("pass", status))
        except UpstreamError as error:
            if client.answered:
                raise
            await client.respond(*tier.failure(request, error, why))


class _Upload:
    """A copy of a request's body, for as long as there is room for it."""

    def __init__(self, tier: Tier, request: Request, held: ExitStack) -> None:
        self._tier, self._request, self._held = tier, request, held
        self._digest = hashlib.sha256()
        self._size = 0
        self._body: Body | None = None
        # Room is claimed as bytes arrive, or a client could hold all of it with a bare promise.
        if tier.store.room.fits(int(request.fields.get("content-length") or 0)):
            self._body = tier.store.room.new_body()
        if self._body:
            held.enter_context(self._body)

    async def tee(self, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        async for chunk in chunks:
            self._digest.update(chunk)
            self._size += len(chunk)
            body, self._body = self._body, None
            if body and body.users:
                with self._tier.report.containing("storing an upload"):
                    self._body = body if self._tier.store.room.grow(body, chunk) else None
            if not self._body:
                self._held.close()
            yield chunk

    def keep(self, reply: Response, sent: float) -> bool:
        """Store the copy if the origin's reply vouches for it, and say whether it was stored."""
        tier = self._tier
        proven = vouched(self._request, reply, self._digest.digest(), self._size)
        if proven is None:
            return False
        view, response = proven
        stored = tier.to_store(view, response, sent, time.time())
        if stored is None:
            return False
        tier.log("post", stored, self._size)
        return bool(self._body and tier.store.put(view, stored, self._body, upload=True))
