"""One request upstream, which validates a stale entry or fills a new one if it can."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from functools import partial

from ...http.conditional import Selection, asked_range
from ...http.messages import Request
from ...http.partial import Version
from ...http.vary import variant
from ...store.body import BLOCK, Body, Record
from ...store.entry import Slice
from ..network.connection import Inform
from ..network.errors import UpstreamError
from ..node import Node
from .answer import Answer, Failed, Judge, Received, Retry, Revalidated, Slices, Whole
from .question import Question
from .slice_window import SliceWindow
from .spool import Reader, Spool

# How long a range waits for the fill of a whole body to reach it, before it is fetched beside it.
_SEEK_SECONDS = 0.5


class Fetch:
    """A question and its answer. Slices come through ``window``, and any other body ``spool``."""

    def __init__(self, node: Node, question: Question) -> None:
        self.question = question
        self.answer: Answer | None = None
        self.round_trip = 0.0
        """The seconds that the answer took to come."""
        self.spool = Spool(node)
        self.window = SliceWindow(node, question.indexes)
        self._node = node
        self._answered = asyncio.Event()
        self._mark = node.store.invalidations.mark

    @property
    def is_void(self) -> bool:
        """Whether its URL has been purged or changed since it began."""
        return self._node.store.invalidations.since(self._mark, self.question.request.url)

    async def run(self, inform: Inform | None, learn: Callable[[Question, Received], None]) -> None:
        """Ask, judge the answer, and take its body for as long as the store or a client wants."""
        node, question = self._node, self.question
        judge = Judge(question, time.time(), node.to_store, node.store.allocator.fits)
        failure = UpstreamError("the body was cut short")
        try:
            async with node.upstream.exchange(question.outgoing, inform) as (response, chunks):
                self.round_trip = time.time() - judge.sent
                self.answer = answer = judge.answer(response)
                with node.monitor.containing("updating the store"):
                    learn(question, answer)
                    self._update_store(judge, answer)
                self._answered.set()
                if isinstance(answer, Slices):
                    put = partial(self._put, answer) if answer.is_cacheable else None
                    await self.window.fill(chunks, answer.version, answer.indexes, put)
                elif not isinstance(answer, Retry):
                    self.window.cut(failure)
                    await self._fill_spool(chunks, answer)
        except UpstreamError as error:
            failure = error
        except Exception as error:
            node.monitor.fault("fetching", error)
        finally:
            self.answer = self.answer or Failed(failure)
            self._answered.set()
            self.spool.cut(failure)
            self.window.cut(failure)

    async def answered(self) -> Answer:
        """Wait for the answer."""
        await self._answered.wait()
        assert self.answer is not None
        return self.answer

    @contextmanager
    def joined(self) -> Iterator[Reader]:
        """Hold a client's place at the start of the body, whichever kind that proves to be."""
        with self.spool.reader() as reader, self.window.viewer():
            yield reader

    def may_answer(self, request: Request, vary: tuple[str, ...], index: int) -> bool:
        """Say whether a request that starts in a slice should join, given its URL's likely Vary."""
        question = self.question
        if self.answer:
            is_sliced = isinstance(self.answer, Slices)
            return self.is_shared_with(request) and (not is_sliced or self.window.offers(index))
        is_ranged = "range" in question.outgoing.fields and not question.validates
        return (
            question.request.method == "GET"
            and (not is_ranged or self.window.offers(index))
            and question.is_no_narrower_than(request)
            and variant(request, vary) == variant(question.request, vary)
        )

    def is_shared_with(self, request: Request) -> bool:
        """Say whether the answer that has come serves another client's request too."""
        match self.answer:
            case Slices(stored=stored, is_cacheable=True):
                pass
            case Whole(stored=stored) if self.spool.fills:
                pass
            case _:
                return False
        assert stored is not None
        age = stored.age(time.time())
        return stored.matches(request) and stored.freshness.allows(age, request.directives)

    def brings(self, request: Request, version: Version) -> bool:
        """Say whether its slices belong in the response to a request, or are expected to.

        Two variants, or two users' files, may have one validator if it is made of time and size.
        """
        answer = self.answer
        if not isinstance(answer, Slices):
            return answer is None and self.question.expected == version
        is_shared = answer.stored is not None and answer.stored.matches(request)
        return answer.version == version and (is_shared or request is self.question.request)

    async def reaches(self, request: Request, reader: Reader, part: Selection) -> bool:
        """Wait for the body to reach a client's range; false if upstream would send that sooner."""
        question, answer, (_, start, stop) = self.question, self.answer, part
        assert isinstance(answer, Received)
        if isinstance(answer, Slices) or answer.status != 200 or not asked_range(request.fields):
            return True
        if question.changes_range and start > BLOCK and not self.spool.fills:
            return False  # Skipping is worth it only if the skipped bytes are being stored.
        # While there are slices, a range is widened only after upstream has answered one.
        takes_ranges = answer.head.fields.get("accept-ranges") == "bytes" or (
            question.widens_range and question.slice_size
        )
        if question.scope != "whole" or not takes_ranges:
            return True
        if stop is None:
            return False  # A 206 has to name the size.
        return not start or await self.spool.reaches(reader, start, _SEEK_SECONDS)

    def _update_store(self, judge: Judge, answer: Received) -> None:
        store, entry = self._node.store, self.question.entry
        if isinstance(answer, Revalidated) and answer.stored:
            store.refresh(answer.entry, answer.stored)
        elif isinstance(answer, Whole) and not self.is_void:
            self.spool.claim(answer.head.length or 0)
        # An entry that is being replaced stays until its successor is whole.
        if entry and not self.spool.fills and judge.outdates(answer, entry):
            store.remove(entry)

    async def _fill_spool(self, chunks: AsyncIterator[bytes], answer: Received) -> None:
        async for chunk in chunks:
            if not await self.spool.add(chunk):
                return
        if answer.status == 206 and answer.head.length not in (None, self.spool.size):
            raise UpstreamError("the body does not match its Content-Range")
        # Nothing has waited since the last byte came, so no client has seen it yet.
        self.spool.finish(partial(self._put, answer, 0))

    def _put(self, answer: Received, offset: int, body: Body) -> Slice | None:
        store, request = self._node.store, self.question.request
        if answer.stored is None or self.is_void:
            return None
        version = answer.version if isinstance(answer, Slices) else None
        latest = store.find(request)
        if (
            latest
            and latest is not self.question.entry
            and not (version and latest.version == version)
            and latest.stored.born > answer.stored.born
        ):
            return None  # A later fetch has overtaken this one.
        return store.put(request, Record(answer.stored, version, offset), body)
