"""Greedy heavy balls: choose k centers among weighted points, of which z weight may be left out.

At a radius r, take k times the ball that holds most uncovered weight, and count a somewhat wider
ball as covered. Wild points are light, so unlike farthest-first this spends no center on them
while a cluster is left. The method is from Charikar, Khuller, Mount and Narasimhan, "Algorithms for
facility location problems with outliers" (2001). Their factor of 3 needs every ball to be weighed.
Here only a few promising ones are, so there is no factor, and callers measure the answer.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.center.outlier_choice import nearest
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Points

_PIVOTS = 6  # buckets are cut by the distances to this many points, which suits any metric
_BUCKET = 3.0  # the side of a bucket, in radii, so that it holds most of a cluster
_TRIED = 8  # balls from the heaviest buckets, and as many again at random
_LIGHT_BUCKET = 16  # up to this weight, wild points may fill a bucket by chance as a cluster would
_LIGHT_DISTANCES = 200_000  # so then as many buckets are tried as these distances pay for
_COMPARED = 200  # points of a ball among which its middle is sought, by all their distances
_RANGE = 1e-12  # the least radius tried, as a share of the greatest
_HALVINGS = 11  # they narrow that range of radii to about 1%
_RUNGS, _STRIDE = 8, 2.2  # radii that are tried one by one, which span a factor of 500
_BUCKETING_WORK = 200  # of sorting one point into its bucket
_BALL_WORK, _POINT_WORK = 2e5, 60  # of the Python around one ball, and of its passes over a point


@dataclass(frozen=True)
class Summary:
    """Some results, each weighted by the number of outliers that it would take to drop it."""

    points: Points
    weights: Floats

    def radius(self, distances: Floats, z: float) -> float:
        """Give the least of the points' distances beyond which they weigh at most z."""
        order = np.argsort(-distances)
        edge = int(np.searchsorted(np.cumsum(self.weights[order]), z + 1e-6))
        return float(distances[order[edge]]) if edge < len(order) else 0.0


def heavy_centers(
    problem: Problem, summary: Summary, z: float, ceiling: float, clearing: float
) -> Points:
    """Bisect the radius under `ceiling`, and give the centers that did best on the summary.

    A ball covers `clearing` times its radius, so that its rim does not outweigh a small cluster.
    """
    pivots = _pivots(problem, summary.points.coords)
    low, high = ceiling * _RANGE, ceiling
    best, least = [0], math.inf
    for _ in range(_HALVINGS):
        radius = math.sqrt(low) * math.sqrt(high)
        buckets = _buckets(problem, pivots, radius)
        chosen, closest = _greedy(problem, summary, buckets, radius, clearing * radius)
        reached = summary.radius(closest, z)
        if reached < least:
            best, least = chosen, reached
        if reached <= clearing * radius:
            high = radius
        else:
            low = radius
        if problem.is_spent or not least:
            break
    return summary.points[best]


def heavy_centers_below(problem: Problem, summary: Summary, radius: float) -> Iterator[Points]:
    """Yield the greedy centers at ever smaller radii, whatever they leave uncovered."""
    pivots = _pivots(problem, summary.points.coords)
    for _ in range(_RUNGS):
        if problem.is_spent:
            return
        radius /= _STRIDE
        buckets = _buckets(problem, pivots, radius)
        yield summary.points[_greedy(problem, summary, buckets, radius, 2 * radius)[0]]


def with_spare_centers(problem: Problem, summary: Summary, centers: Points, z: float) -> Points:
    """Add centers until there are k, each at the farthest point that is not an outlier."""
    closest = nearest(problem, centers, summary.points)
    while len(centers) < problem.k and not problem.is_spent:
        radius = summary.radius(closest, z)
        if not radius:
            break
        centers += summary.points[[int(np.where(closest <= radius, closest, -1).argmax())]]
        closest = np.minimum(closest, nearest(problem, centers[-1:], summary.points))
    return centers


def _pivots(problem: Problem, coords: Floats) -> Floats:
    """Give the distances from a few random points to all points."""
    return problem.distances(coords[problem.rng.integers(len(coords), size=_PIVOTS)], coords)


def _buckets(problem: Problem, pivots: Floats, radius: float) -> Ints:
    """Number the points by a random grid on their distances to the pivots.

    Most of a cluster of this radius shares a bucket, so heavy buckets show where heavy balls are.
    """
    steps = np.floor(pivots / (_BUCKET * radius) + problem.rng.random((len(pivots), 1)))
    problem.work += _BUCKETING_WORK * pivots.shape[1]
    mixed = (steps * problem.rng.random((len(pivots), 1))).sum(axis=0)
    return np.unique(mixed, return_inverse=True)[1]


def _greedy(
    problem: Problem, summary: Summary, buckets: Ints, radius: float, reach: float
) -> tuple[list[int], Floats]:
    """Choose up to k heavy balls, each covering all within `reach`.

    It gives the positions of their centers in the summary, and each point's distance to the nearest
    of them. Where no point has weight, the first one serves as the center.
    """
    coords, rng = summary.points.coords, problem.rng
    chosen: list[int] = []
    closest = np.full(len(coords), np.inf)
    while len(chosen) < problem.k and (not chosen or problem.seconds_left > 0):
        rows = np.flatnonzero((closest > reach) & (summary.weights > 0))
        if not len(rows):
            break
        weights = summary.weights[rows]
        totals = np.bincount(buckets[rows], weights)
        member = np.zeros(len(totals), np.int64)
        member[buckets[rows]] = rows  # any one point of each bucket
        n = max(_TRIED, _LIGHT_DISTANCES // len(rows)) if totals.max() <= _LIGHT_BUCKET else _TRIED
        heaviest = np.argpartition(-totals, min(n, len(totals) - 1))[:n]
        tried = np.append(
            member[heaviest[totals[heaviest] > 0]],
            rng.choice(rows, _TRIED, p=weights / weights.sum()),
        )
        holds = problem.distances(coords[tried], coords[rows]) <= radius
        inside = rows[holds[(holds * weights).sum(axis=1).argmax()]]
        chosen.append(_middle(problem, coords, rng.permutation(inside)[:_COMPARED]))
        closest = np.minimum(closest, problem.distances(coords[chosen[-1:]], coords)[0])
        problem.work += _BALL_WORK + _POINT_WORK * len(coords)
    return chosen or [0], closest


def _middle(problem: Problem, coords: Floats, rows: Ints) -> int:
    """Give the one of these points from which the farthest of the others is nearest."""
    return int(rows[problem.distances(coords[rows], coords[rows]).max(axis=1).argmin()])
