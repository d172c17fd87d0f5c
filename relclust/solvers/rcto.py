"""RCTO, for rows of any g relations: k centers, g z rows, three times the optimum.

A trial tosses each removable row into a suspect half, picks centers among the results of the other
rows, and then z times removes the suspect rows of the farthest result. It is sure to succeed if the
rows of the optimal centers are trusted and the optimal outliers are suspect.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from relclust.oracle import Points, Removal
from relclust.solvers.greedy import farthest_first
from relclust.solvers.measure import measure, put_back
from relclust.solvers.problem import Problem, Solution

DEFAULT_TRIALS = 1000


def rcto(problem: Problem, trials: int | None) -> Solution:
    start = problem.draw(1)
    g, k, z = start.sets.shape[1], problem.k, problem.z
    best = measure(problem, farthest_first(problem, k, start))
    chance = z / (g * k + z)  # the bias that makes a good toss most likely
    good = (1 - chance) ** (g * k) * chance**z
    full = math.log(max(problem.oracle.count, 1000)) / max(good, 1e-300)
    budget = (trials or math.ceil(min(full, DEFAULT_TRIALS))) if z else 0
    done = 0
    while done < budget and best.radius > 0 and problem.seconds_left > 0:
        best = _trial(problem, start, Removal((), chance, problem.seed()), best)
        done += 1
        if done % 4 == 0:
            best = _guided(problem, start, best, chance)
        if problem.progress:
            problem.progress(best.radius, 0.0)
    success = 1.0 if best.radius == 0 or not z else -math.expm1(done * math.log1p(-good))
    return replace(
        put_back(problem, best), details={"trials": done, "success_probability": success}
    )


def _trial(problem: Problem, start: Points, suspects: Removal, best: Solution) -> Solution:
    centers = farthest_first(problem, problem.k, start[:0], suspects)
    removed: list[int] = []
    for _ in range(problem.z if len(centers) else 0):
        found = problem.farthest(centers.coords, tuple(removed), floor=0.0)
        keys = found.points.sets.ravel()
        keys = keys[suspects.tossed(keys) | np.isin(keys, suspects.sets)]
        if not len(keys):
            if len(found.scores) and found.scores[0] >= best.radius:
                return best
            break
        removed += keys.tolist()
    if not len(centers):
        return best
    return min(best, measure(problem, centers, tuple(removed)), key=lambda s: s.radius)


def _guided(problem: Problem, start: Points, best: Solution, chance: float) -> Solution:
    """An extra trial that also suspects what the best one removed, and one of its centers.

    Bad rows are so found one by one, not all in one toss. These trials count for no probability.
    """
    center = best.centers.sets[problem.rng.integers(len(best.centers))]
    farthest = problem.farthest(best.centers.coords, best.removed).points.sets.ravel()
    keys = {*best.removed, *center.tolist(), *farthest.tolist()} - {-1}
    return _trial(problem, start, Removal(tuple(keys), chance, problem.seed()), best)
