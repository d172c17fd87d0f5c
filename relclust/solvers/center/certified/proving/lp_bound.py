"""Prove a lower bound by the paper's covering LP, solved on a few witnesses.

The whole LP has a row and a column for every result, so both are generated as needed. If the LP on
the witnesses needs at most k balls, the join is asked for results that its solution leaves
uncovered. If it needs more, the join is asked for a ball that is heavy under its dual weights. When
no such ball exists, those weights are a proof (see `proof.py`).
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.arrays.covering import Fractional, allowed_ball
from relclust.solvers.center.certified import scouting
from relclust.solvers.center.certified.checking.neighborhoods import PLAIN, Neighborhoods
from relclust.solvers.center.certified.proof import Proof
from relclust.solvers.center.certified.proving.lp_model import (
    AT_ONCE,
    USED,
    RowsAndColumns,
    WitnessLp,
)
from relclust.solvers.center.certified.proving.prover import Prover
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Found, HeaviestBall, LeastCovered, Points, Removal

_QUICK = 2e6  # the work of a search that need not finish
_LEAST_ALLOWANCE = 3e8  # the work that one radius gets
_WORTH_TRYING = 1.004  # a smaller gain in the bound does not repay an attempt
_USELESS = 1e-3  # a bound under this share of the radius tells nothing
_FIRST_STEP = 1.7  # this far under the goal a proof is cheap, and beats a packing
_LONGEST_STRIDE = 0.12  # a longer one risks passing the LP's limit
_SHORTEST_STRIDE = 0.01  # a shorter one gains too little for its solves
_STRIDE_PER_LOG = 0.02  # the stride grows with the log of the attempts that are affordable
_TOLERANCE = 1e-6  # above the rounding of the LP solver
_ENOUGH_BALLS = 4  # with so many from the pool, the join is not searched
_BALL_SLACK = 0.01  # a ball need only be too heavy, not the heaviest
_COVERED = 0.995  # a witness that is covered this well would hardly move the LP
_REMOVED_SHARE = 0.02  # results of a set with more are partly covered, so are passed over
_UNCOVERED_FLOOR = -0.98  # minus the most cover that a new witness may have
_GAIN = 1e-4  # a ball must weigh this much over 1 to lower the LP

Attempt = Generator[None, None, Proof | None]
_LAST_SEARCH = 2e7  # the first effort to rule out heavy balls; it doubles if that is too little
_LEAST_COST = 1e6  # what an attempt is expected to cost before there has been one
_LISTED_BALLS = 4  # a search that fails a proof brings a few columns, to spare later searches
_DRAWN_FROM = 4  # rows are drawn from this many times as many, as the least covered lie together
_OUTLIERS_PER_ROW = 4  # outliers absorb rows, so a batch has one more for so many of them


class LpProver(Prover):
    """Proves ever larger radii too small, one solve of the LP at a time."""

    def __init__(
        self,
        problem: Problem,
        witnesses: Points,
        candidates: Points,
        neighborhoods: Neighborhoods | None = None,
    ) -> None:
        """With `neighborhoods` the proof is certain, even on witnesses from a sample."""
        super().__init__(witnesses)
        self.problem, self.candidates, self.neighborhoods = problem, candidates, neighborhoods
        self._ceiling = math.inf
        self._attempt: Attempt | None = None
        self._radius = self._spent = self._allowance = 0.0
        self._contents = RowsAndColumns(witnesses[:0], np.empty(0), candidates[:0])

    def step(self, radius: float, goal: float, left: float) -> bool:
        """Solve the LP once. A radius that takes too much work becomes the ceiling."""
        if self._attempt is None or self._radius > goal:
            top = min(goal, self._ceiling)
            if (
                top <= self.bound * _WORTH_TRYING
                and top < goal
                or top <= max(self.bound, radius * _USELESS)
            ):
                return False
            self._radius = self._next_radius(top, goal, left)
            self._attempt, self._spent, self._allowance = self._refute(self._radius), 0.0, left / 2
        before = self.problem.work
        try:
            next(self._attempt)
        except StopIteration as outcome:
            self.offer(outcome.value)
            self._ceiling = self._ceiling if outcome.value else self._radius * (1 - 1e-9)
            self._attempt = None
        self._spent += self.problem.work - before
        if self._attempt is not None and self._spent > max(self._allowance, _LEAST_ALLOWANCE):
            self._attempt, self._ceiling = None, self._radius * (1 - 1e-9)
        return True

    def _next_radius(self, top: float, goal: float, left: float) -> float:
        """Choose the next radius to refute, climbing from below.

        An attempt costs steeply more near the largest radius that the LP can refute, and most past
        it.
        """
        if top == goal and len(self.witnesses) == self.problem.oracle.count:
            return top
        if self.bound < top / 2:
            return top / _FIRST_STEP
        stride = 1 + min(
            _LONGEST_STRIDE,
            max(
                _SHORTEST_STRIDE, _STRIDE_PER_LOG * math.log(1 + left / (self._spent + _LEAST_COST))
            ),
        )
        if top == goal and top < self.bound * stride:
            return top
        return min(self.bound * stride, math.sqrt(self.bound * top) if top < goal else top)

    def _refute(self, radius: float) -> Attempt:
        """Try to refute one radius, yielding after each solve.

        It ends in a proof, or in None where the join seems to have a fractional cover.
        """
        problem, effort = self.problem, _LAST_SEARCH
        lp = WitnessLp(problem, radius, self._contents)
        if not len(lp.contents.points):
            self._add(lp, self.witnesses[:AT_ONCE])
        if not len(lp.contents.points):
            return None
        while (found := lp.solve()) is not None:
            self._contents = lp.contents.used(found)
            yield
            rows, y = np.flatnonzero(found.weights), found.weights
            allowed = allowed_ball(y, lp.sets(), problem.k, problem.z)
            weighted = (
                lp.contents.points.coords[rows],
                lp.reach(lp.contents.widths[rows]),
                y[rows],
            )
            points = self._uncovered(lp, found)
            balls = self._heavy_in_pool(*weighted)
            if allowed <= 1 + _TOLERANCE and not len(points):
                points = self._least_covered(lp, found)
                if not len(points):
                    return None
            elif allowed > 1 + _TOLERANCE and len(balls) < _ENOUGH_BALLS:
                priced, heaviest = self._heavy_in_join(*weighted)
                balls += priced
                if heaviest <= allowed:
                    last = self._too_heavy(*weighted, allowed, effort)
                    if last.complete and not len(last.points):
                        points, widths = lp.contents.points[rows], lp.contents.widths[rows]
                        if self.neighborhoods is not None:
                            return Proof(radius, points, y[rows], widths=widths)
                        return Proof(radius, points, y[rows], sample=problem.sample)
                    effort *= 1 if last.complete else 2
                    balls += last.points
                    if not len(points):  # more witnesses give the next try more room
                        points = self._least_covered(lp, found)
            self.new_candidates += balls
            if lp.is_bloated(found):
                lp = WitnessLp(problem, radius, self._contents)
            lp.add_balls(balls)
            self._add(lp, points)
        return None

    def _too_heavy(
        self, coords: Floats, reach: Floats, weights: Floats, allowed: float, effort: float
    ) -> Found:
        """Search the whole join for balls that weigh more than a proof allows."""
        problem = self.problem
        search = HeaviestBall(
            coords,
            weights=weights,
            reach=reach,
            climb=True,
            floor=allowed,
            slack=_BALL_SLACK,
            n=_LISTED_BALLS,
        )
        return problem.search(
            search, effort=min(effort, max(_QUICK, problem.budget - problem.work))
        )

    def _add(self, lp: WitnessLp, points: Points) -> None:
        """Add rows for these points, with their neighborhoods where they have narrow ones."""
        widths = np.full(len(points), PLAIN)
        if self.neighborhoods is not None and len(points):
            widths = self.neighborhoods.measure(points, self.problem)
        if self.neighborhoods is not None and self.problem.sample:  # its z is not that of the join
            lp.pass_over(points[widths == PLAIN])
        lp.add_points(points, widths)

    def _uncovered(self, lp: WitnessLp, found: Fractional) -> Points:
        """Pick witnesses from the pool that the fractional solution leaves most uncovered."""
        problem, points, usual = self.problem, self.witnesses, lp.usual_width(found)
        widths = self.neighborhoods.guess(points, usual[0]) if self.neighborhoods else usual
        used = np.flatnonzero(found.balls > USED)
        within = problem.distances(lp.contents.balls.coords[used], points.coords) <= lp.reach(
            widths
        )
        covered = found.balls[used] @ within
        if problem.by_sets:
            covered += found.removed_share(points.sets)
        lacking = [i for i in np.argsort(covered, kind="stable") if covered[i] < _COVERED]
        lacking = [i for i in lacking if not lp.has(points.ids[i])]
        spots = problem.rng.permutation(np.array(lacking[: _DRAWN_FROM * AT_ONCE], np.int64))
        spots = spots[: AT_ONCE + problem.z // _OUTLIERS_PER_ROW]
        self.new_witnesses += points[spots]
        return points[spots]

    def _least_covered(self, lp: WitnessLp, found: Fractional) -> Points:
        """Search the join for results that the fractional solution leaves uncovered.

        Results of sets that the solution partly removes are skipped.
        """
        problem, used = self.problem, np.flatnonzero(found.balls > USED)
        coords, weights = lp.contents.balls.coords[used], found.balls[used]
        if len(self.witnesses) == problem.oracle.count:
            return self.witnesses[:0]
        removed = {
            key for key, share in found.sets.items() if problem.by_sets and share > _REMOVED_SHARE
        }
        n = 1 if problem.by_sets else problem.z + 1 + len(found.sets)
        n = 1 if lp.usual_width(found) > 0 else n
        search = LeastCovered(
            coords,
            weights=weights,
            reach=float(lp.reach(lp.usual_width(found))[0]),
            floor=_UNCOVERED_FLOOR,
            n=n,
            removal=Removal(tuple(removed)),
            sample=problem.sample,
        )
        chosen = problem.explore(scouting.least_covered, search, lp.present)
        self.new_witnesses += chosen
        return chosen

    def _heavy_in_pool(self, coords: Floats, reach: Floats, weights: Floats) -> Points:
        """Pick the candidates whose balls would lower the LP most."""
        candidates = self.candidates
        heavy = (self.problem.distances(candidates.coords, coords) <= reach) @ weights
        best = np.argsort(-heavy, kind="stable")[:AT_ONCE]
        return candidates[best[heavy[best] > 1 + _GAIN]]

    def _heavy_in_join(
        self, coords: Floats, reach: Floats, weights: Floats
    ) -> tuple[Points, float]:
        """Search quickly for balls that would lower the LP. Give them and their greatest weight."""
        balls = self.problem.explore(scouting.new_columns, coords, reach, weights)
        within = self.problem.distances(balls.coords, coords) <= reach
        return balls, float((within @ weights).max(initial=0.0))
