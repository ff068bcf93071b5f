"""A policy written as the first release's manual said."""

from socialcache.policies.entries import Entry, EntryPolicy


class Counted(Entry):
    __slots__ = ("uses",)


class FewestUses(EntryPolicy):
    _state = ("_order",)

    def _reset(self):
        self._order = []

    def _insert(self, key, value, size, hint):
        entry = Counted()
        entry.key, entry.value, entry.size, entry.uses = key, value, size, hint.boost
        self._order.append(entry)
        return entry

    def _use(self, entry):
        entry.uses += 1

    def _remove(self, entry):
        self._order.remove(entry)

    def _victim(self):
        return min(self._order, key=lambda entry: entry.uses)
