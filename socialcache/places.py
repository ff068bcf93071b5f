"""Distances on the globe."""

from math import asin, cos, radians, sin, sqrt

Place = tuple[float, float]
"""Latitude and longitude, in degrees."""

_EARTH_RADIUS_KM = 6371.0


def distance_km(a: Place, b: Place) -> float:
    """Return the great-circle distance. A latitude past 90 folds over the pole."""
    lat_a, lat_b = radians(a[0]), radians(b[0])
    across = sin(radians(b[1] - a[1]) / 2) ** 2
    haversine = sin((lat_b - lat_a) / 2) ** 2 + cos(lat_a) * cos(lat_b) * across
    return 2 * _EARTH_RADIUS_KM * asin(sqrt(min(max(haversine, 0.0), 1.0)))
