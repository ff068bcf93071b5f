"""A short memory of what could not be shared or sliced, so that later requests do not try."""

import logging
from urllib.parse import parse_qsl

from cachetools import TTLCache

from ...http.messages import Request
from ...http.storing import is_personal
from ...http.vary import variant
from .answer import Received, Retry
from .question import Question, Scope

_REMEMBERED = 4096
_SECONDS = 120
_UNSLICED_SECONDS = 600

logger = logging.getLogger(__name__)


class HitForMiss:
    """Takes one answer as a guide for the requests that are like its own."""

    def __init__(self) -> None:
        self._unshared: TTLCache[int, bool] = TTLCache(_REMEMBERED, _SECONDS)
        self._scopes: TTLCache[int, Scope] = TTLCache(_REMEMBERED, _SECONDS)
        self._unsliced: TTLCache[int, bool] = TTLCache(_REMEMBERED, _UNSLICED_SECONDS)

    def is_unshared(self, request: Request) -> bool:
        """Say whether waiting for another client's fetch would likely be in vain."""
        return _object(request) in self._unshared

    def scope(self, request: Request) -> Scope | None:
        """Return what to ask for, if slices would be of no use."""
        return self._scopes.get(_object(request))

    def is_unsliced(self, request: Request) -> bool:
        """Say whether a transfer has to be one fetch, since a second one might not continue it."""
        unsliced = self._unsliced
        return bool(unsliced) and (_object(request) in unsliced or _family(request) in unsliced)

    def learn(self, question: Question, answer: Received) -> None:
        """Note whether an answer could be shared with those who waited for it, and sliced."""
        key, status = _object(question.request), answer.head.status
        # An error may be one client's own, and a post that is not there yet may soon be in demand.
        if question.request.method != "GET" or status >= 400 or status in (206, 304):
            return
        if answer.is_cacheable and answer.stored and answer.stored.freshness.lifetime:
            self._unshared.pop(key, None)
        else:
            self._unshared[key] = True
        if status != 200:
            return
        if isinstance(answer, Retry):
            self._scopes[key] = answer.scope
        elif not answer.is_cacheable:
            self._scopes[key] = "as asked"
        elif not question.widens_range:
            self._scopes.pop(key, None)

    def stop_slicing(self, request: Request) -> None:
        """Fetch an object whole for a while."""
        self._unsliced[_object(request)] = True

    def stop_slicing_all_like(self, request: Request, reason: str) -> None:
        """Fetch whole for a while whatever a site serves under links of the same form."""
        if _family(request) not in self._unsliced:
            logger.warning("%s %s, so such objects are fetched whole", request.authority, reason)
        self._unsliced[_family(request)] = True


def _object(request: Request) -> int:
    fields = request.fields
    return hash((request.url, variant(request, ()), "authorization" in fields, "cookie" in fields))


def _family(request: Request) -> int:
    _, mark, query = request.target.partition("?")
    names = frozenset(name for name, _ in parse_qsl(query))
    return hash((request.destination, request.authority, mark, names, is_personal(request)))
