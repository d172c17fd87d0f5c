"""A layout is a trial answer: centers and removed sets. Here it is, with two greedy helpers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Ints
from relclust.solvers.center.greedy import farthest_first
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Points

_MOST_SPREAD = 32  # outliers to allow for at the start, as each takes a search
_FRONT_PER_SET, _FRONT = 8, 32  # far witnesses that are counted; enough to show a shared set


@dataclass(frozen=True)
class Layout:
    """Centers and removed sets, with a radius that may hold for the witnesses alone."""

    centers: Points
    removed: tuple[int, ...]
    radius: float


def spread_start(problem: Problem, centers: Points) -> Points:
    """Continue farthest-first past k, for first witnesses that outliers cannot all take."""
    return farthest_first(
        problem, problem.k + min(problem.z, _MOST_SPREAD) + 1, centers, rough=True
    )


def greedy_removals(sets: Ints, layout: Layout, z: int) -> tuple[int, ...]:
    """Remove a set of each witness, from the farthest, until z are removed.

    `sets` has a row for each witness in that order. Of a witness's sets, the one that holds most of
    the far witnesses is taken, but never one that holds a center.
    """
    protected = {*layout.centers.sets.ravel().tolist(), -1}
    front = sets[: _FRONT_PER_SET * z + _FRONT]
    keys, counts = np.unique(front, return_counts=True)
    merit = dict(zip(keys.tolist(), counts.tolist(), strict=True))
    removed: set[int] = set()
    for row in sets.tolist():
        if removed.isdisjoint(row):
            free = [key for key in row if key not in protected]
            if len(removed) == z or not free:
                break
            removed.add(max(free, key=lambda key: merit.get(key, 0)))
    return tuple(sorted(removed))
