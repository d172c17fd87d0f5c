"""The certified search: lower the radius and raise its proof, side by side, until they meet.

The radius comes from a local search on a few witnesses, and is then measured on all results. The
bound comes from the dual of the covering LP of Surianarayanan, Kumar and Sintos (section 2.2).
There is no factor in advance: each answer keeps to k and z, and carries the proof of its own gap.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from relclust.base import limits
from relclust.base.threads import threads
from relclust.solvers.center.certified.checking.check import holds
from relclust.solvers.center.certified.finding.improve import Improver
from relclust.solvers.center.certified.finding.layout import Layout, spread_start
from relclust.solvers.center.certified.finding.pool import Pool
from relclust.solvers.center.certified.proof import Proof
from relclust.solvers.center.certified.proving import branch
from relclust.solvers.center.certified.proving.bound_search import (
    BoundSearch,
    Findings,
    Standing,
    goal_for,
)
from relclust.solvers.center.certified.proving.packing import packing_proof
from relclust.solvers.center.certified.side_by_side import Task, run_side_by_side
from relclust.solvers.center.certified.starting.dense import dense_start
from relclust.solvers.center.certified.starting.recenter import recentered, regrouped
from relclust.solvers.center.greedy import farthest_first
from relclust.solvers.center.measure import RISK, distinct, estimate, measure
from relclust.solvers.center.outlier_choice import choose_outliers
from relclust.solvers.center.problem import Problem, Solution
from relclust.solvers.center.removals import put_back

DEFAULT_WORK = 1.4e9  # for the radius and again for the proof, for every 10 centers
PATIENCE = 4e10  # without a time limit, the most work for measuring one radius
_LISTED = 1200  # a join this small is listed: every result is a witness and a candidate
_BRANCHED = 400  # on a join this small, branching can close the gap
_DIRECT_OUTLIERS = 200  # more result outliers than this are searched for on a sample
_SAMPLED_OUTLIERS, _MOST_SAMPLED = 100, 3000
_DEFERRED = 200_000  # more outliers than this are listed for the last answer alone
_MATRIX = 8e7  # the most distances between witnesses and candidates
_IDLE_ROUNDS = 150  # without a gain, after which the radius is taken as final
_FEW_OUTLIERS = 16  # up to here the witnesses usually find the clusters without help
_OVERLAP_STARTS = 3  # where sets overlap, one summary can misjudge a small cluster
_WIDE_GAP = 1.4  # a radius this far above its bound may have missed a cluster
_DIRECT_REMOVALS = 500  # more removals than this are too many for the witnesses and the LP
_PACKED_REMOVALS = 2000  # past this even the first proof costs more than the fit
_TIME_FOR_ONLY_START = 0.8  # the share of the time for a start that is also the answer
_TIME_FOR_START = 0.4  # and for one that a search follows
_USUAL_K = 10  # the work grows in proportion to k past this
_MOST_WORK_FACTOR = 20  # but no further, so that a fit ends in reasonable time
_LEAST_KEPT = 100  # a sample keeps so many results, to place the centers by
_KEPT_PER_CENTER = 10  # and so many for each center
_SETTLED_ROUNDS = 4  # so many idle rounds show a radius that is worth proving
_SETTLED_SHARE = 0.3  # as does this share of the work, which leaves the rest for the proof
_JUDGING_OUTLIERS = 2000  # in the sample that chooses among the last layouts
_POOL = 1500  # the least capacity; distances between two such pools take milliseconds
_FIRST_CANDIDATES = 200  # random results, which stand for the dense places


@dataclass
class Memory:
    """What one search hands to the next on the same join and kind of outlier."""

    witnesses: Pool | None = None
    candidates: Pool | None = None
    solution: Solution | None = None  # within the next search's k and z


def certified(
    problem: Problem, gap: float, memory: Memory | None = None, rivals: Sequence[Solution] = ()
) -> tuple[Solution, Proof | None]:
    """k centers and z outliers, no worse than any of the `rivals`, and a proof of a lower bound."""
    memory = memory or Memory()
    timed = math.isfinite(problem.deadline)
    problem.patience = math.inf if timed else PATIENCE
    is_mostly_outliers = _outliers_to_sample(problem) > 0 and 2 * problem.z > problem.oracle.count
    centers = farthest_first(
        problem, problem.k, dense_start(problem) if is_mostly_outliers else problem.draw(1)
    )
    started = time.monotonic()
    is_deferred = not timed and not problem.by_sets and _DEFERRED < problem.z <= limits.LISTED
    assess = estimate if is_deferred else measure
    first = assess(problem, centers)
    reserve = time.monotonic() - started
    if memory.solution is not None:
        start = memory.solution
        first = _best(first, measure(problem, start.centers, start.removed))
    is_unsearched = problem.by_sets and problem.z > _DIRECT_REMOVALS
    starts_dense = problem.z > _FEW_OUTLIERS or (timed and problem.z > 0)
    if starts_dense and first.radius > 0:
        overlap = problem.by_sets and centers.sets.shape[1] > 1
        starts = _OVERLAP_STARTS if overlap and not timed and problem.z <= _PACKED_REMOVALS else 1
        for _ in range(starts):
            first = regrouped(
                problem, first, assess, _TIME_FOR_ONLY_START if is_unsearched else _TIME_FOR_START
            )
    if is_unsearched:
        solution, proof = put_back(problem, first), _packed(problem, first)
    else:
        solution, proof = _searched(problem, first, gap, memory, reserve)
    is_open = solution.radius > _WIDE_GAP * (proof.radius if proof else 0.0)
    if problem.z and not starts_dense and is_open:
        other = regrouped(problem, solution, assess, 1.0)
        if other is not solution:
            solution, again = _searched(problem, other, gap, memory, reserve)
            proof = max(proof, again, key=lambda found: found.radius if found else -1.0)
    if is_deferred and solution.confidence < 1:  # the first centers were not beaten
        solution = replace(measure(problem, solution.centers), likely_bound=solution.likely_bound)
    likely, solution = solution.likely_bound, _best(solution, *rivals)
    solution = replace(solution, likely_bound=min(likely, solution.radius))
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


def _best(*solutions: Solution) -> Solution:
    return min(solutions, key=lambda solution: solution.radius)


def _packed(problem: Problem, solution: Solution) -> Proof | None:
    """The first proof alone, on a far result of each of many sets."""
    if problem.z > _PACKED_REMOVALS or problem.seconds_left <= 0:
        return None
    far = choose_outliers(problem, solution.centers, 2 * problem.z)
    return packing_proof(problem, solution.centers + far.points)


def _searched(
    problem: Problem, first: Solution, gap: float, memory: Memory, reserve: float
) -> tuple[Solution, Proof | None]:
    """Run both halves from `first`. To measure an answer takes about `reserve` seconds."""
    timed, sampled = math.isfinite(problem.deadline), _outliers_to_sample(problem)
    is_large = sampled > 0
    inner = problem.sampled(sampled) if is_large else replace(problem)
    work = DEFAULT_WORK * (1 + is_large) * min(max(1, problem.k / _USUAL_K), _MOST_WORK_FACTOR)
    inner.work, inner.budget = 0.0, math.inf if timed else work
    inner.patience = 2 * inner.budget
    inner.deadline -= reserve * (4 if is_large else 1.5 + problem.by_sets * min(problem.z, 8) / 2)
    if first.radius == 0 or inner.seconds_left <= 0 or not (first.exact or first.confidence < 1):
        return put_back(problem, first), None
    search = _RadiusSearch(problem, inner, first, gap, memory)
    bound_search = BoundSearch(problem, search.improver, gap)
    search.hear(bound_search.news())
    is_shared = problem.oracle.is_thread_safe or problem.remote is not None
    in_threads = is_shared and not search.improver.listed and threads() > 1
    run_side_by_side(search, bound_search, in_threads, timed)
    solution, proof = search.finish(first), search.proof
    if is_large and problem.z <= _DEFERRED and solution is not first:
        solution = recentered(problem, solution)
    # Beside an exact radius, or wherever a certain bound is known, a statistical one is an extra.
    if proof is not None and proof.sample and (search.certain or problem.z <= limits.LISTED):
        solution = replace(solution, likely_bound=min(proof.radius, solution.radius))
        proof = None
    if search.certain and (proof is None or proof.radius < search.certain.radius):
        proof = search.certain
    return solution, proof


def _outliers_to_sample(problem: Problem) -> int:
    """0 for a search on the join itself. Where z is most of it, the sample must still keep some."""
    count, z = problem.oracle.count, problem.z
    if problem.by_sets or z <= _DIRECT_OUTLIERS or count <= _LISTED:
        return 0
    wanted = max(_LEAST_KEPT, _KEPT_PER_CENTER * problem.k) * z // (count - z)
    return min(max(_SAMPLED_OUTLIERS, wanted), _MOST_SAMPLED, z)


class _RadiusSearch(Task):
    """Lowers the radius, and says when both halves are done."""

    def __init__(
        self, whole: Problem, problem: Problem, first: Solution, gap: float, memory: Memory
    ) -> None:
        """`problem` is `whole`, or for large z the same on a sample."""
        super().__init__(problem)
        self.whole, self.gap = whole, gap
        self.proof: Proof | None = None
        self.certain: Proof | None = None  # beside a statistical proof
        witnesses, candidates = _pools(problem, first, memory)
        start = Layout(first.centers, first.removed, math.inf if problem.sample else first.radius)
        self.improver = Improver(problem, witnesses, candidates, start)
        if problem.sample is not None:
            self.improver.measure(replace(start, radius=0.0))
        self.is_done = witnesses.capacity * candidates.capacity > _MATRIX
        self._is_branching = self.improver.listed and problem.oracle.count <= _BRANCHED
        self._is_proving, self._is_fresh = True, True
        self._seconds = max(problem.seconds_left, 1e-9)

    @property
    def bound(self) -> float:
        return self.proof.radius if self.proof else 0.0

    def hear(self, news: Findings) -> None:
        self._offer(news.proof)
        self.certain, self._is_proving = news.certain, news.is_busy
        self.improver.witnesses.add(news.witnesses)
        self.improver.candidates.add(news.candidates)

    def step(self) -> None:
        problem, improver = self.problem, self.improver
        goal, is_timed = goal_for(improver.best.radius, self.gap), problem.budget == math.inf
        is_stuck = improver.idle > _IDLE_ROUNDS and not (self._is_proving or self._is_branching)
        if self.bound >= goal or problem.seconds_left <= 0 or (is_stuck and not is_timed):
            self.is_done = True
        elif problem.is_spent:  # the last news of the proof is still on its way
            self.is_done = self.horizon > problem.budget and not self._is_proving
            self.rest()
        else:
            done = (
                1 - problem.seconds_left / self._seconds
                if is_timed
                else problem.work / problem.budget
            )
            self._advance(goal, improver.idle >= _SETTLED_ROUNDS or done > _SETTLED_SHARE)

    def finish(self, first: Solution) -> Solution:
        """Measure the best layout afresh on all of the data."""
        whole, improver = self.whole, self.improver
        layouts = [improver.best]
        if self.problem.sample is not None:  # choose among the last few on a larger sample
            judge = whole.sampled(_JUDGING_OUTLIERS) if whole.z > _JUDGING_OUTLIERS else whole
            layouts = [
                min(improver.records, key=lambda layout: measure(judge, layout.centers).radius)
            ]
        if layouts[0].centers is first.centers and not first.removed:
            return first
        # Searches like this one have finished before, so it is let run past the deadline.
        final = replace(whole, deadline=math.inf)
        found = measure(final, distinct(whole, layouts[0].centers), layouts[0].removed)
        return put_back(whole, found if found.radius <= first.radius else first)

    def _advance(self, goal: float, is_settled: bool) -> None:
        problem, improver = self.problem, self.improver
        if self._is_fresh:
            self._is_fresh = False
            if not improver.listed:
                self._report()
            improver.begin()
        elif self._is_branching and is_settled:
            self._report()  # should branching run out of work, the LP has had its turn
            found = branch.settle(problem, improver.witnesses.points, goal, problem.left / 1.5)
            self._is_branching = found is not None
            if isinstance(found, Layout):
                improver.offer(found)
                improver.descend(found)
            else:
                self._offer(found)
                self.is_done = self.bound >= goal
        else:
            improver.round(self.bound)
        if not improver.listed or (is_settled and not self._is_branching):
            self._report()
        if problem.progress:
            problem.progress(improver.best.radius, self.bound)

    def _report(self) -> None:
        improver = self.improver
        best, pools = improver.best, (improver.witnesses.points, improver.candidates.points)
        self.send(Standing(best.radius, improver.is_dense, best.removed, *pools))

    def _offer(self, proof: Proof | None) -> None:
        if proof is not None and proof.radius > self.bound:
            self.proof = proof


def _pools(problem: Problem, first: Solution, memory: Memory) -> tuple[Pool, Pool]:
    """The first witnesses and candidates."""
    k, z, listed = problem.k, problem.z, problem.oracle.count <= _LISTED
    start = first.centers[:0] if problem.sample else first.centers
    seeds = problem.everything() if listed else spread_start(problem, start)
    witnesses = Pool(seeds, max(_POOL, 4 * (k + z)))
    candidates = memory.candidates or Pool(
        seeds if listed else problem.draw(_FIRST_CANDIDATES), max(_POOL, 3 * k)
    )
    if problem.sample is None and not listed:
        witnesses.add((memory.witnesses or witnesses).points)
        if first.farthest is not None:
            witnesses.add(first.farthest)
        memory.witnesses = witnesses
    candidates.add(seeds + first.centers)
    memory.candidates = candidates
    return witnesses, candidates
