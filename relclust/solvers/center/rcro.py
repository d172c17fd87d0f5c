"""RCRO, the paper's algorithm for result outliers: greedy heavy balls on a sample.

Choosing by balls of radius 2r and clearing 4r gives four times the optimum, whether or not the best
centers were sampled. Where the sample would hold too few outliers to tell, a farthest-first coreset
weighted by counts stands in for it. Both are far smaller than the paper's sample, so the answer is
then put to the test of `heavy_balls.py`, and replaced if it fails.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.arrays import radii
from relclust.solvers.arrays.spaces import Euclidean
from relclust.solvers.center.greedy import farthest_first, greedy
from relclust.solvers.center.heavy_balls import within_factor
from relclust.solvers.center.measure import measure
from relclust.solvers.center.problem import Problem, Solution
from relclust.space.distance import Distance
from relclust.space.oracle import ANY_WILL_DO, Members, Points

_SAMPLE = 20_000  # the most results to work on, since each ball is weighed against all of them
_CORESET_OUTLIERS = 256  # a sample with fewer outliers than this cannot judge a radius
_GRACE = 1e7  # the work that a count gets when the time is up
_TRIED = 48  # balls that are weighed for each center of the first answer


def rcro(problem: Problem, distance: Distance, eps: float) -> Solution:
    """k centers. From a sample, up to (1 + eps)^2 z outliers; else z."""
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
    chosen = _heavy_balls(Euclidean.of(points.coords, distance), masses, spare, eps, problem)
    relaxed = replace(problem, z=min(allowed, count - 1))
    quick = measure(relaxed, points[chosen])
    solution = within_factor(problem, relaxed, quick, eps)
    details = {"basis": basis if solution is quick else f"{basis}, then on heavy balls"}
    cut_short = {"cut_short": True} if problem.seconds_left <= 0 else {}
    return replace(solution, details=details | cut_short)


def keeps_to_z(problem: Problem) -> bool:
    """Does `rcro` drop no more than z results here?"""
    return problem.oracle.count <= _SAMPLE or problem.z <= _CORESET_OUTLIERS


def _coreset(problem: Problem) -> tuple[Points, Floats]:
    """k + z farthest-first results, each with its count of nearest results, up to z + 1."""
    points = farthest_first(problem, problem.k + problem.z, problem.draw(1)[:0])
    masses = np.ones(len(points))
    for i in range(len(points)):
        if problem.seconds_left <= 0:
            break
        order = np.roll(np.arange(len(points)), -i)
        members = Members(
            points.coords[order],
            wins_ties=order < i,
            n=problem.z + 1,
            slack=ANY_WILL_DO,
            sample=problem.sample,
        )
        found = problem.search(members, grace=_GRACE)
        masses[i] = max(1, len(found.points))
    return points, masses


def _heavy_balls(
    space: Euclidean, masses: Floats, spare: float, eps: float, problem: Problem
) -> Ints:
    """Bisect the radius, and give the centers that did best on these points."""
    k, rng = problem.k, problem.rng
    step = math.sqrt(1 + eps)

    def attempt(radius: float) -> tuple[float, list[int], bool]:
        chosen: list[int] = []
        nearest = np.full(len(space), np.inf)
        while len(chosen) < k and (not chosen or problem.seconds_left > 0):
            waiting = np.flatnonzero(nearest > (2 + 2 * step) * radius)
            if masses[waiting].sum() <= spare:
                break
            if len(waiting) > _TRIED:
                candidates = rng.choice(waiting, _TRIED, p=masses[waiting] / masses[waiting].sum())
            else:
                candidates = waiting
            holds = space.between(candidates, waiting) <= 2 * radius
            heavy = np.einsum("cw,w->c", holds, masses[waiting])
            chosen.append(int(candidates[heavy.argmax()]))
            nearest = np.minimum(nearest, space.between(np.array(chosen[-1:]))[0])
        covered = masses[nearest > (2 + 2 * step) * radius].sum() <= spare
        while True:  # centers left over go to the farthest point that is not an outlier
            order = np.argsort(-nearest, kind="stable")
            edge = order[
                min(int(np.searchsorted(np.cumsum(masses[order]), spare, "right")), len(order) - 1)
            ]
            if len(chosen) == k or nearest[edge] == 0:
                return nearest[edge], chosen, covered
            chosen.append(int(edge))
            nearest = np.minimum(nearest, space.between(np.array([edge]))[0])

    rungs = radii.ladder(space, step)
    low, high = -1, len(rungs)
    seen: list[tuple[float, list[int], bool]] = []
    while high - low > 1 and (not seen or problem.seconds_left > 0):
        middle = (low + high) // 2
        seen.append(attempt(float(rungs[middle])))
        low, high = (low, middle) if seen[-1][2] else (middle, high)
    return np.array(min(seen, key=lambda result: result[0])[1])
