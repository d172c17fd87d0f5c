"""Measure one cluster for `describe`: its size, its radius, its ranges and a uniform sample.

Each figure comes from a search with limited work. Where that runs out, the figure is taken from the
sample instead, and the answer says so.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from relclust.base.arrays import Floats
from relclust.solvers.center.problem import EXACT_COUNT, Problem, center_first
from relclust.space.oracle import Count, Members, Points, Removal, Sample

_WORK = 1.5e9  # for all of the counts, and again for all of the ranges
_LEAST_WORK = 2e7  # for one search
_MOST_RANGES = 50  # such searches for one cluster; further ranges are those of its sample
_ASKING_WORK = 1e6  # of putting one search, which its own work leaves out
_HITS = 2500  # sampled members behind an estimated size, which is then good to about 2%
_MOST_LISTED = 4 * _HITS  # members; a larger cluster is counted
_SAMPLE_EFFORTS = 10  # the sample gets more work than a count, which it may have to replace
_KEPT_VALUES, _LEAST_KEPT = 1 << 20, 500  # with many features, only a part of the sample is kept
_SPARE_HITS = 8  # damps the growth of a sample that has hardly met the cluster


@dataclass(frozen=True)
class Extent:
    """The size and extent of one cluster."""

    size: int
    error: float  # the standard error of the size; 0 where it was counted
    radius: float
    low: Floats
    high: Floats
    complete: bool  # else the radius and the ranges are those of the results that were seen
    sample: Points


def profile(
    problem: Problem, centers: Points, c: int, removed: tuple[int, ...], reach: float
) -> Extent:
    """Measure cluster c: the kept results within `reach` whose first nearest center is c."""
    count, removal = problem.oracle.count, Removal(removed)
    dims, effort = centers.coords.shape[1], max(_LEAST_WORK, _WORK / len(centers))
    coords, wins_ties = center_first(centers, c)
    cluster = Members(coords, wins_ties=wins_ties, reach=reach, removal=removal)

    draws = 2 * _HITS
    while True:  # a small cluster needs a larger sample of the join, of which the rest is pruned
        sample = Sample(draws, problem.seed()) if draws < count else None
        members = problem.search(
            replace(cluster, n=min(count, _MOST_LISTED), sample=sample),
            effort=_SAMPLE_EFFORTS * effort,
        )
        if sample is None or len(members.points) >= _HITS or not members.complete:
            break
        draws = draws * (2 * _HITS) // (len(members.points) + _SPARE_HITS)
    hits = len(members.points)
    size, error = hits, 0.0
    if sample is not None or not members.complete or hits == _MOST_LISTED:
        counted = problem.search(
            Count(coords, wins_ties=wins_ties, reach=reach, removal=removal, n=EXACT_COUNT),
            effort=effort,
        )
        if counted.complete and counted.total < EXACT_COUNT:
            size = int(counted.total)
        elif members.complete and sample is not None:
            size, error = (
                hits * count // draws,
                math.sqrt(hits * (1 - hits / draws) + 1) * count / draws,
            )
        else:  # all that is known is how many were seen
            size = max(1, int(counted.total))
            error = math.inf
    extremes, left = [], max(3 * effort, _MOST_RANGES * _LEAST_WORK)
    for axis in sorted(range(-dims, dims + 1), key=abs):  # axis 0 gives the radius
        if left < 0:
            break
        search = replace(cluster, axis=axis)
        extremes.append(problem.search(search, effort=max(_LEAST_WORK, effort / dims)))
        left -= extremes[-1].work + _ASKING_WORK
    parts = [members.points, *(found.points for found in extremes)]
    is_result = centers.ids[c].max() >= 0
    seen = Points.concat([centers[[c]]] * int(is_result or not any(map(len, parts))) + parts).coords
    return Extent(
        size,
        error,
        float(problem.distances(centers.coords[[c]], seen).max()),
        seen.min(axis=0),
        seen.max(axis=0),
        len(extremes) > 2 * dims and all(found.complete for found in extremes),
        members.points[problem.rng.permutation(hits)[: max(_LEAST_KEPT, _KEPT_VALUES // dims)]],
    )
