"""The half of the certified search that lowers the radius, and decides when both halves stop.

It runs rounds of the local search in `finding`, and sends its radius and its pools to the bound
search. On a very small join it also branches, which can close the gap altogether.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from relclust.solvers.center.certified.bound_search import (
    BoundNews,
    RadiusNews,
    goal_for,
)
from relclust.solvers.center.certified.finding import covering
from relclust.solvers.center.certified.finding.improve import Improver
from relclust.solvers.center.certified.finding.layout import Layout, spread_start
from relclust.solvers.center.certified.finding.pool import Pool
from relclust.solvers.center.certified.proof import Proof, bound_of, stronger
from relclust.solvers.center.certified.proving import branch
from relclust.solvers.center.certified.side_by_side import Task
from relclust.solvers.center.certified.starting import first_answer
from relclust.solvers.center.measure import distinct, measure
from relclust.solvers.center.problem import Problem, Solution
from relclust.solvers.center.removals import put_back

_BRANCHED = 400  # on a join this small, branching can close the gap
_BRANCHING_SHARE = 2 / 3  # of the work that is left; should it fail, the rest goes to rounds
_MATRIX = 8e7  # the most distances between witnesses and candidates, which take 640 MB
_IDLE_ROUNDS = 150  # without a gain, after which the radius is taken as final
_COVERING_SHARE, _IDLE_COVERINGS = 0.75, 100  # of the work, and rounds without a gain
_STEADY_ROUNDS = 4  # so many idle rounds show a radius that is worth proving
_STEADY_SHARE = 0.3  # as does this share of the work, which leaves the rest for the proof
_POOL = 1500  # the least capacity; distances between two such pools take milliseconds
_WITNESSES_EACH = 4  # room for each center and outlier, so that a cluster is held from all sides
_CANDIDATES_EACH = 3  # room for each center, so that it has rivals
_FIRST_CANDIDATES = 200  # random results, which stand for the dense places


@dataclass
class Memory:
    """What one search of a sweep hands to the next, on the same join and kind of outlier."""

    witnesses: Pool | None = None
    candidates: Pool | None = None
    solution: Solution | None = None  # within the next search's k and z


class RadiusSearch(Task):
    """Lowers the radius, one round at a step, and holds the best proof that it has heard of."""

    def __init__(
        self, whole: Problem, problem: Problem, first: Solution, gap: float, memory: Memory
    ) -> None:
        """`problem` is `whole` with the search's limits, and for large z on a sample."""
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
        self._covering = covering.Covering(problem, start) if covering.suits(problem) else None
        self._is_proving, self._is_fresh = True, True
        self._seconds = max(problem.seconds_left, 1e-9)

    @property
    def bound(self) -> float:
        return bound_of(self.proof)

    def hear(self, news: BoundNews) -> None:
        self.proof = stronger(self.proof, news.proof)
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
            if self._covering and done < _COVERING_SHARE and improver.idle < _IDLE_COVERINGS:
                self._cover(self._covering)
            else:
                self._advance(goal, improver.idle >= _STEADY_ROUNDS or done > _STEADY_SHARE)

    def finish(self, first: Solution) -> Solution:
        """Measure the best layout afresh on all of the data."""
        whole, best = self.whole, self.improver.best
        if best.centers is first.centers and not first.removed:
            return first
        # Searches like this one have finished before, so it is let run past the deadline.
        final = replace(whole, deadline=math.inf)
        found = measure(final, distinct(whole, best.centers), best.removed)
        return put_back(whole, found if found.radius <= first.radius else first)

    def _cover(self, search: covering.Covering) -> None:
        """Run one round of swaps on a small join. Its hardest witnesses then serve the proof."""
        improver, before = self.improver, self.improver.best
        improver.idle += 1
        improver.offer(search.round(before.radius))
        if improver.best is not before:
            improver.witnesses.add(search.hardest)
            improver.candidates.add(improver.best.centers)
            improver.witnesses.trim()
            improver.candidates.trim()
            self._report()
        if self.problem.progress:
            self.problem.progress(improver.best.radius, self.bound)

    def _advance(self, goal: float, is_steady: bool) -> None:
        """Do the next piece of work. The radius `is_steady` once it has stopped falling quickly."""
        problem, improver = self.problem, self.improver
        if self._is_fresh:
            self._is_fresh = False
            if not improver.listed:
                self._report()
            improver.begin()
        elif self._is_branching and is_steady:
            self._report()  # should branching run out of work, the LP has had its turn
            found = branch.decide_radius(
                problem, improver.witnesses.points, goal, _BRANCHING_SHARE * problem.left
            )
            self._is_branching = found is not None
            if isinstance(found, Layout):
                improver.offer(found)
                improver.descend(found)
            else:
                self.proof = stronger(self.proof, found)
                self.is_done = self.bound >= goal
        else:
            improver.round(self.bound)
        if not improver.listed or (is_steady and not self._is_branching):
            self._report()
        if problem.progress:
            problem.progress(improver.best.radius, self.bound)

    def _report(self) -> None:
        """Send the best radius and the pools to the bound search."""
        improver = self.improver
        best, pools = improver.best, (improver.witnesses.points, improver.candidates.points)
        self.send(RadiusNews(best.radius, improver.is_dense, best.removed, *pools))


def _pools(problem: Problem, first: Solution, memory: Memory) -> tuple[Pool, Pool]:
    """Gather the first witnesses and candidates, with those that `memory` has kept."""
    k, z, listed = problem.k, problem.z, problem.oracle.count <= first_answer.FEW_RESULTS
    start = first.centers[:0] if problem.sample else first.centers
    seeds = problem.everything() if listed else spread_start(problem, start)
    witnesses = Pool(seeds, max(_POOL, _WITNESSES_EACH * (k + z)))
    candidates = memory.candidates or Pool(
        seeds if listed else problem.draw(_FIRST_CANDIDATES), max(_POOL, _CANDIDATES_EACH * k)
    )
    if problem.sample is None and not listed:
        witnesses.add((memory.witnesses or witnesses).points)
        if first.farthest is not None:
            witnesses.add(first.farthest)
        memory.witnesses = witnesses
    candidates.add(seeds + first.centers)
    memory.candidates = candidates
    return witnesses, candidates
