"""Nearly the smallest ball around some points, which bounds the search for their best center."""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Floats
from relclust.base.compiling import helper, kernel
from relclust.space.distance import square

_STEPS, _EVEN = 60, 1e-4  # any weights give a true bound, so a rough answer will do


def enclosing_ball(points: Floats, weights: Floats) -> tuple[Floats, float]:
    """A center m and a number s with max |x - p|^2 >= |x - m|^2 + s for every x."""
    shares = np.zeros(len(points))
    scaled = np.ascontiguousarray((points - points[0]) * weights)
    _frank_wolfe(scaled, shares, np.zeros(points.shape[1]))
    spread = float(shares @ ((scaled - shares @ scaled) ** 2).sum(axis=1))
    return points[0] + shares @ (points - points[0]), spread


@helper
def _apart(first: Floats, second: Floats) -> float:
    total = 0.0
    for j in range(len(first)):
        total += square(first[j] - second[j], 1.0, math.inf)
    return total


@kernel
def _frank_wolfe(points: Floats, shares: Floats, center: Floats) -> None:
    """Move weight from the nearest weighted point to the farthest. points[0] is the origin."""
    shares[0] = 1.0
    for _ in range(_STEPS):
        far, near, most, least = 0, 0, -1.0, math.inf
        for i in range(len(points)):
            away = _apart(points[i], center)
            if away > most:
                far, most = i, away
            if shares[i] > 0 and away < least:
                near, least = i, away
        apart = _apart(points[far], points[near])
        if apart == 0 or most - least <= _EVEN * most:
            return
        step = min(shares[near], (most - least) / (2 * apart))
        shares[far] += step
        shares[near] -= step
        for j in range(len(center)):
            center[j] += step * (points[far, j] - points[near, j])
