"""What upstream has answered, as one value that is decided once. There is no I/O here."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from ...http import conditional
from ...http.errors import is_own_error, without_credentials
from ...http.messages import Request, Response
from ...http.partial import Content, Version, content_of
from ...http.storing import Stored, is_personal
from ...store.entry import Entry
from ..network.errors import UpstreamError
from .question import Question, Scope

# Upstream may have refused the range that we put in place of the client's, and not the client's.
_RANGE_REFUSALS = frozenset({400, 401, 403, 416})


@dataclass(frozen=True)
class Received:
    """What every answer has, unless the fetch has failed."""

    status: int
    """The status that upstream gave."""
    head: Response
    """That of the whole object: a 206 is completed to its 200, and a 304 to the stored response."""
    stored: Stored | None
    """What HTTP lets the node keep of the head."""
    is_cacheable: bool
    """Whether the object may be kept, and could ever fit."""


class Whole(Received):
    """A body to store in one piece."""


@dataclass(frozen=True)
class Slices(Received):
    """Consecutive slices of a large object."""

    version: Version
    indexes: range


@dataclass(frozen=True)
class Revalidated(Received):
    """No body, since that of an entry is still current."""

    entry: Entry


class Uncacheable(Received):
    """A response for the client that asked, and for nobody else."""


@dataclass(frozen=True)
class Retry(Received):
    """Nothing that a client can use, but another question may bring that."""

    scope: Scope


@dataclass(frozen=True)
class Failed:
    """No response."""

    error: UpstreamError


Answer = Whole | Slices | Revalidated | Uncacheable | Retry | Failed


@dataclass(frozen=True)
class Judge:
    """Decides what the response to a question is, by a node's rules for storing."""

    question: Question
    sent: float
    to_store: Callable[[Request, Response, float], Stored | None]
    fits: Callable[[int, Version | None], bool]

    def answer(self, response: Response) -> Whole | Slices | Revalidated | Uncacheable | Retry:
        """Return what a response is."""
        question, entry, status = self.question, self.question.entry, response.status
        if entry and question.validates:
            old, method = entry.stored.response, question.request.method
            if conditional.confirms(response, method, old, entry.size, self.sent):
                head = conditional.refreshed(old, response)
                stored = self._storable(head, renewing=entry)
                fits = self.fits(entry.size, entry.version)
                return Revalidated(status, head, stored, bool(stored and fits), entry)
            if status == 304:  # It speaks of another version than ours.
                return Retry(status, response, None, False, question.scope)
        if question.changes_range and status in _RANGE_REFUSALS:
            return Retry(status, response, None, False, "as asked")

        head, version, indexes, is_fragment = self._content(response)
        stored = None
        if question.request.method == "GET" and (entry is None or self._is_news(head, entry)):
            is_same = entry and version and version == entry.version
            stored = self._storable(head, renewing=entry if is_same else None)
        is_cacheable = stored is not None and self.fits(head.length or 0, version)
        if version:
            return Slices(status, head, stored, is_cacheable, version, indexes)
        if is_fragment:
            scope: Scope = "whole" if is_cacheable else "as asked"
            return Retry(status, head, stored, is_cacheable, scope)
        return (Whole if is_cacheable else Uncacheable)(status, head, stored, is_cacheable)

    def outdates(self, answer: Received, entry: Entry) -> bool:
        """Say whether an answer shows that the question's entry must not be served again."""
        is_same = isinstance(answer, Slices) and answer.version == entry.version
        if answer.stored and (is_same or isinstance(answer, Revalidated)):
            return False
        is_news = isinstance(answer, Revalidated) or self._is_news(answer.head, entry)
        return is_news and not self._is_personal(answer, entry)

    def _content(self, response: Response) -> Content:
        question = self.question
        is_sliced = question.request.method == "GET" and not question.widens_range
        slice_size = question.slice_size if is_sliced else None
        return content_of(response, question.indexes, slice_size, time.time())

    def _storable(self, head: Response, *, renewing: Entry | None) -> Stored | None:
        stored = self.to_store(self.question.request, head, self.sent)
        if stored and renewing and stored.vary == renewing.stored.vary:
            # It was asked for in the entry's coding, whatever else the client accepts.
            return stored._replace(variant=renewing.stored.variant)
        return stored

    def _is_news(self, head: Response, entry: Entry) -> bool:
        """Say whether a response speaks of a stored object, and not of upstream or the client."""
        if head.status == 416 and self.question.expected:
            return True  # The object has shrunk.
        if head.status in (206, 304):
            return self.question.validates and head.status == 304
        fresh = entry.stored.is_fresh(time.time())
        return head.status < 500 and not is_own_error(self.question.request, head, fresh=fresh)

    def _is_personal(self, answer: Received, entry: Entry) -> bool:
        """Say whether an answer is unstorable for this client, and need not be for others."""
        request = self.question.request
        if not is_personal(request) or self.to_store(request, answer.head, self.sent):
            return False
        if self.to_store(without_credentials(request), answer.head, self.sent):
            return True
        # A login page or a private view of the URL says nothing against a copy that is fresh.
        is_other_page = not isinstance(answer, Revalidated) and answer.head.status < 400
        return is_other_page and entry.stored.is_fresh(time.time())
