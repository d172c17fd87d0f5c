"""Look for a better layout with free centers, and only then for the results nearest to them.

*Free* centers may lie anywhere (see `free_centers.py`). What a layout loses when its centers are
put back on results tells the search whether the join is dense enough to go on this way.
"""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.center.certified import scouting
from relclust.solvers.center.certified.finding.centering import Centering
from relclust.solvers.center.certified.finding.free_centers import COARSE, FINE, MEDIUM, relaxed
from relclust.solvers.center.certified.finding.layout import Layout
from relclust.solvers.center.certified.finding.pool import Pool
from relclust.solvers.center.measure import distinct
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Farthest, Points, Removal

_JUMPS = 24  # layouts tried for each that is checked on the join, which costs about as much
_MOST_MOVED = 3  # centers in one jump
_CHECKS = 6  # a cap; the witnesses usually stop promising sooner
_AGREEMENT = 1.004  # the witnesses are right about a radius that is this near the true one
_WITNESS_SLACK = 0.02  # a witness need only be far, not the farthest
_CENTER_SLACK = 0.001  # what a center may lose, as that stays in the radius
_NEAR_SLACK = 0.2  # of its distance from the free center, which is small


class FreeSearch:
    """The search with free centers.

    `loss` is the factor by which a radius last grew when its centers had to be results.
    """

    def __init__(self, problem: Problem, witnesses: Pool, centering: Centering) -> None:
        self._problem, self._witnesses, self._centering = problem, witnesses, centering
        self.loss = 1.0

    def jumped(self, centers: Floats, points: Floats) -> Floats:
        """Move a few centers to random witnesses, again and again, and keep what is better."""
        problem = self._problem
        centers, radius = relaxed(problem, points, centers, MEDIUM, MEDIUM)
        for _ in range(_JUMPS):
            if problem.is_spent:
                break
            start = centers.copy()
            moved = problem.rng.integers(len(start), size=1 + problem.rng.integers(_MOST_MOVED))
            start[moved] = points[problem.rng.integers(len(points), size=len(moved))]
            other, its_radius = relaxed(problem, points, start, COARSE, MEDIUM)
            if its_radius < radius:
                centers, radius = other, its_radius
        return centers

    def refined(
        self, centers: Floats, points: Floats, removed: tuple[int, ...], best: float, level: int
    ) -> Layout | None:
        """Refine free centers on the kept `points`, and put them on results.

        The join is asked a few times for results that the centers miss. The answer is None as soon
        as they cannot beat the radius `best`.
        """
        problem, none = self._problem, self._witnesses.points[:0]
        for check in range(_CHECKS + 1):
            centers, radius = relaxed(problem, points, centers, level, FINE)
            if radius >= best or problem.seconds_left <= 0:
                return None
            if check == _CHECKS or problem.is_spent or (problem.z and not problem.by_sets):
                break  # which results are outliers is decided when the layout is measured
            search = Farthest(
                centers, floor=radius * _AGREEMENT, slack=_WITNESS_SLACK, removal=Removal(removed)
            )
            missed = problem.explore(scouting.far_apart, search, none)
            if not len(missed):
                break
            self._witnesses.add(missed)
            points, level = np.vstack([points, missed.coords]), MEDIUM
        return self._on_results(centers, points, removed, radius)

    def _on_results(
        self, centers: Floats, points: Floats, removed: tuple[int, ...], radius: float
    ) -> Layout | None:
        """Replace each free center by the nearest result.

        Where that widens its cluster, the join is asked for the cluster's best center instead.
        """
        problem, distances = self._problem, self._problem.distances(centers, points)
        owner = distances.argmin(axis=0)
        used = np.unique(owner)
        found = self._centering.best([(centers[[c]], math.inf) for c in used], removed, _NEAR_SLACK)
        reaches = [
            problem.distances(center.coords, points[owner == c]).max() if len(center) else math.inf
            for c, center in zip(used, found, strict=True)
        ]
        wide = np.flatnonzero(np.array(reaches) > radius * _AGREEMENT)
        clusters = [(points[owner == used[i]], reaches[i]) for i in wide]
        for i, better in zip(
            wide, self._centering.best(clusters, removed, _CENTER_SLACK), strict=True
        ):
            found[i] = better if len(better) else found[i]
        results = Points.concat(found)
        if not len(results) or not radius:
            return None
        real = float(problem.distances(results.coords, points).min(axis=0).max())
        self.loss = real / radius
        return Layout(distinct(problem, results), removed, real)
