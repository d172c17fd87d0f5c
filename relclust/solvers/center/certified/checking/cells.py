"""Cells let one witness stand for many results, in a proof where z is large.

A witness's *cell* is the results within some width of it that are nearer to it than to any other
witness, so no result lies in two cells. If no center is within the radius plus the width of a
witness, then its whole cell is among the outliers. So z outliers can take only cells whose counts
sum to at most z.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Bools, Floats
from relclust.solvers.arrays.covering import MARGIN
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Count

_BORDER = 1e-6  # each cell gives up this share of the way to a rival, so rounding counts none twice
_GRAINS = (1e-3, 1e-5, 0.0)  # a check skips boxes under this part of a count, and then fewer


def has_cells(problem: Problem) -> bool:
    """Can cells be used? Outliers must be results, and all features numbers, not categories."""
    distance = problem.distance
    return distance is not None and not distance.is_category.any() and not problem.by_sets


def counting(sites: Floats, site: int, width: float, n: int, grain: float) -> Count:
    """Build the search that counts one cell, up to n."""
    rivals = np.delete(sites, site, axis=0)
    points = np.vstack([sites[site], rivals + _BORDER * (sites[site] - rivals)])
    return Count(points, reach=width, wins_ties=np.arange(len(sites)) > 0, n=n, grain=grain)


def have_counts(problem: Problem, sites: Floats, widths: Floats, counts: Floats) -> bool:
    """Does each cell hold at least so many results?"""

    def has_count(site: int, n: int) -> bool:
        searches = (counting(sites, site, widths[site], n, n * grain) for grain in _GRAINS)
        return any(problem.search(search).total >= n for search in searches)

    return all(has_count(site, math.ceil(count)) for site, count in enumerate(counts))


def are_droppable(counts: Floats, z: int) -> Bools:
    """Mark the cells that z outliers could take whole."""
    return counts <= float(z) * (1 + MARGIN)


def allowed_ball(weights: Floats, counts: Floats, k: int, z: int) -> float:
    """Give the weight that no ball may exceed, if these weights are to be a proof.

    The most weight that outliers can take is bounded by a fractional knapsack: they take the cells
    with most weight for each result first.
    """
    small = np.flatnonzero(are_droppable(counts, z))
    order = small[np.argsort(-weights[small] / counts[small], kind="stable")]
    room = float(z) * (1 + MARGIN) - (np.cumsum(counts[order]) - counts[order])
    dropped = math.fsum(weights[order] * np.clip(room / counts[order], 0, 1))
    left = math.fsum(weights) * (1 - MARGIN) - dropped
    return left / k if left > 0 else -1.0
