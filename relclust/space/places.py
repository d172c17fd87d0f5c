"""A place is a latitude and a longitude that count as one feature: a point on the globe.

Its coordinates are x, y and z, in km from the middle of the Earth. The straight line between two
such points is a Euclidean distance, so every search and proof holds for it, and it ranks pairs of
places just as the way along the surface does.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats
from relclust.base.quoting import double, literal, quote

RADIUS = 6371.0088  # the Earth's mean radius in km, as the IUGG gives it
AXES = 3
MOST_LATITUDE, MOST_LONGITUDE = 90, 360  # longitudes may run from -180 or from 0


@dataclass(frozen=True)
class Place:
    """The two output columns, in degrees."""

    latitude: str
    longitude: str

    @property
    def columns(self) -> tuple[str, str]:
        return self.latitude, self.longitude

    def sql(self, latitude: str | None = None, longitude: str | None = None) -> str:
        """Write SQL for the array of x, y and z, from SQL for the degrees or else the columns.

        All three are NULL if either angle is missing.
        """
        north = _radians(latitude or quote(self.latitude), self.latitude, MOST_LATITUDE)
        east = _radians(longitude or quote(self.longitude), self.longitude, MOST_LONGITUDE)
        axes = f"cos({north}) * cos({east})", f"cos({north}) * sin({east})"
        axes_km = (f"{double(RADIUS)} * {axis}" for axis in (*axes, f"sin({north} + 0 * {east})"))
        return f"array_value({', '.join(axes_km)})"


def in_degrees(points: Floats) -> tuple[Floats, Floats]:
    """Return the latitude and longitude above each point, whose last axis is x, y and z."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def on_surface(points: Floats) -> Floats:
    """Move each point to the nearest one on the globe, since a mean of places lies underground.

    One that is there already keeps its last digits. The very middle goes to the North Pole.
    """
    lengths = np.linalg.norm(points, axis=-1, keepdims=True)
    raised = np.where(lengths > 0, points * (RADIUS / np.maximum(lengths, 1e-300)), [0, 0, RADIUS])
    return np.where(np.isclose(lengths, RADIUS, rtol=1e-14, atol=0), points, raised)


def along_surface(straight: float) -> float:
    """Return the km along the surface between two places that are this many km apart in a line."""
    return 2 * RADIUS * math.asin(min(1.0, straight / (2 * RADIUS)))


def _radians(value: str, name: str, most: int) -> str:
    degrees = f"({value})::DOUBLE"
    advice = (
        f", which is beyond {most} degrees. A place is (latitude, longitude), in that order. "
        "Filter out the rows that have no such angle."
    )
    refusal = f"error({literal(f'{name} is ')} || {degrees} || {literal(advice)})"
    return (
        f"radians(CASE WHEN NOT isfinite({degrees}) THEN NULL "
        f"WHEN abs({degrees}) > {most} THEN {refusal} ELSE {degrees} END)"
    )
