"""The paper's RCTO, for rows of any g relations: k centers, g z rows, three times the optimum.

A trial tosses each removable row into a suspect half, picks centers among the results of the other
rows, and then z times removes the suspect rows of the farthest result. It is sure to succeed if the
rows of the optimal centers are trusted and the optimal outliers are suspect.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from relclust.solvers.center.greedy import farthest_first
from relclust.solvers.center.measure import measure
from relclust.solvers.center.problem import Problem, Solution, best_of
from relclust.solvers.center.removals import next_list_size, put_back
from relclust.space.oracle import Points, Removal

DEFAULT_TRIALS = 1000  # the paper's number grows exponentially in k and z, so it is capped
_FEW_LEFT = 16  # for fewer removals than this, a search for each is quicker than a list
_LEAST_ODDS = 1000  # a full run fails once in this many, even on a tiny join
_GUIDED_EVERY = 4  # trials; most of the time goes to those that carry the guarantee
_LISTED_EACH = 4  # far results for each removal that is left, as several often share a row


def rcto(problem: Problem, trials: int | None) -> Solution:
    """Run random trials, and keep the best.

    The answer's `success_probability` is the chance that at least one toss was good, in which case
    the radius is within three times the optimum.
    """
    start = problem.draw(1)
    g, k, z = start.sets.shape[1], problem.k, problem.z
    best = measure(problem, farthest_first(problem, k, start))
    chance = z / (g * k + z)  # the bias that makes a good toss most likely
    good = (1 - chance) ** (g * k) * chance**z
    full = math.log(max(problem.oracle.count, _LEAST_ODDS)) / max(good, 1e-300)
    budget = (trials or math.ceil(min(full, DEFAULT_TRIALS))) if z else 0
    done = 0
    while done < budget and best.radius > 0 and problem.seconds_left > 0:
        best = _trial(problem, start, Removal((), chance, problem.seed()), best)
        if problem.seconds_left <= 0:  # a trial that was cut short counts for no probability
            break
        done += 1
        if done % _GUIDED_EVERY == 0:
            best = _guided(problem, start, best, chance)
        if problem.progress:
            problem.progress(best.radius, 0.0)
    success = 1.0 if best.radius == 0 or not z else -math.expm1(done * math.log1p(-good))
    return replace(
        put_back(problem, best), details={"trials": done, "success_probability": success}
    )


def _trial(problem: Problem, start: Points, suspects: Removal, best: Solution) -> Solution:
    """Run one trial with these suspect rows, and give the better of its answer and `best`."""
    centers = farthest_first(problem, problem.k, start[:0], suspects)
    if not len(centers):
        return best
    removed: set[int] = set()
    left, n = problem.z, 1
    while left and problem.seconds_left > 0:
        # One search lists the next several farthest results.
        found = problem.farthest(centers.coords, tuple(removed), n=n, floor=0.0)
        sets, before = found.points.sets, left
        sets = np.where(suspects.tossed(sets) | np.isin(sets, suspects.sets), sets, -1)
        for row, score in zip(sets.tolist(), found.scores.tolist(), strict=True):
            if not left or not removed.isdisjoint(row):
                continue
            if max(row) < 0 and score >= best.radius:
                return best
            removed.update(key for key in row if key >= 0)
            left = left - 1 if max(row) >= 0 else 0
        if len(sets) < n:
            break
        n = 1 if left < _FEW_LEFT else min(_LISTED_EACH * left, next_list_size(before - left))
    return best_of(best, measure(problem, centers, tuple(sorted(removed))))


def _guided(problem: Problem, start: Points, best: Solution, chance: float) -> Solution:
    """Run an extra trial, which also suspects the best answer's removals and one of its centers.

    Bad rows can then be found one by one, instead of all in one lucky toss. The toss is no longer
    fair, so these trials add nothing to the success probability.
    """
    center = best.centers.sets[problem.rng.integers(len(best.centers))]
    farthest = problem.farthest(best.centers.coords, best.removed).points.sets.ravel()
    keys = {*best.removed, *center.tolist(), *farthest.tolist()} - {-1}
    return _trial(problem, start, Removal(tuple(keys), chance, problem.seed()), best)
