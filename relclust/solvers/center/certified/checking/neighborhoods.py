"""A *neighborhood* makes a witness that outliers cannot take: more than z results near it.

One of those results is kept, so a center lies within the radius plus the neighborhood's *width* of
the witness. One such witness does the work of z + 1 plain ones, which keeps the LP small, and the
bound loses that width.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.arrays.covering import MARGIN
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import BestCenter, Count, Points

PLAIN = -1.0  # the width of a witness that can be dropped
FIRST_FOUND = 1e9  # the slack of a check, for which any result above the floor is enough
_MOST_LISTED = 2000  # up to this z the neighborhood is listed; past it, counted
_EFFORT = 3e7  # for one search; a witness whose width costs more stays PLAIN
_SAMPLED_OUTLIERS = 60  # so z results are about this many of the sample
_SAMPLED_NEIGHBORS = 200  # enough for the widest of the tries
# Widths to try: a rank among the sampled neighbors, and a factor. Rank 85 is 3 sigma above 60.
_TRIES = ((85, 1 + MARGIN), (199, 1 + MARGIN), (199, 1.3))
_WIDTH_SLACK = 0.1  # a width a tenth too large costs the bound little
_GRAINS = 1000  # a count skips boxes under this part of its aim, which add little


class Neighborhoods:
    """Measures the widths of witnesses, each only once."""

    def __init__(self, whole: Problem, widest: float) -> None:
        """A witness that needs more than `widest` stays PLAIN."""
        self._whole, self._widest = whole, widest
        self._sample = whole.sampled(_SAMPLED_OUTLIERS).sample if whole.z > _MOST_LISTED else None
        self._known: dict[bytes, float] = {}

    def guess(self, points: Points, otherwise: float) -> Floats:
        """Give the widths that are known, and `otherwise` for the rest."""
        return np.array([self._known.get(row.tobytes(), otherwise) for row in points.coords])

    def measure(self, points: Points, account: Problem) -> Floats:
        """Give each point's width, or PLAIN. The work and the time are charged to `account`."""
        whole = replace(self._whole, work=0.0, deadline=account.deadline, patience=_EFFORT)
        for point in points.coords:
            if point.tobytes() not in self._known and whole.seconds_left > 0:
                self._known[point.tobytes()] = self._width(whole, point)
        account.work += whole.work
        return self.guess(points, PLAIN)

    def _width(self, whole: Problem, point: Floats) -> float:
        """Find a small width with more than z results, by a list or by a sample and a count."""
        if self._sample is None:
            nearest = BestCenter(
                point[None], n=whole.z + 1, floor=-self._widest, slack=_WIDTH_SLACK
            )
            around = whole.search(nearest).scores
            return -around[-1] * (1 + MARGIN) if len(around) > whole.z else PLAIN
        around = whole.search(
            BestCenter(point[None], n=_SAMPLED_NEIGHBORS, sample=self._sample)
        ).scores
        # A wider ball is quicker to count, because more of its boxes lie wholly inside.
        widths = (-around[rank] * factor for rank, factor in _TRIES if rank < len(around))
        return next((width for width in widths if has_enough_neighbors(whole, point, width)), PLAIN)


def has_enough_neighbors(problem: Problem, point: Floats, width: float) -> bool:
    """Do more than z results lie within `width` of the point?"""
    n = problem.z + 1
    if problem.z <= _MOST_LISTED:
        floor = -max(width, math.sqrt(np.finfo(float).tiny))
        found = problem.search(BestCenter(point[None], n=n, floor=floor, slack=FIRST_FOUND))
        return len(found.scores) == n and bool(-found.scores[-1] <= width)
    return problem.search(Count(point[None], reach=width, n=n, grain=n / _GRAINS)).total >= n


def droppable(problem: Problem, witnesses: Points, widths: Floats) -> Ints:
    """Give the sets by which each witness can be removed. One with a neighborhood has none."""
    return np.where(widths[:, None] == PLAIN, problem.sets_of(witnesses), -1)


def reach(radius: float, widths: Floats) -> Floats:
    """Give how far from each witness a center may be, with the margin on the safe side."""
    return (radius + np.maximum(widths, 0)) * (1 + MARGIN)
