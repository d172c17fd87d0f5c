"""The certified search: lower the radius and raise its proof, side by side, until they meet.

The radius comes from a local search on a few witnesses, and is then measured on all results. The
bound comes from the dual of the covering LP of Surianarayanan, Kumar and Sintos (section 2.2), or
from a tree of assignments. There is no factor in advance: each answer keeps to k and z, and
carries the proof of its own gap.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from relclust.base import limits
from relclust.base.threads import threads
from relclust.solvers.center.certified.bound_search import BoundSearch
from relclust.solvers.center.certified.checking.check import holds
from relclust.solvers.center.certified.finding import covering
from relclust.solvers.center.certified.proof import Proof, bound_of, stronger
from relclust.solvers.center.certified.proving.packing import packing_proof
from relclust.solvers.center.certified.radius_search import Memory, RadiusSearch
from relclust.solvers.center.certified.side_by_side import run_side_by_side
from relclust.solvers.center.certified.starting import first_answer
from relclust.solvers.center.certified.starting.recenter import regrouped
from relclust.solvers.center.measure import RISK, measure
from relclust.solvers.center.outlier_choice import choose_outliers
from relclust.solvers.center.problem import Problem, Solution, best_of
from relclust.solvers.center.removals import put_back

DEFAULT_WORK = 1.4e9  # a second or two, for the radius and again for the proof
PATIENCE = 4e10  # without a time limit, the most work for measuring one radius
_WIDE_GAP = 1.4  # a radius this far above its bound may have missed a cluster
_FINAL_MEASURINGS = 1.5  # time is kept to measure the last answer, with a margin
_FINAL_ON_SAMPLE = 4  # after a search on a sample, measuring on the join takes far longer
_PER_PUT_BACK, _MOST_PUT_BACK = 0.5, 8  # more for each removal; past a few, they share searches


def certified(
    problem: Problem, gap: float, memory: Memory | None = None, rivals: Sequence[Solution] = ()
) -> tuple[Solution, Proof | None]:
    """Find k centers and z outliers, no worse than any of the `rivals`, and prove a lower bound.

    The search stops once the radius is within 1 + `gap` of the bound, or its work or time is spent.
    `memory` holds what an earlier search of the same join found, and is given what this one finds.
    """
    memory = memory or Memory()
    problem.patience = PATIENCE if problem.deadline == math.inf else math.inf

    first, measuring_seconds = first_answer.farthest_first_answer(problem, memory.solution)
    if first_answer.needs_summary(problem):
        first = first_answer.summary_answer(problem, first)

    if first_answer.can_be_searched(problem):
        solution, proof = _search_from(problem, first, gap, memory, measuring_seconds)
    else:
        solution, proof = put_back(problem, first), _packing_alone(problem, first)

    if _may_have_missed_a_cluster(problem, solution, proof):
        other = regrouped(problem, solution, measure, time_share=1.0)
        if other is not solution:
            solution, second_proof = _search_from(problem, other, gap, memory, measuring_seconds)
            proof = stronger(proof, second_proof)

    memory.solution, proof = _final_answer(problem, solution, proof, rivals)
    return memory.solution, proof


def _search_from(
    problem: Problem, first: Solution, gap: float, memory: Memory, measuring_seconds: float
) -> tuple[Solution, Proof | None]:
    """Run the radius search and the bound search side by side, starting from `first`."""
    inner = _with_search_limits(problem, measuring_seconds)
    if first.radius == 0 or inner.seconds_left <= 0 or not first.is_measured:
        return put_back(problem, first), None
    search = RadiusSearch(problem, inner, first, gap, memory)
    bound_search = BoundSearch(problem, search.improver, gap)
    search.hear(bound_search.news())
    is_shared = problem.oracle.is_thread_safe or problem.remote is not None
    in_threads = is_shared and not search.improver.listed and threads() > 1
    run_side_by_side(search, bound_search, in_threads, math.isfinite(problem.deadline))
    solution, proof = search.finish(first), search.proof
    # Beside an exact radius, or wherever a certain bound is known, a statistical one is an extra.
    if proof is not None and proof.sample and (search.certain or problem.z <= limits.LISTED):
        solution = replace(solution, likely_bound=min(proof.radius, solution.radius))
        proof = None
    return solution, stronger(proof, search.certain)


def _with_search_limits(problem: Problem, measuring_seconds: float) -> Problem:
    """Give the problem that each of the two searches gets, which for large z is on a sample."""
    sampled = first_answer.outliers_to_sample(problem)
    inner = problem.sampled(sampled) if sampled else replace(problem)
    factor = math.sqrt(problem.work_factor) if covering.suits(problem) else problem.work_factor
    work = DEFAULT_WORK * factor * (2 if sampled else 1)  # two bounds are sought there
    inner.work, inner.budget = 0.0, work if problem.deadline == math.inf else math.inf
    inner.patience = 2 * inner.budget
    putting_back = _PER_PUT_BACK * min(problem.z, _MOST_PUT_BACK) if problem.by_sets else 0
    measurings = _FINAL_ON_SAMPLE if sampled else _FINAL_MEASURINGS + putting_back
    inner.deadline -= measurings * measuring_seconds
    return inner


def _packing_alone(problem: Problem, solution: Solution) -> Proof | None:
    """Prove a bound without a search, by a packing of the far results of many sets."""
    if problem.z > first_answer.MOST_PACKED or problem.seconds_left <= 0:
        return None
    far = choose_outliers(problem, solution.centers, 2 * problem.z)
    return packing_proof(problem, solution.centers + far.points)


def _may_have_missed_a_cluster(problem: Problem, solution: Solution, proof: Proof | None) -> bool:
    """Did a search with outliers, which started without a summary, end with a wide gap?"""
    is_wide = solution.radius > _WIDE_GAP * bound_of(proof)
    return is_wide and problem.z > 0 and not first_answer.needs_summary(problem)


def _final_answer(
    problem: Problem, solution: Solution, proof: Proof | None, rivals: Sequence[Solution]
) -> tuple[Solution, Proof | None]:
    """Take the best of the solution and its rivals, and claim no more for it than is known."""
    likely = solution.likely_bound
    if first_answer.defers_listing(problem) and solution.confidence < 1:
        solution = measure(problem, solution.centers)
    solution = best_of(solution, *rivals)
    solution = replace(solution, likely_bound=min(likely, solution.radius))
    if proof is None or proof.radius > solution.radius:  # only where both are statistical
        return solution, None
    # A packing rests on the triangle inequality, which a user's own distances may break.
    if not problem.is_metric and not holds(proof, replace(problem, deadline=math.inf)):
        return solution, None
    if proof.sample is not None:
        solution = replace(solution, exact=False, confidence=solution.confidence - RISK)
    return solution, proof
