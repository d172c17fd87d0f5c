"""k-means and k-median on a join, with result outliers or set outliers.

Method: draw a weighted sample, thin it to a coreset by each point's sensitivity (Bachem, Lucic and
Krause), search there, and refine the best few on the whole sample. Outliers and centers alternate,
as in k-means-- (Chawla and Gionis). Guarantee: none on the optimum, as for Lloyd's method. The cost
is then measured apart from the fit, in `measure`. The paper leaves these objectives open.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.means.lloyd import Fit, Lloyd
from relclust.solvers.means.search import search, seeded
from relclust.solvers.means.task import Placement, Task
from relclust.solvers.means.trimming import Budget, costliest_sets
from relclust.space.oracle import Points
from relclust.space.summaries import Weighted

_CORESET, _CORESET_PER_CENTER = 5000, 150  # enough to rank local optima that are 1% apart
_STARTS = 4
_SEARCH_WORK = 3e6  # points times centers times features, past which there are fewer starts
_OVERHEAD = 10  # what finding the least of a point's distances costs, counted in features
_HIDES_NOTHING = 1.005  # trimming more has then changed the cost by less than its own error
_SMALL_STARTS = 12  # the most starts, where they are cheap
_FINALISTS = 3
_JUDGED = 4  # the finalists are told apart on a coreset this many times as large
_TOLERANCE, _STEPS = 1e-4, 25  # of Lloyd's method on a large sample
_EXACT_TOLERANCE, _EXACT_STEPS = 1e-7, 300  # on a listed join, where it runs to the end
_CANDIDATES = 3  # times z: the sets that get a sample of their own
_PER_CANDIDATE = 400  # draws; a set's mean cost is then good to about 5%
_ROUNDS = 3  # of choosing sets and moving centers on fresh samples


def fit(task: Task, sample: Weighted, cost_of: Callable[[Placement], float]) -> Placement:
    """Choose the centers, and the sets to remove. `cost_of` measures a choice on the whole join."""
    if task.budget.by_sets or not task.budget.z:
        best = _best(task, sample)
        if task.budget.z and not sample.is_whole:
            best = _with_sets_measured(task, sample, best)
        return _placement(best, sample)
    # Where z is just enough, a sample may hold more wild weight than z, and the rest would take a
    # center. Trimming more prevents that, but may hide a small group. So the join decides.
    generous = _best(replace(task, budget=replace(task.budget, is_generous=True)), sample)
    cost = task.lloyd(sample).assess(generous.centers).cost
    first = replace(_placement(generous, sample), cost=cost)
    if cost <= generous.cost * _HIDES_NOTHING:
        return first
    return min(first, _placement(_best(task, sample), sample), key=cost_of)


def _best(task: Task, sample: Weighted) -> Fit:
    """Search on a coreset, compare the best few on a larger one, and refine one on the sample."""
    whole, size = task.lloyd(sample), coreset_size(task.k)
    small = task.lloyd(coreset(whole, rough_fit(task, whole, size), size, task.rng))
    work = len(small.coords) * task.k * (small.coords.shape[1] + _OVERHEAD)
    most = _SMALL_STARTS if small.sample.is_whole else _STARTS
    starts = int(np.clip(_STARTS * _SEARCH_WORK // work, 2, most))
    fits = search(small, task.k, starts, task.rng, task.deadline)
    judge = task.lloyd(coreset(whole, whole.assess(fits[0].centers), _JUDGED * size, task.rng))
    finalists = (judge.converge(found.centers, _TOLERANCE, _STEPS) for found in fits[:_FINALISTS])
    centers = min(finalists, key=lambda found: found.cost).centers
    if sample.is_whole:
        return whole.converge(centers, _EXACT_TOLERANCE, _EXACT_STEPS)
    return whole.converge(centers, _TOLERANCE, _STEPS)


def coreset_size(k: int) -> int:
    return max(_CORESET, _CORESET_PER_CENTER * k)


def rough_fit(task: Task, whole: Lloyd, size: int) -> Fit:
    """Quick centers from a part of the sample. They tell `coreset` which points matter most."""
    step = 1 + len(whole.coords) // size
    part = task.lloyd(Weighted(whole.sample.points[::step], whole.sample.weights[::step]), Budget())
    return whole.assess(seeded(part, task.k, task.rng, 0.0))


def coreset(whole: Lloyd, fit: Fit, size: int, rng: np.random.Generator) -> Weighted:
    """Thin the sample to about `size` points, with weights that keep its sums unbiased.

    A point is more likely to stay if it is heavy, costly, in a small cluster or an outlier.
    """
    sample = whole.sample
    if len(sample.weights) <= size * 1.5:
        return sample
    clusters = np.bincount(fit.nearest, sample.weights)
    measures = [sample.weights, sample.weights / clusters[fit.nearest], fit.kept * fit.costs]
    measures.append(measures[-1])  # half of the points go by cost
    measures.append(sample.weights - fit.kept)  # the outliers must be there to be told apart
    measures = [measure / measure.sum() for measure in measures if measure.any()]
    chances = np.minimum(1.0, size * sum(measures) / len(measures))
    rows = np.flatnonzero(rng.random(len(chances)) < chances)
    return Weighted(sample.points[rows], sample.weights[rows] / chances[rows])


def _with_sets_measured(task: Task, sample: Weighted, best: Fit) -> Fit:
    """Choose the removed sets again, and move the centers to fit what they leave.

    A sample of the join holds few results of any one set, so the likely sets get their own sample.
    """
    z, removed = task.budget.z, best.removed
    candidates = {*removed, *costliest_sets(sample, best.costs, best.cost, _CANDIDATES * z + 8)}
    for turn in range(_ROUNDS):
        before = removed
        if candidates:
            within = tuple(sorted(candidates))
            size = min(task.sample_size, _PER_CANDIDATE * len(within))
            inside = task.draw_within(within, max(size, 4 * len(within)))
            costs = task.lloyd(inside, Budget()).assess(best.centers).costs
            removed = costliest_sets(inside, costs, best.cost, z, np.array(within))
        if turn and removed == before:
            break
        sample = task.draw(removed)
        while not len(sample.weights):  # they would take every result
            removed = removed[:-1]
            sample = task.draw(removed)
        best = task.lloyd(sample, Budget()).converge(best.centers, _TOLERANCE, _STEPS)
        candidates = {*removed, *costliest_sets(sample, best.costs, best.cost, z + 8)}
    return replace(best, removed=removed)


def _placement(fit: Fit, sample: Weighted) -> Placement:
    """The centers whose clusters are not empty, largest first."""
    sizes = np.bincount(fit.nearest, fit.kept, len(fit.centers))
    coords = fit.centers[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
    centers = free_points(coords, sample.points.ids.shape[1], sample.points.sets.shape[1])
    return Placement(centers, fit.removed, fit.cost)


def free_points(coords: Floats, relations: int, sources: int) -> Points:
    """Points that are not results of the join, and so come from no row and lie in no set."""
    return Points(coords, *(np.full((len(coords), width), -1) for width in (relations, sources)))
