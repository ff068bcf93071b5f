"""Doubly linked rings that pickle and copy without recursing along their length."""

from collections.abc import Iterator
from typing import Any


class Link:
    """A member of a ring. A subclass declares the slots ``prev`` and ``next``."""

    __slots__ = ()
    prev: Any
    next: Any

    def __getstate__(self) -> Any:
        state: Any = super().__getstate__()
        del state[1]["prev"], state[1]["next"]
        return state


class Ring(Link):
    """The link at which a ring starts and ends."""

    __slots__ = ("next", "prev")

    def __init__(self) -> None:
        self.prev = self.next = self

    def __iter__(self) -> Iterator[Any]:
        link = self.next
        while link is not self:
            yield link
            link = link.next

    def __getstate__(self) -> Any:
        return super().__getstate__()[1], list(self)

    def __setstate__(self, state: Any) -> None:
        slots, links = state
        for name, value in slots.items():
            setattr(self, name, value)
        self.prev = self.next = self
        for link in links:
            link_after(self.prev, link)


def link_after(before: Any, link: Any) -> None:
    """Put a link into a ring."""
    link.prev, link.next = before, before.next
    before.next = link.next.prev = link


def unlink(link: Any) -> None:
    """Take a link out of its ring."""
    link.prev.next, link.next.prev = link.next, link.prev
