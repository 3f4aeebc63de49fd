"""Directions as unit vectors, in plain Python. A place is RA and Dec, or azimuth and altitude, in degrees."""

import math

Vector = tuple[float, float, float]


def vector_of(around_deg: float, above_deg: float) -> Vector:
    around, above = math.radians(around_deg), math.radians(above_deg)
    return math.cos(above) * math.cos(around), math.cos(above) * math.sin(around), math.sin(above)


def apart_deg(a: Vector, b: Vector) -> float:
    return math.degrees(math.atan2(math.hypot(*_cross(a, b)), _dot(a, b)))


def nearest_deg(place: Vector, begin: Vector, end: Vector) -> float:
    """How near the shorter great circle from `begin` to `end` comes to a place."""
    pole = _cross(begin, end)
    if _dot(_cross(begin, place), pole) > 0 and _dot(_cross(place, end), pole) > 0:
        return abs(90 - apart_deg(pole, place))
    return min(apart_deg(place, begin), apart_deg(place, end))


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
