"""The parts of ``socialcache demo``: an illustration, a measured comparison, and their text."""

from .comparison import compare

__all__ = ["compare"]
