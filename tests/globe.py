"""Distances on the globe by the haversine formula, which relclust does not use."""

import numpy as np

RADIUS = 6371.0088


def straight_km(first, second, latitude="lat", longitude="lon"):
    """From each row of one table to each of another, in a straight line."""
    (north, east), (north2, east2) = (
        [np.radians(np.array(table[name].to_pylist(), float)) for name in (latitude, longitude)]
        for table in (first, second)
    )
    across = np.cos(north)[:, None] * np.cos(north2) * np.sin((east[:, None] - east2) / 2) ** 2
    return 2 * RADIUS * np.sqrt(np.sin((north[:, None] - north2) / 2) ** 2 + across)
