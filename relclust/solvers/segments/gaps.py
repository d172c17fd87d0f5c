"""Count the kinds of row: the most segments that all have a gap between them.

The silhouette merges two kinds that are near each other and far from the rest, and it splits one
that is long. So this looks at each two segments along the line through their centers. Two kinds
thin out between their centers, and two halves of one kind do not.
"""

from __future__ import annotations

import itertools

import numpy as np

from relclust.base.arrays import Bools, Floats
from relclust.solvers.means.choosing_k import MOST_K
from relclust.solvers.means.lloyd import Lloyd
from relclust.solvers.means.search import improved, search

_WINDOW = 0.3  # of the way from one center to the other, in which rows are counted
_BETWEEN = np.linspace(0.25, 0.75, 6)  # where a gap is sought
_THINNER = 0.7  # a gap has at most this share of the rows that lie at the lesser center
_ERRORS = 1.5  # standard errors by which it has fewer
_PATIENCE = 4  # so many k in a row without gaps end the search
_DEPTH = 2  # each k starts from the one before, and so needs little search


def most_with_gaps(
    lloyd: Lloyd, blurred: Floats, has_signal: Bools, rng: np.random.Generator, deadline: float
) -> Floats:
    """The centers of those segments. There is just one if the rows show no gap.

    `blurred` has the sample's points with each count spread over its step, which is then no gap.
    Nor is a gap in the figures without signal, such as that between any two levels of a category.
    """
    best = fit = search(lloyd, 1, 1, rng)[0]
    for k in range(2, MOST_K + 1):
        fit = improved(lloyd, fit, k, rng, deadline, _DEPTH)
        if len(fit.centers) < k:
            break
        if _have_gaps(lloyd, blurred[fit.kept > 0], fit.centers, has_signal):
            best = fit
        elif k >= max(len(best.centers), 2) + _PATIENCE:
            break
    return best.centers


def _have_gaps(lloyd: Lloyd, points: Floats, centers: Floats, has_signal: Bools) -> bool:
    squares = np.array([lloyd.distance.squares(points, center) for center in centers])
    nearest = squares.argmin(axis=0)
    for a, b in itertools.combinations(range(len(centers)), 2):
        own = (nearest == a) | (nearest == b)
        parts = lloyd.distance.gaps(centers[a] - centers[b]) ** 2
        if 2 * parts[has_signal].sum() <= (apart := parts.sum()):
            return False
        along = 0.5 + (squares[a, own] - squares[b, own]) / (2 * apart)  # 0 at a, and 1 at b
        counts = (np.abs(along[:, None] - np.r_[0, 1, _BETWEEN]) < _WINDOW / 2).sum(axis=0)
        rim, floor = counts[:2].min(), counts[2:].min()
        if floor > _THINNER * rim or rim - floor < _ERRORS * np.sqrt(rim + floor + 1):
            return False
    return True
