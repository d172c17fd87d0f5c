"""Farthest-first (Gonzalez), the paper's RelCluster: twice the optimal radius where z is 0."""

from __future__ import annotations

import numpy as np

from relclust.solvers.center.measure import measure
from relclust.solvers.center.problem import Problem, Solution
from relclust.space.oracle import Found, Points, Removal

_GRACE = 3e7  # the work that a search gets when the time is up, so that it finds something
_MANY = 16  # centers, from which a search lists more than one result
_LONGEST_LIST = 1024  # a longer list costs more than the searches that it saves
_ROUGH = 4e6  # the work of a search whose answer need only be far
_ROUGH_SLACK = 0.05  # such a search may fall this far short of the farthest
_TIME_SHARES = 4  # for each center, so that most of the time is left for what follows


def greedy(problem: Problem) -> Solution:
    """k farthest-first centers from a random start, measured with the z farthest results dropped.

    The radius is at most twice the optimum where z is 0, and has no factor otherwise. The method is
    from Gonzalez, "Clustering to minimize the maximum intercluster distance" (1985).
    """
    return measure(problem, farthest_first(problem, problem.k, problem.draw(1)))


def farthest_first(
    problem: Problem, k: int, start: Points, removal: Removal | None = None, *, rough: bool = False
) -> Points:
    """Add the farthest result until there are k, or none is left at a positive distance.

    Among many centers the widest gaps are nearly equal, so one search lists the next several.
    Under a time limit, each search gets a share of the time and takes the best it has seen.
    """
    chosen = start
    while len(chosen) < k:
        wanted = k - len(chosen)
        n = min(2 * len(chosen), _LONGEST_LIST) if len(chosen) >= _MANY and wanted > 1 else 1
        found = problem.farthest(
            chosen.coords,
            n=n,
            removal=removal or Removal(),
            floor=0.0 if len(chosen) else -np.inf,
            seconds=problem.seconds_left / (_TIME_SHARES * k),
            effort=_ROUGH if rough else problem.patience / (2 * k),
            slack=_ROUGH_SLACK * rough,
            grace=_GRACE,
        )
        if not len(found.points):
            break
        chosen += _next_in_list(problem, found, wanted, found.scores[-1] * (len(found.scores) == n))
    return chosen


def _next_in_list(problem: Problem, found: Found, most: int, unlisted: float) -> Points:
    """Continue farthest-first within a list of far results, without a new search.

    No result outside the list is farther than `unlisted`, so a pick is right while it is that far.
    """
    coords, scores, picks = found.points.coords, found.scores, [0]
    while len(picks) < most and len(coords) > 1:
        scores = np.minimum(scores, problem.distances(coords[picks[-1:]], coords)[0])
        if scores.max() < unlisted or scores.max() <= 0:
            break
        picks.append(int(scores.argmax()))
    return found.points[picks]
