"""The LP and its rounding (section 2.2): 2k centers, 2fz sets, twice the optimal radius."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from relclust.base import limits
from relclust.base.errors import RelclustError
from relclust.solvers.arrays import radii
from relclust.solvers.arrays.covering import MARGIN, CoveringLP, allowed_ball
from relclust.solvers.arrays.radii import Cover, Instance
from relclust.solvers.arrays.spaces import farthest_first

_ADDED = 30  # the least points to add between solves, since a solve has a fixed cost
_TOLERANCE = 1e-6  # above the rounding of the LP solver


def solve_lp(instance: Instance) -> Cover:
    """Bisect the pairwise distances, and round the covering LP at the least that is feasible."""
    check_size(len(instance.space), "points")
    distances = np.unique(instance.space.between(np.arange(len(instance.space))))
    cover = radii.solve(instance, lambda part: partial(attempt_lp, part), distances)
    try:
        instance.check_time()
        if attempt_lp(instance, cover.lower_bound) is not None:
            return cover
    except radii.OutOfTime:
        return cover
    # The optimum is one of the distances, so it is at least the one after the last refuted.
    following = int(np.searchsorted(distances, cover.lower_bound)) + 1
    return replace(cover, lower_bound=float(distances[min(following, len(distances) - 1)]))


def attempt_lp(instance: Instance, radius: float) -> Cover | None:
    """A cover for this guess at the radius, or None if the LP proves the guess too small.

    The LP has a ball around every point from the start. A point gets its constraint only once a
    solution fails to cover it, which keeps the LP small.
    """
    space, k = instance.space, instance.k
    holds = space.between(np.arange(len(space))) <= radius * (1 + MARGIN)
    lp = CoveringLP(instance.z)
    lp.add_balls(holds[:, :0])
    rows = np.empty(0, np.int64)
    lacking = np.arange(len(space))
    while True:
        spread = lacking[farthest_first(space.take(lacking), max(_ADDED, 2 * k), -1.0)[0]]
        added = np.unique(spread)
        lp.add_points(holds[added], instance.sets[added])
        rows = np.append(rows, added)
        found = lp.solve(instance.deadline)
        instance.check_time()
        if found is None:
            raise RelclustError("HiGHS could not solve the LP. Use method='auto'.")
        heaviest = (found.weights @ holds[rows]).max()
        if heaviest <= allowed_ball(found.weights, instance.sets[rows], k, instance.z):
            return None
        used = np.flatnonzero(found.balls > 0)
        covered = holds[:, used] @ found.balls[used] + found.removed_share(instance.sets)
        lacking = np.setdiff1d(np.flatnonzero(covered < 1 - _TOLERANCE), rows)
        if not len(lacking):
            return radii.rounded(instance, found.sets, 2 * radius * (1 + MARGIN), len(space))


def check_size(size: int, what: str) -> None:
    """Refuse an LP whose matrix of distances would be too large."""
    if size > limits.LP_POINTS:
        raise RelclustError(
            f"The LP would have {size:,} {what}, past the limit of {limits.LP_POINTS:,}. "
            "Use method='auto', which takes any size."
        )
