"""The half of the certified search that raises the lower bound, and shares work among provers.

The covering LP always runs. Beside it run assignments on a large join with small k and z, and cells
where z is so large that the search is on a sample. The prover that has had least work for its share
goes next. What the provers find on the way goes to the radius search.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from relclust.solvers.center.certified.checking import cells
from relclust.solvers.center.certified.checking.neighborhoods import Neighborhoods
from relclust.solvers.center.certified.finding.improve import Improver
from relclust.solvers.center.certified.proof import Proof
from relclust.solvers.center.certified.proving import assignment_bound
from relclust.solvers.center.certified.proving.assignment_bound import AssignmentProver
from relclust.solvers.center.certified.proving.cell_bound import CellProver
from relclust.solvers.center.certified.proving.lp_bound import LpProver
from relclust.solvers.center.certified.proving.packing import neighborhood_packing, packing_proof
from relclust.solvers.center.certified.proving.prover import Prover
from relclust.solvers.center.certified.side_by_side import Task
from relclust.solvers.center.greedy import farthest_first
from relclust.solvers.center.measure import most_in_sample
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Points

_LEAST_NEIGHBORS = 4  # the least z for which neighborhoods are tried
_REST_SECONDS = 0.005  # under a time limit, an idle half leaves the processor to the other
_WIDEST = 0.12  # the most of the radius that a neighborhood may cost the bound
_Z_PER_RADIUS = 500  # the width allowed grows with the rows that it spares the LP
_LEADER_SHARE = 0.85  # of the work, for the prover whose proof is the best so far
_WEAK_FACTOR = 3  # a certain bound this far under the radius gives way to a sampled one
_THIN_OUTLIERS = 2  # a sample so thin has results only where about z / 2 others are near
_SPREAD_PER_CENTER, _SPREAD = 3, 8  # witnesses from it, so that a packing has a choice


@dataclass(frozen=True)
class RadiusNews:
    """What the radius search tells the bound search."""

    radius: float
    is_dense: bool  # results lie near wherever a center has wanted to be
    removed: tuple[int, ...]
    witnesses: Points
    candidates: Points


@dataclass(frozen=True)
class BoundNews:
    """What the bound search tells the radius search."""

    proof: Proof | None
    certain: Proof | None  # beside a statistical proof
    witnesses: Points
    candidates: Points
    is_busy: bool


def goal_for(radius: float, gap: float) -> float:
    """Give the bound at which the search may stop: within the gap, and just under the radius."""
    return min(radius / (1 + gap) * (1 + 1e-12), radius * (1 - 1e-7))


class BoundSearch(Task):
    """Raises the bound toward the latest radius, one turn of one prover at a step."""

    def __init__(self, whole: Problem, improver: Improver, gap: float) -> None:
        rng = np.random.default_rng(whole.seed())
        whole = replace(whole, rng=rng, thread=1)
        super().__init__(replace(improver.problem, rng=rng, thread=1))
        self._certain: Proof | None = None
        self._gap, self._radius, self._has_own_witnesses = gap, math.inf, False
        self._lp = self._lp_prover(whole, improver)
        self._provers: list[Prover] = [self._lp]
        if assignment_bound.suits(self.problem) and improver.is_large:
            self._provers.insert(0, AssignmentProver(self.problem, improver.witnesses.points))
            self._provers[0].offer(self._lp.proof)
        self._leader, self._is_dense = self._provers[0], True
        if self.problem.sample and cells.has_cells(whole):
            self._provers.append(CellProver(whole, self.problem, improver.best.centers))
            self._provers[-1].offer(self._certain)
        self._charged: dict[Prover, float] = {}  # for each busy prover, its work over its share

    def news(self) -> BoundNews:
        """Collect the best proof, and the results that the provers found since the last call."""
        none = self._lp.witnesses[:0]
        sharing = self._provers if self._is_dense else [self._lp]
        witnesses = Points.concat(prover.new_witnesses for prover in sharing)
        candidates = Points.concat(prover.new_candidates for prover in self._provers)
        for prover in self._provers:
            prover.new_witnesses = prover.new_candidates = none
        witnesses = none if self._has_own_witnesses else witnesses
        return BoundNews(
            self._leader.proof, self._certain, witnesses, candidates, bool(self._charged)
        )

    def hear(self, news: RadiusNews) -> None:
        """Take in the radius and the pools. A smaller radius wakes the provers that had stopped."""
        if news.radius < self._radius:
            now = min(self._charged.values(), default=0.0)
            self._charged = {prover: self._charged.get(prover, now) for prover in self._provers}
        self._radius, self._lp.candidates = news.radius, news.candidates
        self._is_dense = news.is_dense
        for prover in () if self._has_own_witnesses else self._provers:
            prover.witnesses = news.witnesses
            if isinstance(prover, AssignmentProver):
                prover.removed = news.removed

    def step(self) -> None:
        problem = self.problem
        if problem.is_spent:
            self._charged = {p: w for p, w in self._charged.items() if isinstance(p, CellProver)}
        if self._charged:
            self._take_turn(min(self._charged, key=self._charged.__getitem__))
            self.send(self.news())
        elif problem.is_spent:
            self.send(self.news())
            self.is_done = True
        else:
            self.rest()
            time.sleep(_REST_SECONDS * (problem.budget == math.inf))

    def _take_turn(self, prover: Prover) -> None:
        """Let one prover take a step, charge it for the work, and pass on its proof."""
        problem, before = self.problem, self._clock()
        goal = goal_for(self._radius, self._gap)
        if not prover.step(self._radius, goal, problem.left):
            del self._charged[prover]
            return
        # Assignments lead early everywhere, but stay ahead only where a result lies near any place.
        leader = self._leader if self._is_dense else self._lp
        share = _LEADER_SHARE if prover is leader else 1 - _LEADER_SHARE
        # On a sample the LP's bound is only likely and that of the cells certain. Both are wanted.
        share = 1.0 if problem.sample else share
        self._charged[prover] += (self._clock() - before) / share
        if prover.bound > self._leader.bound:
            self._leader = prover
        # The LP is not told: it reaches a radius sooner by its own climb than by a jump.
        for other in self._provers:
            if other is not self._lp:
                other.offer(prover.proof)
        for other in self._provers:
            if isinstance(other, CellProver):
                self._certain = other.proof

    def _clock(self) -> float:
        """Give what provers are charged: work, or under a time limit the seconds that it took."""
        return time.monotonic() if self.problem.budget == math.inf else self.problem.work

    def _lp_prover(self, whole: Problem, improver: Improver) -> LpProver:
        """Set up the LP with the kind of witness that suits z, and with a packing as first proof.

        For a large z it tries witnesses with neighborhoods, whose bound is certain, and moves
        `self.problem` to a thinner sample for them. If that bound is weak, it proves a statistical
        one on the search's own sample instead, for which it raises z.
        """
        problem, radius = self.problem, improver.best.radius
        witnesses, candidates, neighborhoods = (
            improver.witnesses.points,
            improver.candidates.points,
            None,
        )
        if problem.sample is None:
            if not problem.by_sets and problem.z >= _LEAST_NEIGHBORS and not improver.listed:
                # A neighborhood spares the LP z rows, and costs the bound its width.
                neighborhoods = Neighborhoods(
                    whole, radius * min(_WIDEST, problem.z / _Z_PER_RADIUS)
                )
        else:
            # The results of a thin sample lie in dense places, where neighborhoods are narrow.
            sample, problem.sample = problem.sample, whole.sampled(_THIN_OUTLIERS).sample
            spread = farthest_first(
                problem, _SPREAD_PER_CENTER * problem.k + _SPREAD, witnesses[:0], rough=True
            )
            wide = Neighborhoods(whole, math.inf)
            self._certain = neighborhood_packing(problem, spread, wide.measure(spread, problem))
            if self._certain and self._certain.radius > radius / _WEAK_FACTOR:
                self._has_own_witnesses, prover = True, LpProver(problem, spread, candidates, wide)
                prover.offer(self._certain)
                return prover
            # The optimum's outliers hold at most this much of the sample.
            problem.sample = sample
            problem.z = most_in_sample(sample.size * whole.z / whole.oracle.count)
        prover = LpProver(problem, witnesses, candidates, neighborhoods)
        prover.offer(packing_proof(problem, witnesses))
        return prover
