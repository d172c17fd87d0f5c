"""Farthest-first (Gonzalez), the paper's RelCluster: twice the optimal radius where z is 0."""

from __future__ import annotations

import numpy as np

from relclust.oracle import Points, Removal
from relclust.solvers.measure import measure
from relclust.solvers.problem import Problem, Solution

_GRACE = 3e7
_ROUGH = 4e6  # the work of a search whose answer need only be far


def greedy(problem: Problem) -> Solution:
    return measure(problem, farthest_first(problem, problem.k, problem.draw(1)))


def farthest_first(
    problem: Problem, k: int, start: Points, removal: Removal | None = None, *, rough: bool = False
) -> Points:
    """Add the farthest result until there are k, or none is left at a positive distance.

    Under a time limit, each search gets a share of the time and settles for the best it has seen.
    """
    chosen = start
    while len(chosen) < k:
        found = problem.farthest(
            chosen.coords,
            removal=removal or Removal(),
            floor=0.0 if len(chosen) else -np.inf,
            seconds=problem.seconds_left / (4 * k),
            effort=_ROUGH if rough else problem.patience / (2 * k),
            slack=0.05 * rough,
            grace=_GRACE,
        )
        if not len(found.points):
            break
        chosen += found.points
    return chosen
