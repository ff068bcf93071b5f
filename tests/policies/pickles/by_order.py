"""A policy written as the manual says."""

from socialcache.core.cache import OrderedPolicy
from socialcache.core.order import Entry, Order


class Stack(Order):
    def clear(self):
        self.stack = []

    def new_entry(self):
        return Entry()

    def add(self, entry, hint):
        entry.note = hint
        self.stack.append(entry)

    def use(self, entry):
        pass

    def remove(self, entry):
        self.stack.remove(entry)

    def victim(self):
        return self.stack[-1]


class LastIn(OrderedPolicy):
    _order = Stack
