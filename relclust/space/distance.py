"""Scaled Euclidean distances. Coordinates stay as stored: differences are scaled, not values."""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Floats
from relclust.base.compiling import kernel
from relclust.base.errors import RelclustError

_LARGEST, _SMALLEST = 460, -330  # powers of two between which squares neither overflow nor vanish


def safe_weights(spans: Floats, divisors: Floats) -> tuple[Floats, float]:
    """Weights for differences, and the unit (a power of two) that distances then come in."""
    powers = np.frexp(spans)[1] - np.frexp(divisors)[1]
    top = int(powers[spans > 0].max()) if np.any(spans > 0) else 0
    shift = top - _LARGEST if top > _LARGEST else top if top < _SMALLEST else 0
    with np.errstate(over="ignore", divide="ignore"):
        weights = np.minimum(1 / np.ldexp(divisors, shift), 1e308)
    return weights, math.ldexp(1.0, min(shift, 1023))


def check_resolution(radius: float, unit: float) -> None:
    """Refuse a radius whose square vanished because the unit had to fit a huge value."""
    if unit > 2.0**400 and radius < 2.0**-500:
        raise RelclustError(
            "Some values are over 1e250, and beside them a double cannot measure so small a "
            "radius. Filter them out."
        )


def distances(first: Floats, second: Floats, weights: Floats) -> Floats:
    result = np.zeros((len(first), len(second)))
    _distances(np.ascontiguousarray(first), np.ascontiguousarray(second.T), weights, result)
    return result


def enclosing_ball(points: Floats, weights: Floats) -> tuple[Floats, float]:
    """A center m and a number s with max |x - p|^2 >= |x - m|^2 + s for every x."""
    shares = np.zeros(len(points))
    scaled = np.ascontiguousarray((points - points[0]) * weights)
    _frank_wolfe(scaled, shares, np.zeros(points.shape[1]))
    spread = float(shares @ ((scaled - shares @ scaled) ** 2).sum(axis=1))
    return points[0] + shares @ (points - points[0]), spread


@kernel
def _distances(first: Floats, second: Floats, weights: Floats, out: Floats) -> None:
    """first (n, d), second (d, m), out (n, m) of zeros. The inner loops run on vector registers."""
    for i in range(out.shape[0]):
        row = out[i]
        for j in range(len(weights)):
            x, weight, others = first[i, j], weights[j], second[j]
            for c in range(len(row)):
                row[c] += ((x - others[c]) * weight) ** 2
        for c in range(len(row)):
            row[c] = math.sqrt(row[c])


@kernel
def _frank_wolfe(points: Floats, shares: Floats, center: Floats) -> None:
    """Move weight from the nearest weighted point to the farthest. points[0] is the origin."""
    shares[0] = 1.0
    for _ in range(60):
        far, near, most, least = 0, 0, -1.0, math.inf
        for i in range(len(points)):
            square = 0.0
            for j in range(len(center)):
                square += (points[i, j] - center[j]) ** 2
            if square > most:
                far, most = i, square
            if shares[i] > 0 and square < least:
                near, least = i, square
        apart = 0.0
        for j in range(len(center)):
            apart += (points[far, j] - points[near, j]) ** 2
        if apart == 0 or most - least <= 1e-4 * most:
            return
        step = min(shares[near], (most - least) / (2 * apart))
        shares[far] += step
        shares[near] -= step
        for j in range(len(center)):
            center[j] += step * (points[far, j] - points[near, j])
