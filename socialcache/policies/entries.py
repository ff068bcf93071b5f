"""Another name for ``socialcache.legacy.entries``, which programs import."""

from ..legacy.entries import E, Entry, EntryPolicy

__all__ = ["E", "Entry", "EntryPolicy"]
