"""Hold an answer to RCRO's factor, by the paper's greedy heavy balls on the paper's sample.

At a radius r, take k times an uncovered result whose 2r-ball holds either more than z uncovered
results, or as many as any optimal cluster still does, and cover all within 4r. If r is at least the
optimum, at most z results are left. So a failure shows that the optimum is above r. Unlike
`heavy_balls.py`, this works on the join itself, and weighs enough balls for a failure to mean that.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.center.greedy import farthest_first
from relclust.solvers.center.measure import measure
from relclust.solvers.center.problem import Problem, Solution, best_of
from relclust.space.oracle import ANY_WILL_DO, Points

_BATCH = 16  # balls that are weighed at once, which spreads the cost of a call
_LEAP = 16  # after a gain, the next radius is sought within this factor, as more gains are likely
_MOST_RADII = 500  # the risk of missing a cluster is shared among all centers at so many radii
_GROWTH = 4  # of a list that showed no heavy ball, so that all lists cost little over the last


def sample_outliers(count: int, k: int, eps: float) -> int:
    """Give the number of outliers that the paper's sample must hold, by Chernoff's bound.

    Each of the count^(k + 1) choices of centers and radius then misjudges its outliers by a factor
    of 1 + eps with probability below count^-(k + 2).
    """
    return math.ceil((2 + eps) * (k + 2) * math.log(2 * count) / eps**2)


def within_factor(problem: Problem, relaxed: Problem, best: Solution, eps: float) -> Solution:
    """Give `best` or better, within 4 (1 + eps) of the optimum with probability 1 - 1/count.

    `relaxed` is the problem with the outliers that an answer may use.
    """
    wanted = sample_outliers(problem.oracle.count, problem.k, eps)
    within, spare = problem, relaxed.z
    if wanted < problem.z and relaxed.z >= math.floor((1 + eps) ** 2 * problem.z):
        spare = math.floor((1 + eps) * wanted)
        within = replace(problem.sampled(wanted), z=spare)
    refuted, reached, has_gained = 0.0, best.radius, False
    while (top := reached / (4 * (1 + eps))) > refuted and problem.seconds_left > 0:
        radius = math.sqrt(max(refuted, top / _LEAP)) * math.sqrt(top) if has_gained else top
        centers = _cover(within, radius, spare)
        has_gained = centers is not None
        if centers is None:
            refuted = radius
        else:
            found = measure(relaxed, farthest_first(problem, problem.k, centers))
            best = best_of(best, found)
            reached = min(best.radius, 4 * radius)
    return best


def _cover(problem: Problem, radius: float, spare: int) -> Points | None:
    """Find centers with at most `spare` results beyond 4 times the radius.

    The answer is None if the radius is below the optimum, or if the time is up.
    """
    k, z, reach = problem.k, problem.z, 4 * radius
    centers = left = problem.draw(1)[:0]
    is_whole = False  # `left` is all that is uncovered
    while True:
        n, most = 2 * spare + 2, max(2 * spare + 2, (k + 1) * (z + 1))
        while True:
            if not is_whole:
                floor = reach if len(centers) else -np.inf
                found = problem.farthest(centers.coords, n=n, floor=floor, slack=ANY_WILL_DO)
                left, is_whole = found.points, len(found.points) < n
                if not found.complete:
                    return None
            if len(left) <= spare:
                return centers if len(centers) else left[:1] if len(left) else problem.draw(1)
            if len(centers) == k or problem.seconds_left <= 0:
                return None
            is_final = is_whole or n == most
            row, weight = _heaviest(problem, left.coords, 2 * radius, is_final)
            if is_final or weight > z:
                break
            n = min(_GROWTH * n, most)
        if weight * k < len(left) - z:  # less than the largest cluster would hold
            return None
        centers += left[[row]]
        left = left[problem.distances(left.coords[[row]], left.coords)[0] > reach]


def _heaviest(problem: Problem, coords: Floats, reach: float, thorough: bool) -> tuple[int, int]:
    """Give a point with a heavy ball, and its weight.

    Balls are weighed in random order. If `thorough`, that goes on until a larger cluster would
    almost surely have been met.
    """
    order, count = problem.rng.permutation(len(coords)), problem.oracle.count
    certainty = math.log(2 * _MOST_RADII * problem.k * count)
    best, heaviest = 0, 0
    for start in range(0, len(order), _BATCH):
        rows = order[start : start + _BATCH]
        weights = np.count_nonzero(problem.distances(coords[rows], coords) <= reach, axis=1)
        if weights.max() > heaviest:
            best, heaviest = int(rows[weights.argmax()]), int(weights.max())
        larger = max(heaviest, (len(coords) - problem.z) / problem.k)
        is_sure = (start + _BATCH) * larger >= certainty * len(coords)
        if heaviest > problem.z or is_sure or not thorough or problem.seconds_left <= 0:
            break
    return best, heaviest
