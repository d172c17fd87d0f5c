"""The half of the certified search that raises the bound, and which kind of proof it seeks."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from relclust.solvers.center.certified.improve import Improver
from relclust.solvers.center.certified.lp_bound import Prover
from relclust.solvers.center.certified.neighborhoods import Neighborhoods
from relclust.solvers.center.certified.packing import neighborhood_packing, packing_proof
from relclust.solvers.center.certified.proof import Proof
from relclust.solvers.center.certified.side_by_side import Task
from relclust.solvers.center.greedy import farthest_first
from relclust.solvers.center.measure import most_in_sample
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Points

_LEAST_NEIGHBORS = 4  # the least z for which neighborhoods are tried
_REST_SECONDS = 0.005  # under a time limit, an idle half leaves the processor to the other
_WIDEST = 0.12  # the most of the radius that a neighborhood may cost the bound
_Z_PER_RADIUS = 500  # the width allowed grows with the rows that it spares the LP
_WEAK_FACTOR = 3  # a certain bound this far under the radius gives way to a sampled one


@dataclass(frozen=True)
class Standing:
    """What the radius search tells the bound search."""

    radius: float
    witnesses: Points
    candidates: Points


@dataclass(frozen=True)
class Findings:
    """What the bound search tells the radius search."""

    proof: Proof | None
    witnesses: Points
    candidates: Points
    is_busy: bool


def goal_for(radius: float, gap: float) -> float:
    """The bound that ends the search."""
    return min(radius / (1 + gap) * (1 + 1e-12), radius * (1 - 1e-7))


class BoundSearch(Task):
    """Raises the bound toward the latest radius, from a packing and then by the covering LP."""

    def __init__(self, whole: Problem, improver: Improver, gap: float) -> None:
        rng = np.random.default_rng(whole.seed())
        whole = replace(whole, rng=rng, thread=1)
        super().__init__(replace(improver.problem, rng=rng, thread=1))
        self.certain: Proof | None = None  # beside a statistical proof
        self._gap, self._radius, self._is_busy, self._is_thin = gap, math.inf, False, False
        self._prover = self._choose(whole, improver)

    def news(self) -> Findings:
        prover, none = self._prover, self._prover.witnesses[:0]
        witnesses = none if self._is_thin else prover.new_witnesses
        news = Findings(prover.proof, witnesses, prover.new_candidates, self._is_busy)
        prover.new_witnesses = prover.new_candidates = none
        return news

    def hear(self, news: Standing) -> None:
        self._is_busy |= news.radius < self._radius
        self._radius, self._prover.candidates = news.radius, news.candidates
        if not self._is_thin:
            self._prover.witnesses = news.witnesses

    def step(self) -> None:
        goal = goal_for(self._radius, self._gap)
        is_spent = self.problem.is_spent
        if self._is_busy:
            self._is_busy = not is_spent and self._prover.step(
                self._radius, goal, self.problem.left
            )
            self.send(self.news())
        elif not is_spent:
            self.rest()
            time.sleep(_REST_SECONDS * (self.problem.budget == math.inf))
        self.is_done = is_spent

    def _choose(self, whole: Problem, improver: Improver) -> Prover:
        """It may move `problem` to another sample, or to another z."""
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
            # The results of a thin sample are where neighborhoods are narrow.
            sample, problem.sample = problem.sample, whole.sampled(2).sample
            spread = farthest_first(problem, 3 * problem.k + 8, witnesses[:0], rough=True)
            wide = Neighborhoods(whole, math.inf)
            self.certain = neighborhood_packing(problem, spread, wide.measure(spread, problem))
            if self.certain and self.certain.radius > radius / _WEAK_FACTOR:
                self._is_thin, prover = True, Prover(problem, spread, candidates, wide)
                prover.offer(self.certain)
                return prover
            # The optimum's outliers hold at most this much of the sample.
            problem.sample = sample
            problem.z = most_in_sample(sample.size * whole.z / whole.oracle.count)
        prover = Prover(problem, witnesses, candidates, neighborhoods)
        prover.offer(packing_proof(problem, witnesses))
        return prover
