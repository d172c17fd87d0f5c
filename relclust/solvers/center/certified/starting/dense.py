"""A start for when most results are outliers: the dense places, which farthest-first avoids."""

from __future__ import annotations

import numpy as np

from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Points

_DRAWN = 2000  # all distances among so many take 32 MB
_HALVINGS = 14  # they find the rank of the radius to a tenth of a percent
_RADIUS_ROWS = 200  # points whose distances are the radii to try


def dense_start(problem: Problem) -> Points:
    """Greedy heavy balls on a sample, at the least radius that covers its share of kept results."""
    points = problem.draw(_DRAWN)
    distances = problem.distances(points.coords, points.coords)
    needed = len(points) * (1 - problem.z / problem.oracle.count)
    radii = np.sort(distances[:_RADIUS_ROWS].ravel())
    low, high, best = 0.0, np.log(len(radii)), [0]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        holds = distances <= radii[int(np.exp(middle)) - 1]
        weights, covered, chosen = holds.sum(axis=0), np.zeros(len(points), bool), list[int]()
        while len(chosen) < problem.k and not covered.all():
            chosen.append(int(weights.argmax()))
            new = holds[chosen[-1]] & ~covered
            weights -= holds[new].sum(axis=0)
            covered |= new
        if covered.sum() >= needed:
            high, best = middle, chosen
        else:
            low = middle
    return points[best]
