"""What the adaptive policy remembers of an object, whether it holds the object or not."""

from typing import Final

from ..order import BareEntry

NOT_STORED: Final = -1


class History(BareEntry):
    """An entry with its object's past at this cache. Times are counts of the cache's requests."""

    __slots__ = (
        "age", "frequency", "index", "last", "long_frequency", "offset", "protected", "rank",
        "requested", "saving",
    )  # fmt: skip
    last: float
    age: float  # At the last request.
    frequency: float  # log(1 + requests), each decayed by the time since,
    long_frequency: float  # and the same with a slower decay.
    rank: float  # Of its boost.
    offset: float  # log(1 + MiB into its object).
    saving: float  # log(what a hit saves for each unit of room).
    index: int  # In the policy's list of entries.
    requested: bool  # Whether the request that brought it has been recorded.
    protected: bool  # Whether it is in the window of the newest entries.
