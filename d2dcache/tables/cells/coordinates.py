"""Columns of positions, in metres or by latitude and longitude."""

from collections.abc import Mapping

import numpy as np

from ...planner.arrays import Floats
from ..rows import Rows
from .numbers import parse_numbers

_EARTH_RADIUS_M = 6_371_009
_MOST_DEGREES = {"latitude": 90, "longitude": 360}


def read_coordinates(rows: Rows, scales: Mapping[str, float], empty: float | None = None) -> None:
    """Read the roles x and y, or latitude and longitude. `scales` has any factors for units."""
    for role in filter(rows.__contains__, ("x", "y", *_MOST_DEGREES)):
        values = parse_numbers(rows, role, signed=True, empty=empty)
        rows[role].values = values * scales.get(role, 1)
        if most := _MOST_DEGREES.get(role):
            rows.reject(abs(rows.array(role)) > most, f"the {role} is over {most} degrees")


def in_metres(rows: Rows, xs: Floats, ys: Floats) -> Floats:
    """Some rows' x and y, or longitudes and latitudes, as an (N, 2) array of metres."""
    if "latitude" in rows:
        return _projected(ys, xs)
    points = np.column_stack([xs, ys])
    if not rows.options.accepts("metres") and _look_like_degrees(points):
        advice = "name them longitude and latitude, or if they are metres set --accept metres"
        raise rows.table.error(f"x and y look like degrees; {advice}")
    return points


def _projected(latitudes: Floats, longitudes: Floats) -> Floats:
    """Project positions to metres east and north of their centre, keeping distances from it."""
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


def _look_like_degrees(points: Floats) -> bool:
    """Whether points that are given as metres are more likely degrees.

    They are if most would share one square metre, or would be close together and too precise.
    """
    smaller, larger = sorted(np.abs(points).max(axis=0))
    if smaller > 90 or not 1 < larger <= 180:
        return False
    spread = np.ptp(np.quantile(points, [0.1, 0.9], axis=0, method="nearest"), axis=0).max()
    is_fine = not np.allclose(points, points.round(2), rtol=0, atol=1e-9)
    return bool(0 < spread < 1 or (is_fine and 0 < spread < larger / 8))
