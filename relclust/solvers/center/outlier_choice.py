"""Choose the outliers for given centers: the farthest results, or the sets that hold them.

Results are simply listed. For sets it is a hitting-set problem: z sets must hold as many of the
farthest results as they can, and that is solved greedily.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.arrays.hitting import longest_prefix
from relclust.solvers.center.problem import Problem
from relclust.solvers.center.removals import next_list_size
from relclust.space.oracle import Points

_KEPT_PER_SET = 64  # enough results of overlapping sets to tell which one is to blame
_ENTRY_WORK = 40  # for one set of one result, in one pass over them
_DISTANCES_AT_ONCE = 4_000_000  # 32 MB
_FIRST_LIST = 64  # further results in the first list, so that it often suffices
_ROUND_WORK = 2e5  # of one choice of sets, however small
_SORTING_WORK = 300  # for one set of one result
_PER_SET = 4  # far results to list or keep for each set, as several often share one


@dataclass(frozen=True)
class ChosenOutliers:
    """What to drop for some centers, and the radius that is left."""

    points: Points  # the outliers; of each removed set, the farthest result that it alone holds
    removed: tuple[int, ...]
    radius: float  # of the rest, unless the work ran out
    seen: Points  # far results, from which the next call can start


def choose_outliers(
    problem: Problem, centers: Points, z: int, seen: Points | None = None, *, spare: bool = True
) -> ChosenOutliers:
    """Choose up to z outliers that leave these centers a small radius.

    Sets are chosen on the far results seen so far. A search then lists what that choice has missed,
    and the two steps repeat until it finds nothing. With `spare`, no set that holds a center is
    removed.
    """
    if not problem.by_sets:
        found = problem.farthest(centers.coords, n=z + 1, floor=0.0)
        radius = float(found.scores[z]) if len(found.scores) > z else 0.0
        return ChosenOutliers(found.points[:z], (), radius, centers[:0])
    seen = centers[:0] if seen is None else seen
    scores, n, before, is_last = (
        nearest(problem, centers, seen),
        _PER_SET * z + _FIRST_LIST,
        0,
        False,
    )
    barred = centers.sets.ravel() if spare else np.empty(0, np.int64)

    def is_late(entries: int) -> bool:
        problem.work += _ENTRY_WORK * entries
        return problem.seconds_left <= 0

    while True:
        order = np.argsort(-scores, kind="stable")
        order = order[_early_in_a_set(seen.sets[order])]
        seen, scores = seen[order], scores[order]
        free = np.where(np.isin(seen.sets, barred), -1, seen.sets)[scores > 0]
        held, removed = longest_prefix(free, z, is_late)
        kept = scores[~seen.within(removed)]
        radius = float(kept.max(initial=0.0))
        problem.work += _ROUND_WORK + _SORTING_WORK * seen.sets.size
        if is_last or problem.is_spent:
            break
        n = max(n // 2, next_list_size(len(removed) - before)) if before else n
        n = min(n, next_list_size(z))
        found = problem.farthest(centers.coords, removed, n=n, floor=radius * (1 + 1e-12))
        if not len(found.points):
            break
        seen, scores = seen + found.points, np.append(scores, found.scores)
        before, is_last = len(removed), not found.complete
    is_removed = np.isin(seen.sets, removed)
    rows, columns = np.nonzero(is_removed & (is_removed.sum(axis=1) == 1)[:, None])
    firsts = np.unique(seen.sets[rows, columns], return_index=True)[1]
    return ChosenOutliers(
        seen[np.unique(rows[firsts])], removed, radius, seen[: 2 * held + _PER_SET * z]
    )


def nearest(problem: Problem, centers: Points, points: Points) -> Floats:
    """Give each point's distance to the nearest center, in bounded memory."""
    found = np.full(len(points), np.inf)
    step = max(1, _DISTANCES_AT_ONCE // max(1, len(points)))
    for start in range(0, len(centers) if len(points) else 0, step):
        part = problem.distances(centers.coords[start : start + step], points.coords)
        np.minimum(found, part.min(axis=0), out=found)
    return found


def _early_in_a_set(sets: Ints) -> Ints:
    """Give the rows that are among the first few of one of their sets, to keep the list short.

    The rows are ordered from the farthest. Where sets are disjoint, the first of each is enough.
    """
    most = 1 if sets.shape[1] == 1 else _KEPT_PER_SET
    is_early = np.full(len(sets), not sets.shape[1])
    for column in sets.T:
        order = np.argsort(column, kind="stable")
        ranks = np.arange(len(order)) - np.searchsorted(column[order], column[order])
        is_early[order[ranks < most]] = True
    return np.flatnonzero(is_early)
