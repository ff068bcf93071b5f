"""What a fetch asks upstream, which is seldom quite what its client asked. There is no I/O here."""

from typing import Literal, Self

from ...http import conditional
from ...http.messages import Request
from ...http.partial import Version, asking_for
from ...store.entry import Entry

Scope = range | Literal["whole", "as asked"]
"""How much to ask for: a run of slices, the whole body, or the client's own range."""


class Question:
    """A client's GET or HEAD, with the cache's own range and validators."""

    def __init__(
        self,
        request: Request,
        scope: Scope,
        slice_size: int | None,
        entry: Entry | None = None,
        expected: Version | None = None,
    ) -> None:
        """Ask for an object, or whether it is still that of ``entry``."""
        self.request, self.scope, self.entry, self.expected = request, scope, entry, expected
        self.slice_size = slice_size
        fields = (entry.stored.asking(request) if entry else request).fields
        if expected:
            fields = conditional.unconditional(fields)
        if isinstance(scope, range):
            assert self.slice_size is not None
            fields = asking_for(fields, scope, self.slice_size)
        elif scope == "whole":
            fields = fields.without(conditional.RANGE)
        stale = entry.stored.response if entry and not expected else None
        validating = conditional.validating(fields, stale) if stale else None
        self.validates = validating is not None
        self.outgoing = request._replace(fields=validating or fields)

    @classmethod
    def for_slices(
        cls, request: Request, version: Version, indexes: range, entry: Entry | None
    ) -> Self:
        """Ask for more of a version, whose entry is not to be validated."""
        return cls(request, indexes, version.slice_size, entry, expected=version)

    @property
    def indexes(self) -> range:
        """The slices that it asks for, if any."""
        return self.scope if isinstance(self.scope, range) else range(0)

    @property
    def widens_range(self) -> bool:
        """Whether it asks for the whole body, and the client for a part."""
        return self.scope == "whole" and conditional.asked_range(self.request.fields) is not None

    @property
    def changes_range(self) -> bool:
        """Whether it has another range than the client's."""
        ours, theirs = self.outgoing.fields, self.request.fields
        return any(ours.get(name) != theirs.get(name) for name in conditional.RANGE)

    @property
    def is_the_clients_own(self) -> bool:
        """Whether upstream applies the client's range and conditions, so that we need not."""
        return not (self.indexes or self.changes_range or self.validates)

    def is_no_narrower_than(self, request: Request) -> bool:
        """Say whether it has no condition that another client's request lacks."""
        ours, theirs = map(conditional.conditions, (self.outgoing.fields, request.fields))
        return self.validates or ours.items() <= theirs.items()
