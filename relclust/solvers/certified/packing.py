"""The cheap first proof: k + z + 1 results more than 2r apart that share no removable set."""

from __future__ import annotations

import numpy as np

from relclust.oracle import Goal, Points
from relclust.sets.covering import MARGIN
from relclust.solvers.certified.proof import Proof, is_crowded
from relclust.solvers.problem import Problem

_WIDE_WITNESSES = 48


def packing_proof(problem: Problem, points: Points) -> Proof | None:
    """Pick them farthest-first from `points`. It relies on the triangle inequality."""
    sets, chosen = problem.sets_of(points), []
    nearest, apart = np.full(len(points), np.inf), np.inf
    for _ in range(problem.k + problem.z + 1):
        chosen.append(int(nearest.argmax()))
        apart = min(apart, nearest[chosen[-1]])
        if apart <= 0:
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


def crowded_witnesses(problem: Problem, points: Points) -> tuple[Points, np.ndarray]:
    """Spread witnesses, each with a width that holds more than z results, so is never dropped."""
    sampled = problem.sampled(60)
    nearest, kept, widths = np.full(len(points), np.inf), [], []
    for _ in range(min(len(points), max(_WIDE_WITNESSES, 4 * problem.k))):
        at = int(nearest.argmax())
        if nearest[at] == 0 or problem.seconds_left <= 0:
            break
        point = points.coords[at : at + 1]
        nearest = np.minimum(nearest, problem.distances(point, points.coords)[0])
        around = problem.search(Goal.BEST_CENTER, point, n=200, sample=sampled.sample).scores
        for width in -around[[rank for rank in (75, 110, 199) if rank < len(around)]] * (
            1 + MARGIN
        ):
            if is_crowded(problem, point[0], width):
                kept.append(at)
                widths.append(width)
                break
    return points[kept], np.array(widths)
