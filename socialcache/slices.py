"""How an object is cut into aligned slices. The proxy and the simulator share this arithmetic."""

DEFAULT_SLICE = 2**20


def covering(start: int, stop: int, slice_size: int) -> range:
    """Return the indexes of the slices that hold the bytes from ``start`` up to ``stop``."""
    return range(start // slice_size, -(-stop // slice_size)) if start < stop else range(0)


def extent(index: int, size: int, slice_size: int) -> tuple[int, int]:
    """Return where a slice of an object of ``size`` bytes starts and stops."""
    return index * slice_size, min((index + 1) * slice_size, size)


def within(start: int, stop: int, size: int, slice_size: int) -> range:
    """Return the indexes of the slices that lie wholly between ``start`` and ``stop``."""
    end = -(-size // slice_size) if stop >= size else stop // slice_size
    return range(-(-start // slice_size), end)
