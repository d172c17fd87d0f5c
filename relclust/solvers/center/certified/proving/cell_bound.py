"""Prove a lower bound where z is a share of the join, by the covering LP on counted cells.

The far results are divided into cells (see `checking/cells.py`), and the join counts each. The LP
then has one row for each cell, however large z is. A sample only chooses the cells, so the bound is
certain.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.arrays.covering import CoveringLP
from relclust.solvers.center.certified import scouting
from relclust.solvers.center.certified.checking import cells
from relclust.solvers.center.certified.checking.neighborhoods import reach
from relclust.solvers.center.certified.proof import Proof
from relclust.solvers.center.certified.proving.prover import Prover
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import HeaviestBall, Points, Sample

_CELLS_PER_CENTER, _MOST_CELLS = 40, 600  # more are narrower, but each takes a count
_DRAWN_PER_CELL = 40  # enough to judge a cell's middle and width
_OUTER = 12  # times z: the farthest results, which the cells are to hold
_HELD = 0.6  # of a cell's results lie within its width; the rest would widen it too much
_CENTERINGS = 3  # rounds that move each site to the middle of its cell
_COUNT_WORK = 8e6  # of one count, which is too low if it is cut short
_GRAIN = 1e-3  # a count skips boxes under this part of what it expects
_CUT_SHORT = 0.05  # counts that reach less of what they expect will hold fewer than z in all
_AT_ONCE = 16  # counts in one step, and balls from the pool in one solve
_CLAIMED = 0.99  # of a count, so that a check on other trees reaches it
_CHECK_WORK = 1.5e8  # of the search that completes a proof
_PRECISION = 0.01  # of the radius; closer bounds than this are not told apart
_MOST_SOLVES = 40  # for one radius; more are needed only next to the LP's limit
_SPLIT = 3  # the range of radii is cut at a third, as proofs cost more near its top
_LISTED_BALLS = 4  # a search that fails a proof brings a few columns, to spare later searches


class CellProver(Prover):
    """Counts cells among the far results, and then bisects the radius, a step at a time."""

    def __init__(self, whole: Problem, account: Problem, centers: Points) -> None:
        """The work is charged to `account`, but has a budget of its own of the same size."""
        self._problem, self._account = replace(whole, work=0.0, budget=account.budget), account
        super().__init__(centers[:0])
        self._radius, self._balls = math.inf, centers
        self._steps = self._prove(centers)

    def offer(self, proof: Proof | None) -> None:
        """Keep only proofs that are certain."""
        if proof is not None and proof.sample is None:
            super().offer(proof)

    def step(self, radius: float, goal: float, left: float) -> bool:
        """Do one batch of counts or one solve. Give False once there is nothing left to do."""
        problem, account, before = self._problem, self._account, self._problem.work
        self._radius, problem.deadline = radius, account.deadline
        is_busy = not problem.is_spent and next(self._steps, False) is None
        account.work += problem.work - before
        return is_busy

    def _prove(self, centers: Points) -> Iterator[None]:
        """Count the cells, and then refute ever larger radii, yielding between steps."""
        problem = self._problem
        sites, widths, expected = _far_cells(problem, centers)
        counts = np.zeros(len(sites))
        for first in range(0, len(sites), _AT_ONCE):
            yield
            searches = [
                cells.counting(sites.coords, s, widths[s], problem.z * 2, expected[s] * _GRAIN)
                for s in range(first, min(len(sites), first + _AT_ONCE))
            ]
            totals = np.array([found.total for found in problem.search_all(searches, _COUNT_WORK)])
            counts[first : first + _AT_ONCE] = np.ceil(totals * _CLAIMED)
            if counts.sum() < _CUT_SHORT * expected[: first + _AT_ONCE].sum():
                return
        held = np.flatnonzero(counts)
        sites, widths, counts = sites[held], widths[held], counts[held]
        self._balls += sites
        ceiling = self._radius - float(np.median(widths)) if len(sites) else 0.0
        while ceiling - self.bound > _PRECISION * self._radius:
            radius = self.bound + (ceiling - self.bound) / _SPLIT
            weights = yield from self._refute(radius, sites.coords, reach(radius, widths), counts)
            if weights is None:
                ceiling = radius
            else:
                used = np.flatnonzero(weights)
                found = Proof(radius, sites[used], weights[used], widths=widths[used])
                self.offer(replace(found, counts=counts[used]))
            yield

    def _refute(
        self, radius: float, sites: Floats, reaches: Floats, counts: Floats
    ) -> Generator[None, None, Floats | None]:
        """Try to refute one radius, yielding before each solve.

        End in a proof's weights, or None.
        """
        problem, lp = self._problem, CoveringLP(1)
        sets = np.where(cells.are_droppable(counts, problem.z), np.arange(len(sites)), -1)
        lp.add_points(np.empty((len(sites), 0), bool), sets[:, None], counts / float(problem.z))
        lp.add_balls(np.eye(len(sites), dtype=bool))  # keeps the LP feasible
        for _ in range(_MOST_SOLVES):
            yield
            found = lp.solve(problem.deadline)
            if found is None:
                return None
            problem.work += found.work
            allowed = cells.allowed_ball(found.weights, counts, problem.k, problem.z)
            if allowed <= 1:
                return None
            used = np.flatnonzero(found.weights)
            points, near, weights = sites[used], reaches[used], found.weights[used]
            balls = self._heaviest(points, near, weights, allowed)
            if not len(balls):
                search = HeaviestBall(
                    points, weights=weights, reach=near, climb=True, floor=allowed, n=_LISTED_BALLS
                )
                last = problem.search(search, effort=_CHECK_WORK)
                if not len(last.points):
                    return found.weights if last.complete else None
                balls = last.points
                self._balls += balls
            lp.add_balls(problem.distances(balls.coords, sites) <= reaches)
        return None

    def _heaviest(self, points: Floats, near: Floats, weights: Floats, allowed: float) -> Points:
        """Give heavy balls that are known or quickly found, or none if a proof allows them all."""
        problem = self._problem
        heavy = (problem.distances(self._balls.coords, points) <= near) @ weights
        if heavy.max() <= allowed:
            self._balls += problem.explore(scouting.new_columns, points, near, weights)
            heavy = (problem.distances(self._balls.coords, points) <= near) @ weights
        best = np.argsort(-heavy, kind="stable")[: _AT_ONCE * int(heavy.max() > allowed)]
        return self._balls[best[heavy[best] > 1]]


def _far_cells(problem: Problem, centers: Points) -> tuple[Points, Floats, Floats]:
    """Divide a sample of the far results into cells, by a few steps of k-means.

    It gives the result at the middle of each cell, the widths, and the counts that the sample
    promises.
    """
    count, wanted = problem.oracle.count, min(_CELLS_PER_CENTER * problem.k, _MOST_CELLS)
    drawn = wanted * _DRAWN_PER_CELL
    sample = Sample(drawn * count // min(count, _OUTER * problem.z), problem.seed())
    far = problem.farthest(centers.coords, n=drawn, sample=sample).points
    if not len(far):
        return far, np.empty(0), np.empty(0)
    places = far.coords[problem.rng.permutation(len(far))[:wanted]]
    for _ in range(_CENTERINGS):
        owner = problem.distances(far.coords, places).argmin(axis=1)
        places = np.array([far.coords[owner == s].mean(axis=0) for s in np.unique(owner)])
    sites = far[np.unique(problem.distances(places, far.coords).argmin(axis=1))]
    distances = problem.distances(far.coords, sites.coords)
    owner, nearest = distances.argmin(axis=1), distances.min(axis=1)
    used, sizes = np.unique(owner, return_counts=True)
    held = max(_HELD, min(1.0, 2 * problem.z / count))  # the cells must hold more than z
    widths = np.array([np.quantile(nearest[owner == s], held) for s in used])
    return sites[used], widths * (1 + 1e-9), sizes * held * (count / sample.size)
