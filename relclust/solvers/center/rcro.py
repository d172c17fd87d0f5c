"""RCRO, the paper's method for result outliers: k centers, within 4 (1 + eps) of the optimum.

A first answer comes from greedy heavy balls on at most 20,000 results. Where such a sample would
hold too few outliers to judge a radius, a farthest-first coreset weighted by counts takes its
place. Both are far smaller than the paper's sample, so `rcro_guarantee.py` then tests the answer,
and replaces it if it fails.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.center.greedy import farthest_first, greedy
from relclust.solvers.center.heavy_balls import Summary, heavy_centers, with_spare_centers
from relclust.solvers.center.measure import measure
from relclust.solvers.center.outlier_choice import nearest
from relclust.solvers.center.problem import Problem, Solution, center_first
from relclust.solvers.center.rcro_guarantee import within_factor
from relclust.space.oracle import ANY_WILL_DO, Members, Points

_SAMPLE = 20_000  # the most results to work on, since each ball is weighed against all of them
_CORESET_OUTLIERS = 256  # a sample with fewer outliers than this cannot judge a radius
_GRACE = 1e7  # the work that a count gets when the time is up
_CLEARING = 2.0  # the paper weighs balls of 2r and clears 4r


def rcro(problem: Problem, eps: float) -> Solution:
    """Choose k centers. They leave up to (1 + eps)^2 z outliers if a sample is used, else z."""
    count, k, z = problem.oracle.count, problem.k, problem.z
    if z == 0:
        return greedy(problem)
    size = min(_SAMPLE, math.ceil(k * math.log(count) * count / (eps**2 * z)))
    allowed, spare = z, float(z)
    if count <= _SAMPLE:
        points, masses, basis = problem.everything(), np.ones(count), "the whole join"
    elif size * z >= _CORESET_OUTLIERS * count:
        points, masses, basis = problem.draw(size), np.ones(size), f"a sample of {size:,}"
        allowed, spare = math.floor((1 + eps) ** 2 * z), (1 + eps) * size * z / count
    else:
        within = problem.sampled(_CORESET_OUTLIERS) if z > _CORESET_OUTLIERS else problem
        (points, masses), spare = _coreset(within), within.z
        basis = f"a coreset of {len(points):,}"
        if within.sample:
            allowed, spare = math.floor((1 + eps) ** 2 * z), (1 + eps) * spare
    relaxed = replace(problem, z=min(allowed, count - 1))
    quick = measure(relaxed, _first_centers(problem, Summary(points, masses), spare))
    solution = within_factor(problem, relaxed, quick, eps)
    details = {"basis": basis if solution is quick else f"{basis}, then on heavy balls"}
    cut_short = {"cut_short": True} if problem.seconds_left <= 0 else {}
    return replace(solution, details=details | cut_short)


def keeps_to_z(problem: Problem) -> bool:
    """Does `rcro` drop no more than z results here?"""
    return problem.oracle.count <= _SAMPLE or problem.z <= _CORESET_OUTLIERS


def _coreset(problem: Problem) -> tuple[Points, Floats]:
    """Pick k + z results farthest-first, and count the results nearest to each, up to z + 1."""
    points = farthest_first(problem, problem.k + problem.z, problem.draw(1)[:0])
    masses = np.ones(len(points))
    for i in range(len(points)):
        if problem.seconds_left <= 0:
            break
        coords, wins_ties = center_first(points, i)
        members = Members(
            coords,
            wins_ties=wins_ties,
            n=problem.z + 1,
            slack=ANY_WILL_DO,
            sample=problem.sample,
        )
        found = problem.search(members, grace=_GRACE)
        masses[i] = max(1, len(found.points))
    return points, masses


def _first_centers(problem: Problem, summary: Summary, z: float) -> Points:
    """Choose k centers by greedy heavy balls, leaving out z of the summary's weight."""
    first = summary.points[:1]
    widest = float(nearest(problem, first, summary.points).max())
    centers = heavy_centers(problem, summary, z, widest, _CLEARING) if widest else first
    return with_spare_centers(problem, summary, centers, z)
