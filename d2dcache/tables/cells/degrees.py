"""Positions by latitude and longitude."""

import numpy as np
from numpy.typing import ArrayLike

from ...planner.arrays import Floats

_EARTH_RADIUS_M = 6_371_009


def to_metres(latitudes: ArrayLike, longitudes: ArrayLike) -> Floats:
    """Project positions to metres east and north of their centre, as an (N, 2) array.

    The map keeps every distance from that centre.
    """
    latitude, longitude = np.radians(latitudes), np.radians(longitudes)
    longitude = longitude - np.arctan2(np.sin(longitude).mean(), np.cos(longitude).mean())
    centre = latitude.mean()
    outward = np.cos(latitude) * np.cos(longitude)
    east = np.cos(latitude) * np.sin(longitude)
    north = np.cos(centre) * np.sin(latitude) - np.sin(centre) * outward
    up = np.sin(centre) * np.sin(latitude) + np.cos(centre) * outward
    angle = np.arctan2(np.hypot(east, north), up)
    metres = np.column_stack([east, north]) * (_EARTH_RADIUS_M / np.sinc(angle / np.pi))[:, None]
    return np.asarray(metres.round(3))  # The last bits of a sine differ between machines.


def look_like_degrees(xs: ArrayLike, ys: ArrayLike) -> bool:
    """Whether points that are given as metres are more likely degrees.

    They are if they would all share one square metre, or would be close together and too precise.
    """
    points = np.column_stack([xs, ys]).astype(np.float64)
    smaller, larger = sorted(np.abs(points).max(axis=0))
    spread = np.ptp(points, axis=0).max()
    is_fine = not np.allclose(points, points.round(2), rtol=0, atol=1e-9)
    is_clustered = 0 < spread < 1 or (is_fine and 0 < spread < larger / 8)
    return bool(smaller <= 90 and 1 < larger <= 180 and is_clustered)
