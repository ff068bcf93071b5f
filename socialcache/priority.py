"""Equation 1 of the SocialCache paper: P = W0*S + W1*M + W2*D + T."""

import math
from dataclasses import dataclass

# D is 1/km, which has no bound for a user beside a node.
_NEAREST_KM = 1.0


@dataclass(frozen=True)
class Weights:
    """Seconds of boost for each unit of influence (W0), each KiB (W1) and each 1/km (W2).

    The defaults suit a cache limited in bytes, where a size weight costs more than it saves.
    """

    social: float = 5.0
    size: float = 0.0
    distance: float = 0.0

    def __post_init__(self) -> None:
        for name, weight in vars(self).items():
            if not math.isfinite(weight):
                raise ValueError(f"the {name} weight must be finite, not {weight!r}")

    def boost(self, influence: float, size: float = 0, km: float | None = None) -> float:
        """Return P - T for a post of ``size`` bytes, made ``km`` from the nearest edge."""
        nearness = 0.0 if km is None else 1 / max(km, _NEAREST_KM)
        return self.social * influence + self.size * size / 1024 + self.distance * nearness


PAPER_WEIGHTS = Weights(social=90, size=50.5, distance=0.05)
"""The published weights, which were tuned for caches that count objects."""
