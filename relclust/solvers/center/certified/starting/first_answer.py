"""The answer from which the certified search starts, and the choices that depend on z alone."""

from __future__ import annotations

import math
import time

from relclust.base import limits
from relclust.solvers.center.certified.starting.dense import dense_start
from relclust.solvers.center.certified.starting.recenter import regrouped
from relclust.solvers.center.greedy import farthest_first
from relclust.solvers.center.measure import estimate, measure
from relclust.solvers.center.problem import Problem, Solution, best_of

FEW_RESULTS = 1200  # in a join this small, every result is a witness and a candidate
SLOW_TO_LIST = 200_000  # more result outliers than this are listed for the last answer alone
MOST_PACKED = 2000  # with more removals, even a packing proof costs more than the fit
_MOST_SEARCHED = 500  # more removals are too many for the witnesses and the LP
_FEW_OUTLIERS = 16  # up to here the witnesses usually find the clusters without a summary
_OVERLAP_STARTS = 3  # where sets overlap, one summary can misjudge a small cluster
_TIME_FOR_ONLY_START = 0.8  # the share of the time for a start that is also the answer
_TIME_FOR_START = 0.4  # the share for one that a search follows
_TIME_FOR_PRECAUTION = 0.15  # and for one that, with so few outliers, is seldom needed
_DIRECT_OUTLIERS = 200  # with more result outliers than this, the search runs on a sample
_LEAST_SAMPLED = 100  # outliers in that sample, which then judges their number to a tenth
_MOST_SAMPLED = 3000  # every sampled outlier becomes a witness, and slows each round
_LEAST_KEPT = 100  # a sample keeps so many results, to place the centers by
_KEPT_PER_CENTER = 10  # and at least so many for each center


def farthest_first_answer(problem: Problem, earlier: Solution | None) -> tuple[Solution, float]:
    """Give the better of farthest-first and an earlier answer, and the seconds to measure one."""
    is_mostly_outliers = outliers_to_sample(problem) > 0 and 2 * problem.z > problem.oracle.count
    start = dense_start(problem) if is_mostly_outliers else problem.draw(1)
    centers = farthest_first(problem, problem.k, start)
    started = time.monotonic()
    first = (estimate if defers_listing(problem) else measure)(problem, centers)
    seconds = time.monotonic() - started
    if earlier is not None:
        first = best_of(first, measure(problem, earlier.centers, earlier.removed))
    return first, seconds


def summary_answer(problem: Problem, best: Solution) -> Solution:
    """Give the better of `best` and answers that are built from weighted summaries of the join."""
    overlap = problem.by_sets and best.centers.sets.shape[1] > 1
    is_repeated = overlap and problem.deadline == math.inf and problem.z <= MOST_PACKED
    time_share = _TIME_FOR_START if can_be_searched(problem) else _TIME_FOR_ONLY_START
    time_share = _TIME_FOR_PRECAUTION if problem.z <= _FEW_OUTLIERS else time_share
    for _ in range(_OVERLAP_STARTS if is_repeated else 1):
        best = regrouped(
            problem, best, estimate if defers_listing(problem) else measure, time_share
        )
    return best


def needs_summary(problem: Problem) -> bool:
    """May outliers hide the clusters? Under a time limit there is no second try, so any may."""
    return problem.z > (_FEW_OUTLIERS if problem.deadline == math.inf else 0)


def can_be_searched(problem: Problem) -> bool:
    """Are the removals few enough for the local search and the LP?"""
    return not problem.by_sets or problem.z <= _MOST_SEARCHED


def defers_listing(problem: Problem) -> bool:
    """Are the outliers so many that radii are only estimated until the last answer?"""
    is_many = not problem.by_sets and SLOW_TO_LIST < problem.z <= limits.LISTED
    return is_many and problem.deadline == math.inf


def outliers_to_sample(problem: Problem) -> int:
    """Give the number of outliers in the sample to search, or 0 to search the join itself.

    Where z is most of the join, the sample is larger, so that it still keeps some results.
    """
    count, z = problem.oracle.count, problem.z
    if problem.by_sets or z <= _DIRECT_OUTLIERS or count <= FEW_RESULTS:
        return 0
    wanted = max(_LEAST_KEPT, _KEPT_PER_CENTER * problem.k) * z // (count - z)
    return min(max(_LEAST_SAMPLED, wanted), _MOST_SAMPLED, z)
