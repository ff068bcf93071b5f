"""A store whose entries expire, as those of ``cachetools.TTLCache`` do."""

from collections import OrderedDict
from typing import Any

from ..hint import Hint
from .order import BareEntry, Order, Size
from .store import Store


class ExpiringStore(Store):
    """An entry expires ``ttl`` after its value was stored. The entries stand in that order."""

    def __init__(self, maxsize: Size, order: Order[Any], settings: Any) -> None:
        super().__init__(maxsize, order, settings)
        self.entries = self._by_expiry = OrderedDict[Any, BareEntry]()
        self._ttl, self._timer = settings.ttl, settings.timer

    def find(self, key: Any) -> BareEntry | None:
        entry = self.entries.get(key)
        return None if entry is None or self.expired(entry) else entry

    def expired(self, entry: BareEntry) -> bool:
        return not self._timer() < entry.expires

    def expire(self, time: Any) -> list[tuple[Any, Any]]:
        items, time = [], self._timer() if time is None else time
        while self.entries:
            entry = next(iter(self._by_expiry.values()))
            if time < entry.expires:
                break
            items.append((entry.key, self.remove(entry.key).value))
        return items

    def _add(self, entry: BareEntry, hint: Hint) -> None:
        entry.expires = self._expiry()
        super()._add(entry, hint)

    def _replace(self, entry: BareEntry, new: BareEntry, hint: Hint) -> None:
        expires = self._expiry()
        super()._replace(entry, new, hint)
        self._by_expiry.move_to_end(entry.key)
        entry.expires = expires

    def _expiry(self) -> Any:
        """Return when a value stored now expires: never before the others, if time went back."""
        expires = self._timer() + self._ttl
        if self.entries:
            return max(expires, next(reversed(self._by_expiry.values())).expires)
        return expires
