"""k-means and k-median on a join, with result outliers or set outliers.

Method: draw a weighted sample, thin it to a coreset by each point's sensitivity (Bachem, Lucic and
Krause), search there, and refine the best few on the whole sample. Outliers and centers alternate,
as in k-means-- (Chawla and Gionis). Guarantee: none on the optimum, as for Lloyd's method. The cost
is then measured apart from the fit, in `measure`. The paper leaves these objectives open.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Floats
from relclust.solvers.means.lloyd import Fit, Lloyd
from relclust.solvers.means.search import search, seeded
from relclust.solvers.means.trimming import Budget, costliest_sets
from relclust.space.summaries import Draw, SamplingOracle, Weighted

SAMPLE = 200_000  # results behind the last steps; the centers' own noise then costs under 0.1%
_SAMPLE_CELLS = 12_000_000  # with many features, the sample is smaller, to fit in about 100 MB
_CORESET, _CORESET_PER_CENTER = 5000, 150  # enough to rank local optima that are 1% apart
_STARTS = 4
_SEARCH_WORK = 3e6  # points times centers times features, past which there are fewer starts
_OVERHEAD = 10  # what finding the least of a point's distances costs, counted in features
_HIDES_NOTHING = 1.005  # trimming more has then changed the cost by less than its own error
_SMALL_STARTS = 12  # the most starts, where they are cheap
_FINALISTS = 3
_JUDGED = 4  # the finalists are told apart on a coreset this many times as large
_TOLERANCE, _STEPS = 1e-4, 25  # for settling on large samples
_EXACT_TOLERANCE, _EXACT_STEPS = 1e-7, 300  # on a listed join, which is settled in full
_CANDIDATES = 3  # times z: the sets that get a sample of their own
_PER_CANDIDATE = 400  # draws; a set's mean cost is then good to about 5%
_ROUNDS = 3  # of choosing sets and moving centers on fresh samples


@dataclass(frozen=True)
class Task:
    oracle: SamplingOracle
    k: int
    power: int  # 2 for k-means, 1 for k-median
    budget: Budget
    rng: np.random.Generator
    deadline: float = math.inf

    @property
    def sample_size(self) -> int:
        return min(SAMPLE, max(_SAMPLE_CELLS // len(self.oracle.distance.weights), 20 * self.k))

    def draw(
        self, removed: tuple[int, ...] = (), within: tuple[int, ...] = (), size: int = 0
    ) -> Weighted:
        """A fresh sample of the join without these sets. A small join comes whole."""
        spare = self.budget.z - len(removed)
        seed = int(self.rng.integers(2**62))
        draw = Draw(size or self.sample_size, seed, removed, within, spare, self.budget.by_sets)
        return self.oracle.weighted_sample(draw)

    def lloyd(self, sample: Weighted, budget: Budget | None = None) -> Lloyd:
        return Lloyd(sample, self.oracle.distance, self.power, budget or self.budget)


def fit(
    task: Task, sample: Weighted, cost_of: Callable[[Floats], float]
) -> tuple[Floats, tuple[int, ...]]:
    """The centers and the removed sets. `cost_of` measures centers with their true outliers."""
    if task.budget.by_sets or not task.budget.z:
        best = _best(task, sample)
        if task.budget.z and not sample.is_whole:
            return _with_sets_measured(task, sample, best)
        return _largest_first(best), best.removed
    # Where z is just enough, a sample may hold more wild weight than z, and the rest would take a
    # center. Trimming more prevents that, but may hide a small group. So the join decides.
    generous = _best(replace(task, budget=replace(task.budget, is_generous=True)), sample)
    if task.lloyd(sample).assess(generous.centers).cost <= generous.cost * _HIDES_NOTHING:
        return _largest_first(generous), ()
    return min(map(_largest_first, (generous, _best(task, sample))), key=cost_of), ()


def _best(task: Task, sample: Weighted) -> Fit:
    whole, size = task.lloyd(sample), coreset_size(task.k)
    small = task.lloyd(coreset(whole, rough_fit(task, whole, size), size, task.rng))
    work = len(small.coords) * task.k * (small.coords.shape[1] + _OVERHEAD)
    most = _SMALL_STARTS if small.sample.is_whole else _STARTS
    starts = int(np.clip(_STARTS * _SEARCH_WORK // work, 2, most))
    fits = search(small, task.k, starts, task.rng, task.deadline)
    judge = task.lloyd(coreset(whole, whole.assess(fits[0].centers), _JUDGED * size, task.rng))
    finalists = (judge.settle(found.centers, _TOLERANCE, _STEPS) for found in fits[:_FINALISTS])
    centers = min(finalists, key=lambda found: found.cost).centers
    if sample.is_whole:
        return whole.settle(centers, _EXACT_TOLERANCE, _EXACT_STEPS)
    return whole.settle(centers, _TOLERANCE, _STEPS)


def coreset_size(k: int) -> int:
    return max(_CORESET, _CORESET_PER_CENTER * k)


def rough_fit(task: Task, whole: Lloyd, size: int) -> Fit:
    """Seeds on some of the sample, which tell how much each of its points can matter."""
    step = 1 + len(whole.coords) // size
    part = task.lloyd(Weighted(whole.sample.points[::step], whole.sample.weights[::step]), Budget())
    return whole.assess(seeded(part, task.k, task.rng, 0.0))


def coreset(whole: Lloyd, fit: Fit, size: int, rng: np.random.Generator) -> Weighted:
    """About `size` of the points, each kept by how much it can matter, and weighted to make up."""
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


def _with_sets_measured(task: Task, sample: Weighted, best: Fit) -> tuple[Floats, tuple[int, ...]]:
    """A sample of the join holds few results of any one set, so the likely ones get their own."""
    z, centers, removed = task.budget.z, best.centers, best.removed
    candidates = {*removed, *costliest_sets(sample, best.costs, best.cost, _CANDIDATES * z + 8)}
    for turn in range(_ROUNDS):
        before = removed
        if candidates:
            within = tuple(sorted(candidates))
            size = min(task.sample_size, _PER_CANDIDATE * len(within))
            inside = task.draw(within=within, size=max(size, 4 * len(within)))
            costs = task.lloyd(inside, Budget()).assess(centers).costs
            removed = costliest_sets(inside, costs, best.cost, z, np.array(within))
        if turn and removed == before:
            break
        sample = task.draw(removed)
        while not len(sample.weights):  # they would take every result
            removed = removed[:-1]
            sample = task.draw(removed)
        best = task.lloyd(sample, Budget()).settle(centers, _TOLERANCE, _STEPS)
        centers = _largest_first(best)
        candidates = {*removed, *costliest_sets(sample, best.costs, best.cost, z + 8)}
    return centers, removed


def _largest_first(fit: Fit) -> Floats:
    """The centers that hold something."""
    sizes = np.bincount(fit.nearest, fit.kept, len(fit.centers))
    return fit.centers[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
