"""The certified search: share the work between the radius and its proof until they meet."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

from relclust import limits
from relclust.solvers.certified import branch
from relclust.solvers.certified.bound import Prover
from relclust.solvers.certified.crowds import Crowds
from relclust.solvers.certified.improve import Improver, Layout, spread_start
from relclust.solvers.certified.packing import crowded_packing, packing_proof
from relclust.solvers.certified.pool import Pool
from relclust.solvers.certified.proof import Proof, holds
from relclust.solvers.greedy import farthest_first
from relclust.solvers.measure import RISK, distinct, measure, most_in_sample, put_back
from relclust.solvers.problem import Problem, Solution

DEFAULT_WORK = 2.5e9
PATIENCE = 4e10  # without a time limit, the most work for measuring one radius
_LISTED = 1200  # a join this small is listed: every result is a witness and a candidate
_BRANCHED = 400
_CROWD = 4
_DIRECT_OUTLIERS = 200  # more result outliers than this are searched for on a sample
_SAMPLED_OUTLIERS = 100
_MATRIX = 6e7  # the most distances between witnesses and candidates
_IDLE_ROUNDS = 150


@dataclass
class Memory:
    """What one search hands to the next on the same join and kind of outlier."""

    witnesses: Pool | None = None
    candidates: Pool | None = None
    solution: Solution | None = None  # within the next search's k and z


def certified(
    problem: Problem, gap: float, memory: Memory | None = None
) -> tuple[Solution, Proof | None]:
    memory = memory or Memory()
    timed = math.isfinite(problem.deadline)
    problem.patience = math.inf if timed else PATIENCE
    centers = farthest_first(problem, problem.k, problem.draw(1))
    started = time.monotonic()
    first = measure(problem, centers)
    reserve = time.monotonic() - started
    if memory.solution is not None:
        start = memory.solution
        first = min(first, measure(problem, start.centers, start.removed), key=lambda s: s.radius)
    is_large = (
        not problem.by_sets and problem.z > _DIRECT_OUTLIERS and problem.oracle.count > _LISTED
    )
    inner = problem.sampled(_SAMPLED_OUTLIERS) if is_large else replace(problem)
    inner.work, inner.patience = 0.0, DEFAULT_WORK if not timed else math.inf
    inner.deadline -= reserve * (4 if is_large else 1.5 + problem.by_sets * min(problem.z, 8) / 2)
    solution, proof = first, None
    if first.radius > 0 and inner.seconds_left > 0 and (first.exact or first.confidence < 1):
        search = _Search(problem, inner, first, gap, memory)
        search.run(math.inf if timed else DEFAULT_WORK)
        solution, proof = search.finish(first), search.prover.proof
        if problem.z <= limits.LISTED and is_large and not search.prover.crowds:
            likely = min(search.prover.bound, solution.radius)
            solution, proof = replace(solution, likely_bound=likely), search.certain
    if (
        proof is not None
        and not problem.is_metric
        and not holds(proof, replace(problem, deadline=math.inf))
    ):
        proof = None
    if proof is not None and proof.radius > solution.radius:  # only where both are statistical
        proof = None
    if proof is not None and proof.sample is not None:
        solution = replace(solution, exact=False, confidence=solution.confidence - RISK)
    memory.solution = solution
    return solution, proof


class _Search:
    def __init__(
        self, whole: Problem, problem: Problem, first: Solution, gap: float, memory: Memory
    ) -> None:
        """`problem` is `whole`, or for large z the same on a sample."""
        self.whole, self.problem, self.gap = whole, problem, gap
        self.certain: Proof | None = None
        count, k, z = problem.oracle.count, problem.k, problem.z
        listed = count <= _LISTED
        seeds = (
            problem.everything()
            if listed
            else spread_start(problem, first.centers[:0] if problem.sample else first.centers)
        )
        witnesses = Pool(seeds, max(1500, 4 * (k + z)))
        candidates = memory.candidates or Pool(
            seeds if listed else problem.draw(200), max(1500, 3 * k)
        )
        if problem.sample is None and not listed:
            witnesses.add((memory.witnesses or witnesses).points)
            if first.farthest is not None:
                witnesses.add(first.farthest)
            memory.witnesses = witnesses
        candidates.add(seeds + first.centers)
        memory.candidates = candidates
        start = Layout(first.centers, first.removed, math.inf if problem.sample else first.radius)
        self.improver = Improver(problem, witnesses, candidates, start)
        if problem.sample is not None:
            self.improver.measure(replace(start, radius=0.0))
        self.prover = self._prover(witnesses, candidates)
        if problem.sample is None or self.prover.crowds is None:
            self.prover.offer(packing_proof(self.prover.problem, witnesses.points))
        self._too_large = witnesses.capacity * candidates.capacity > _MATRIX

    def run(self, work: float) -> None:
        problem, improver, prover = self.problem, self.improver, self.prover
        started, seconds = time.monotonic(), max(problem.seconds_left, 1e-9)
        if self._too_large:
            return
        improver.descend(improver.release(improver.best))
        proving, branching, proof_work = (
            True,
            improver.listed and problem.oracle.count <= _BRANCHED,
            0.0,
        )
        share = 0.25 if problem.sample and prover.crowds else 0.5
        while improver.best.radius > (1 + self.gap) * prover.bound and improver.best.radius > 0:
            spent = problem.work + (prover.problem.work if prover.problem is not problem else 0)
            done = max(spent / work, (time.monotonic() - started) / seconds)
            if done >= 1 or (
                work < math.inf and not (proving or branching) and improver.idle > _IDLE_ROUNDS
            ):
                return
            radius = improver.best.radius
            goal = min(radius / (1 + self.gap) * (1 + 1e-12), radius * (1 - 1e-7))
            total = min(work, seconds * 1e9)
            settled = improver.idle >= (4 if improver.listed else 8) or done > 0.3
            if branching and settled:
                branching = self._branch(goal, total * (1 - done) / 2)
                if prover.bound >= goal:
                    return
            elif proving and settled and proof_work < share * spent:
                before = prover.problem.work
                proving = prover.step(radius, goal, total / 8)
                proof_work += prover.problem.work - before
                if prover.bound >= goal:
                    return
            else:
                improver.round(prover.bound)
                proving = proving or improver.best.radius < radius
            if problem.progress:
                problem.progress(improver.best.radius, prover.bound)

    def finish(self, first: Solution) -> Solution:
        """Measure the best layout afresh on all of the data."""
        whole, improver = self.whole, self.improver
        layouts = [improver.best]
        if self.problem.sample is not None:  # choose among the last few on a larger sample
            judge = whole.sampled(2000) if whole.z > 2000 else whole
            layouts = [
                min(improver.records, key=lambda layout: measure(judge, layout.centers).radius)
            ]
        if layouts[0].centers is first.centers and not first.removed:
            return first
        # Searches like this one have finished before, so it is let run past the deadline.
        final = replace(whole, deadline=math.inf)
        found = measure(final, distinct(whole, layouts[0].centers), layouts[0].removed)
        return put_back(whole, found) if found.radius <= first.radius else first

    def _branch(self, goal: float, effort: float) -> bool:
        """Whether it is worth another try."""
        found = branch.settle(self.problem, self.improver.witnesses.points, goal, effort)
        if isinstance(found, Layout):
            self.improver.offer(found)
            self.improver.descend(found)
        else:
            self.prover.offer(found)
        return found is not None

    def _prover(self, witnesses: Pool, candidates: Pool) -> Prover:
        whole, problem = self.whole, self.problem
        if problem.sample is None:
            # A crowd spares the LP z rows, and costs the bound its width.
            widest = self.improver.best.radius * min(0.12, problem.z / 500)
            pays = not problem.by_sets and problem.z >= _CROWD and not self.improver.listed
            return Prover(problem, witnesses, candidates, Crowds(whole, widest) if pays else None)
        if whole.z <= limits.LISTED:
            # The results of a thin sample are where crowds are narrow.
            thin = replace(whole.sampled(2), work=0.0, deadline=problem.deadline)
            spread = farthest_first(thin, 3 * problem.k + 8, witnesses.points[:0], rough=True)
            crowds = Crowds(whole, math.inf)
            self.certain = crowded_packing(thin, spread, crowds.measure(spread, thin))
            if self.certain and self.certain.radius > self.improver.best.radius / 3:
                prover = Prover(thin, Pool(spread, 1500), candidates, crowds)
                prover.offer(self.certain)
                return prover
            problem.work += thin.work  # crowds are too wide here, so add a statistical bound
        # The optimum's outliers hold at most this much of the sample.
        z = most_in_sample(problem.sample.size * whole.z / whole.oracle.count)
        return Prover(replace(problem, z=z, work=0.0), witnesses, candidates)
