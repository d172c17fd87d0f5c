"""Place centers anywhere, not only on results, by gradient descent on the witnesses.

That takes no search of the join, so many layouts can be tried for the price of one. It pays in a
*dense* join, which has a result near any place. The radius is a maximum of minima, which has no
useful gradient, so it is smoothed into a sum of high powers of the distances.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relclust.base.arrays import Floats
from relclust.base.compiling import helper, kernel
from relclust.solvers.center.problem import Problem

# Squared distances are raised to the power 2 ** level. A low one moves far; a high one is exact.
COARSE, MEDIUM, FINE = 2, 5, 8
_STEPS = 12  # at each level; the next level goes on from there, so few are enough
_STRIDE, _MOMENTUM = 1.2, 0.7  # as large as stays stable for a cluster of two points
_LEAST_RATIO = 0.3  # keeps the highest powers clear of the slow, tiny doubles
_MOST_FEATURES = 16  # with more, no join is dense
_MOST_CENTERS = 64  # with more, moving all of them at once gains too little for its cost
_CALL_WORK, _TERM_WORK = 5e4, 0.4  # of the Python around a descent, and of one vectorized term


def suits(problem: Problem) -> bool:
    """Can centers move freely here?"""
    distance = problem.distance
    if distance is None or distance.is_category.any() or not distance.weights.all():
        return False
    return len(distance.weights) <= _MOST_FEATURES and problem.k <= _MOST_CENTERS


def relaxed(
    problem: Problem, points: Floats, centers: Floats, first: int, last: int
) -> tuple[Floats, float]:
    """Improve the centers for these points, and give them with their radius.

    The smoothing sharpens from level `first` to level `last`.
    """
    distance = problem.distance
    assert distance is not None
    origin, (k, dims), n = points[0], centers.shape, len(points)
    problem.work += _CALL_WORK + _TERM_WORK * (last - first + 1) * _STEPS * (n + 20) * k * (
        2 * dims + last + 4
    )
    points, centers = (points - origin) * distance.weights, (centers - origin) * distance.weights
    best, radius = descended(points, centers, first, last)
    return origin + best / distance.weights, radius


def descended(points: Floats, centers: Floats, first: int, last: int) -> tuple[Floats, float]:
    """Do the same as `relaxed`, on coordinates that are already scaled."""
    state = _State(
        np.ascontiguousarray(points.T),
        centers.copy(),
        centers.copy(),
        np.zeros(centers.shape),
        np.empty((len(centers), len(points))),
        *np.empty((3, len(points))),
    )
    square = _descend(state, first, last)
    return state.best, math.sqrt(square)


class _State(NamedTuple):
    points: Floats  # (dims, n)
    centers: Floats  # (k, dims)
    best: Floats  # the centers with the least radius so far
    speed: Floats
    pulls: Floats  # (k, n) squared distances, and then each point's pull on each center
    nearest: Floats  # (n,) squared
    weights: Floats  # (n,)
    totals: Floats  # (n,)


@kernel
def _descend(s: _State, first: int, last: int) -> float:
    """Take the gradient steps, and give the squared radius of the best centers seen."""
    least = math.inf
    for step in range((last - first + 1) * _STEPS):
        square, level = _measure(s), first + step // _STEPS
        if square < least:
            least = square
            for c in range(len(s.centers)):
                for j in range(len(s.points)):
                    s.best[c, j] = s.centers[c, j]
        if not 0 < square < math.inf:
            break
        _weigh(s, square, level)
        _move(s, _STRIDE / (2**level + 1))
    return least


@helper
def _measure(s: _State) -> float:
    """Fill in the squared distances from centers to points, and give the squared radius."""
    n = len(s.nearest)
    for i in range(n):
        s.nearest[i] = math.inf
    for c in range(len(s.centers)):
        squares = s.pulls[c]
        for i in range(n):
            squares[i] = 1e-300
        for j in range(len(s.points)):
            xs, x = s.points[j], s.centers[c, j]
            for i in range(n):
                squares[i] += (xs[i] - x) * (xs[i] - x)
        for i in range(n):
            s.nearest[i] = squares[i] if squares[i] < s.nearest[i] else s.nearest[i]
    most = 0.0
    for i in range(n):
        most = max(most, s.nearest[i])
    return most


@helper
def _weigh(s: _State, square: float, level: int) -> None:
    """Weigh each point by how far out it is, and share its pull among the nearest centers."""
    n = len(s.nearest)
    for i in range(n):
        s.totals[i], s.weights[i] = 0.0, s.nearest[i] / square
    _raise(s.weights, level)
    for c in range(len(s.centers)):
        pulls = s.pulls[c]
        for i in range(n):
            pulls[i] = s.nearest[i] / pulls[i]
        _raise(pulls, level)
        for i in range(n):
            s.totals[i] += pulls[i]
    for i in range(n):
        s.weights[i] /= s.totals[i] * s.totals[i]


@helper
def _raise(ratios: Floats, level: int) -> None:
    """Raise the ratios to the power 2 ** level in place, by repeated squaring."""
    floor = _LEAST_RATIO ** (2.0 ** (FINE - level))
    for i in range(len(ratios)):
        ratios[i] = ratios[i] if ratios[i] > floor else floor
    for _ in range(level):
        for i in range(len(ratios)):
            ratios[i] *= ratios[i]


@helper
def _move(s: _State, stride: float) -> None:
    """Step each center toward the mean of the points, weighted by their pulls."""
    for c in range(len(s.centers)):
        pulls = s.pulls[c]
        total = _dot(pulls, s.weights)
        for i in range(len(pulls)):
            pulls[i] *= s.weights[i]
        for j in range(len(s.points)):
            toward = _dot(pulls, s.points[j]) / total - s.centers[c, j]
            s.speed[c, j] = _MOMENTUM * s.speed[c, j] + stride * toward
            s.centers[c, j] += s.speed[c, j]


@helper
def _dot(first: Floats, second: Floats) -> float:
    """Take the dot product in four sums, which the processor works on at once."""
    a, b, c, d, whole = 0.0, 0.0, 0.0, 0.0, len(first) // 4
    for i in range(whole):
        a += first[4 * i] * second[4 * i]
        b += first[4 * i + 1] * second[4 * i + 1]
        c += first[4 * i + 2] * second[4 * i + 2]
        d += first[4 * i + 3] * second[4 * i + 3]
    for i in range(4 * whole, len(first)):
        a += first[i] * second[i]
    return a + b + c + d
