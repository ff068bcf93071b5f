"""The unit of a trace, alone and in bulk."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import iadd, itemgetter
from typing import Any, NamedTuple

from ..places import Place


class Request(NamedTuple):
    """A post or a view of an object."""

    time: float
    """In seconds."""
    post: bool
    """True for a post, false for a view."""
    user: str | None
    key: str
    size: int
    """The bytes of the whole object."""
    place: Place | None = None
    """Where the user is."""
    boost: float | None = None
    """A recorded hint, which the simulator uses in place of one worked out from a graph."""
    offset: int = 0
    """The first byte that a view read."""
    length: int | None = None
    """How many bytes it read; None if it read to the end."""


class Uncacheable(Request):
    """A view that no cache would store, such as one user's feed. Its size is what it sent."""

    __slots__ = ()


class Columns(NamedTuple):
    """Some requests, as a column for each field. These move several times faster than rows.

    Until a reader has seen all of its rows, their sizes and offsets may be None.
    """

    times: Sequence[float]
    posts: Sequence[bool]
    users: Sequence[str | None]
    keys: Sequence[str]
    sizes: Sequence[Any]
    places: Sequence[Place | None]
    boosts: Sequence[float | None]
    offsets: Sequence[Any]
    lengths: Sequence[int | None]
    uncacheable: Sequence[Any]
    """True, or the reason, where a view is."""

    @classmethod
    def of(cls, requests: Sequence[Request]) -> "Columns":
        """Return the columns of one request or more."""
        columns: list[Any] = [*zip(*requests, strict=True)]
        columns.append([isinstance(request, Uncacheable) for request in requests])
        return cls(*columns)

    @classmethod
    def merged(cls, parts: Sequence["Columns"]) -> "Columns":
        """Join one part or more in order of time. Requests of one time keep their order."""
        columns: list[Any] = [reduce(iadd, pieces, []) for pieces in zip(*parts, strict=True)]
        times = columns[0]
        if times == sorted(times):
            return cls(*columns)
        return cls(*map(itemgetter(*sorted(range(len(times)), key=times.__getitem__)), columns))

    def cut(self, start: int, stop: int | None = None) -> "Columns":
        """Return the requests from one position up to another."""
        columns: list[Any] = [column[start:stop] for column in self]
        return Columns(*columns)

    def requests(self) -> Iterator[Request]:
        """Yield the rows."""
        kinds = (Uncacheable if each else Request for each in self.uncacheable)
        return map(tuple.__new__, kinds, zip(*self[:-1], strict=True))
