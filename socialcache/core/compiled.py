"""The compiled twins of the store and the orders, which a wheel holds in ``socialcache._native``.

Every module that a program can import is plain Python. A cache only runs on the twins, where there
are any: ``hatch_build.py`` makes them, and they load once in a process.
"""

from typing import TypeVar

T = TypeVar("T")

try:
    from .._native import MODULES  # type: ignore[import-not-found, import-untyped, unused-ignore]
except ImportError:
    MODULES = {}

AVAILABLE = bool(MODULES)


def twin(cls: type[T]) -> type[T]:
    """Return a class's compiled twin, or else the class."""
    return getattr(MODULES.get(cls.__module__), cls.__name__, cls)
