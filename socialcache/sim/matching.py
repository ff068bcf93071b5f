"""How much larger LRU's caches must be to pull as little as another policy."""

import math
from collections.abc import Callable, Mapping

_LARGEST = 1024
_REFINEMENTS = 3
# Once a size's fill is off by less than this share of the saving, interpolation does the rest.
_CLOSE = 0.25


def matching_scale(
    lru_fill: Callable[[float], float], known: Mapping[float, float], target: float
) -> float | None:
    """Return about the multiple of the capacities at which LRU's fill falls to ``target``.

    ``known`` has LRU's fill at 1, which is above the target, and at any other multiples that were
    replayed. Each call of ``lru_fill`` is a replay, so the search makes few, and interpolates.
    None means that no multiple up to 1,024 is enough.
    """
    fills = {scale: fill for scale, fill in known.items() if scale >= 1}
    while min(fills.values()) > target:
        if (scale := 2 * max(fills)) > _LARGEST:
            return None
        fills[scale] = lru_fill(scale)
    for _ in range(_REFINEMENTS):
        scale = _interpolate(fills, target)
        fills[scale] = lru_fill(scale)
        if abs(fills[scale] - target) <= _CLOSE * (fills[1] - target):
            break
    return _interpolate(fills, target)


def _interpolate(fills: Mapping[float, float], target: float) -> float:
    """Read the target off a straight line, in the logarithm of the size, between its neighbours."""
    high = min(scale for scale, fill in fills.items() if fill <= target)
    low = max(scale for scale in fills if scale < high)
    return low * math.pow(high / low, (fills[low] - target) / (fills[low] - fills[high]))
