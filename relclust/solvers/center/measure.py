"""Measure the true radius of some centers, over all of the data. Every method ends here.

The radius is the distance of the farthest result that is not an outlier. With more outliers than
can be listed, it is estimated from a sample, and the solution's `confidence` says so.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.base import limits
from relclust.solvers.center.problem import Problem, Solution
from relclust.space.oracle import Points

RISK = 5e-4  # of a statistical radius being too small, and again of a bound being too large
_SAMPLED_OUTLIERS = 50_000  # with so many in a sample, the bound on their rank is within 2%
_GRACE = 4e8  # work for the first answer, however short the time limit
_GRACE_PER_OUTLIER = 2e4  # each has to be listed
_LEAST_SHARE = 0.9  # of the expected outliers; far fewer show a radius that is too large


def measure(problem: Problem, centers: Points, removed: tuple[int, ...] = ()) -> Solution:
    """Find the radius of the centers, without the removed sets or the z farthest results.

    If the search is cut short, the radius is an upper bound, and the solution is not `exact`.
    """
    z = 0 if problem.by_sets else problem.z
    if z > limits.LISTED:
        return estimate(problem, centers)
    found = problem.farthest(
        centers.coords, removed, n=z + 1, floor=0.0, grace=_GRACE + _GRACE_PER_OUTLIER * z
    )
    radius = max(found.scores[z] if len(found.scores) > z else 0.0, found.open_bound)
    dropped = min(z, len(found.points))
    return Solution(centers, removed, float(radius), found.points, dropped, found.complete)


def distinct(problem: Problem, centers: Points) -> Points:
    """Drop each center that lies at the same place as an earlier one."""
    same = problem.distances(centers.coords, centers.coords) == 0
    return centers[np.flatnonzero(~np.tril(same, -1).any(axis=1))]


def most_in_sample(expected: float) -> int:
    """Give a number that a binomial count with this mean exceeds with probability at most RISK."""
    count = math.ceil(expected)
    while count - expected + count * math.log(expected / count) > math.log(RISK):  # Chernoff
        count += 1
    return count


def fits_sample(problem: Problem, centers: Points, radius: float) -> bool:
    """Does a fresh sample have about its share of z results beyond an estimated radius?"""
    fresh, most = problem.sampled(_SAMPLED_OUTLIERS), most_in_sample(_SAMPLED_OUTLIERS)
    scores = fresh.farthest(centers.coords, n=most + 1, floor=radius * (1 - 1e-9)).scores
    enough = radius == 0 or len(scores) > _LEAST_SHARE * _SAMPLED_OUTLIERS
    return enough and int(np.count_nonzero(scores > radius * (1 + 1e-9))) <= most


def estimate(problem: Problem, centers: Points) -> Solution:
    """Estimate the radius from a fresh sample, erring on the large side.

    By a one-sided Chernoff bound, more than z results lie beyond it with probability at most RISK.
    """
    fresh = problem.sampled(_SAMPLED_OUTLIERS)
    rank = math.floor(fresh.z - math.sqrt(2 * fresh.z * math.log(1 / RISK)))
    found = fresh.farthest(
        centers.coords, n=rank, floor=0.0, grace=_GRACE + _GRACE_PER_OUTLIER * rank
    )
    problem.work = fresh.work
    radius = float(max(found.scores[-1] if len(found.scores) == rank else 0.0, found.open_bound))
    beyond = np.flatnonzero(found.scores > radius)
    outliers = found.points[
        beyond[np.sort(np.unique(found.points.ids[beyond], axis=0, return_index=True)[1])]
    ]
    return Solution(centers, (), radius, outliers, problem.z, exact=False, confidence=1 - RISK)
