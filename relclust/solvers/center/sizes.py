"""Find the size of each cluster of a k-center answer, cheaply enough to do it for every fit.

Large clusters are estimated from a uniform sample. Small ones, which such a sample misses, are
counted: they lie apart, so their search ends soon.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.center.problem import EXACT_COUNT, Problem, Solution, center_first
from relclust.solvers.groups import TIE, Groups, count_beyond, nearest_members
from relclust.space.oracle import Count, JoinOracle, Removal
from relclust.space.products import Products

_DRAWN = 8192  # a share is then good to about half a percentage point
_DRAWN_CELLS = 1 << 21  # with many features, fewer are drawn
_FEW_HITS = 16  # an estimate from fewer is off by more than a quarter
_COUNTING_WORK, _MOST_COUNTED = 1e7, 10  # for all of the small clusters together


def groups_of(problem: Problem, oracle: JoinOracle, solution: Solution, kept: int) -> Groups:
    """Give each cluster's size and its standard error, where `kept` results are not outliers.

    A result that is exactly at the radius counts for its cluster.
    """
    centers, count, reach = solution.centers, oracle.count, solution.radius * (1 + TIE)
    drawn = min(_DRAWN, _DRAWN_CELLS // centers.coords.shape[1])
    is_whole = count <= drawn
    points = centers + (problem.everything() if is_whole else oracle.uniform(drawn, problem.seed()))
    nearest = Products(oracle.distance, points.coords).first_nearest(centers.coords)
    squares = oracle.distance.squares(points.coords, centers.coords[nearest])
    is_kept = ~points.within(solution.removed) & (np.sqrt(squares) <= reach)
    hits = np.bincount(nearest[is_kept], minlength=len(centers)) - 1  # less the center itself
    sizes, errors = hits.tolist(), np.zeros(len(centers))
    if not is_whole:
        sizes = [max(1, hit * count // drawn) for hit in sizes]
        errors = np.sqrt(hits * (1 - hits / drawn) + 1) * (count / drawn)
        small = np.flatnonzero(hits < _FEW_HITS)
        for c in small[:_MOST_COUNTED].tolist():
            effort = _COUNTING_WORK / min(len(small), _MOST_COUNTED)
            if (size := _counted(problem, solution, c, reach, effort)) is not None:
                sizes[c], errors[c] = size, 0.0
        if solution.dropped and solution.exact and solution.farthest is not None:
            kept = count - count_beyond(
                solution.farthest, centers, solution.radius, oracle.distance
            )
        if solution.confidence == 1:
            sizes, errors = _adding_up(sizes, errors, kept, is_exact=not solution.dropped)
    return Groups(sizes, errors, *nearest_members(points, nearest, squares, is_kept, len(centers)))


def _counted(
    problem: Problem, solution: Solution, c: int, reach: float, effort: float
) -> int | None:
    """Count the kept results of cluster c, or give None if that takes more than the effort."""
    coords, wins_ties = center_first(solution.centers, c)
    members = Count(
        coords,
        wins_ties=wins_ties,
        reach=reach,
        removal=Removal(solution.removed),
        n=EXACT_COUNT,
    )
    found = problem.search(members, effort=effort, seconds=math.inf)
    return int(found.total) if found.complete and found.total < EXACT_COUNT else None


def _adding_up(
    sizes: list[int], errors: Floats, kept: int, is_exact: bool
) -> tuple[list[int], Floats]:
    """Make the sizes add up to `kept`, by giving the largest estimate what the others leave.

    If it is the only estimate, and no result outliers were dropped, that makes it exact.
    """
    guessed = np.flatnonzero(errors).tolist()
    if guessed:
        largest = max(guessed, key=sizes.__getitem__)
        sizes[largest] = max(1, kept - sum(sizes) + sizes[largest])
        if len(guessed) == 1 and is_exact:
            errors[largest] = 0.0
    return sizes, errors
