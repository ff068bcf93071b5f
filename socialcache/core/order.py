"""What a policy supplies: the order in which entries are evicted."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ..hint import Hint

Size = Any
"""Whatever number ``getsizeof`` returns. Compiled code would turn a ``float``'s 5 into 5.0."""


class BareEntry:
    """A stored item, with no ``__dict__``. A policy's subclass adds what its order needs."""

    __slots__ = ("boost", "expires", "key", "size", "tick", "value")
    key: Any
    value: Any
    size: Size
    boost: float
    tick: int  # How many stores and hits the cache had counted at its last use.
    expires: Any  # Only under a ``ttl``.


class Entry(BareEntry):
    """A stored item that takes any attribute."""

    def __getstate__(self) -> Any:
        return object.__getstate__(self)  # Pickle's first protocols take no slots without this.


E = TypeVar("E", bound=BareEntry)


class Order(Generic[E]):
    """The order of eviction.

    It need not guard against exceptions or threads. If one of its methods is cut short, the store
    clears it and adds the entries again.
    """

    def __init__(self, timer: Callable[[], float]) -> None:
        self.timer = timer
        self.capacity = 0  # In entries. Under a byte limit, how many of the mean size would fit.
        self.selective = False  # Whether the caller of ``add`` or ``renew`` would take a refusal.
        self.shortfall = 0.0  # For ``admits``: the share of what is stored that would have to go.
        self.clear()

    @abstractmethod
    def clear(self) -> None:
        """Forget every entry."""

    @abstractmethod
    def new_entry(self) -> E:
        """Return an entry for the store to fill in."""

    @abstractmethod
    def add(self, entry: E, hint: Hint) -> None:
        """Place an entry, for which there is room."""

    @abstractmethod
    def use(self, entry: E) -> None:
        """Note a hit."""

    @abstractmethod
    def remove(self, entry: E) -> None:
        """Forget an entry."""

    @abstractmethod
    def victim(self) -> E:
        """Return the entry to evict next. There is at least one."""

    def evict(self) -> E:
        """Forget and return the entry to evict next."""
        entry = self.victim()
        self.remove(entry)
        return entry

    def admits(self, entry: E, hint: Hint) -> bool:
        """Say whether a new entry is worth an eviction."""
        return True

    def rehint(self, entry: E, hint: Hint) -> None:
        """Give an entry a new boost."""
        entry.boost = hint.boost

    def renew(self, entry: E, hint: Hint) -> None:
        """Note that an entry was given a new value."""
        self.rehint(entry, hint)
        self.use(entry)

    def history(self, entry: E) -> tuple[float, ...]:
        """Return what is known of an entry's past, as of now, for a host that will restart."""
        return ()

    def recall(self, entry: E, history: tuple[float, ...]) -> None:
        """Give an entry that was just added the past that ``history`` returned."""

    def save(self, entries: list[E]) -> Any:
        """Return what a pickle or a copy keeps of these entries, which are all, and their order."""
        return entries, {name: part for name, part in vars(self).items() if name != "timer"}

    def load(self, state: Any) -> list[E]:
        """Fill this empty order from what ``save`` returned, and return the entries."""
        entries: list[E] = state[0]
        vars(self).update(state[1])
        return entries


def to_columns(entries: list[E], *more: str) -> dict[str, list[Any]]:
    """Return entries as plain data: a list for each field of ``Entry``, and each one named."""
    names = ["key", "value", "size", "boost", "tick", "expires", *more]
    return {name: [getattr(entry, name, None) for entry in entries] for name in names}


def from_columns(columns: dict[str, list[Any]], order: Order[E]) -> list[E]:
    """Return the entries that ``to_columns`` described."""
    entries = [order.new_entry() for _ in columns["key"]]
    for name, column in columns.items():
        for entry, value in zip(entries, column, strict=True):
            setattr(entry, name, value)
    return entries
