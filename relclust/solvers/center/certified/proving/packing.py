"""The cheap first proof: k + z + 1 results more than 2r apart that share no removable set.

The outliers take at most z of them, and no ball of radius r holds two, so one stays uncovered. With
z = 0 this is the argument behind the factor 2 of farthest-first (Gonzalez, 1985).
"""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.arrays.covering import MARGIN
from relclust.solvers.center.certified.proof import Proof
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Points

_STARTS = 16  # first witnesses to try, since farthest-first depends on its start
_UNTIMED = 1001  # so few witnesses are picked even when the time is up


def packing_proof(problem: Problem, points: Points) -> Proof | None:
    """Pick such results farthest-first from `points`, or give None if there are too few.

    The proof relies on the triangle inequality.
    """
    sets, chosen = problem.sets_of(points), []
    nearest, apart = np.full(len(points), np.inf), np.inf
    for _ in range(problem.k + problem.z + 1):
        chosen.append(int(nearest.argmax()))
        apart = min(apart, nearest[chosen[-1]])
        if apart <= 0 or (len(chosen) > _UNTIMED and problem.seconds_left <= 0):
            return None
        nearest = np.minimum(
            nearest, problem.distances(points.coords[chosen[-1:]], points.coords)[0]
        )
        own = sets[chosen[-1]]
        nearest[np.isin(sets, own[own >= 0]).any(axis=1) if problem.z else chosen[-1]] = 0.0
    weights = np.ones(len(chosen))
    return Proof(
        float(apart) / 2 * (1 - 4 * MARGIN), points[chosen], weights, sample=problem.sample
    )


def neighborhood_packing(problem: Problem, points: Points, widths: Floats) -> Proof | None:
    """Pick k + 1 witnesses whose neighborhoods are more than 2r apart, for the largest r found."""
    points, widths = points[widths >= 0], widths[widths >= 0]
    if len(points) <= problem.k:
        return None
    gaps = problem.distances(points.coords, points.coords) - widths - widths[:, None]
    choices = []
    for start in range(min(len(points), _STARTS)):
        chosen, apart = [start], np.inf
        for _ in range(problem.k):
            nearest = gaps[chosen].min(axis=0)
            chosen.append(int(nearest.argmax()))
            apart = min(apart, nearest.max())
        choices.append((apart, chosen))
    apart, chosen = max(choices)
    radius = float(apart / 2 - 4 * MARGIN * (apart + widths.max()))
    weights = np.ones(len(chosen))
    return Proof(radius, points[chosen], weights, widths=widths[chosen]) if radius > 0 else None
