"""One k-means or k-median problem, and the samples that are drawn for it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from relclust.solvers.means.lloyd import Lloyd
from relclust.solvers.means.trimming import Budget
from relclust.space.oracle import Points
from relclust.space.summaries import Draw, Focus, SamplingOracle, Weighted

SAMPLE = 200_000  # results behind the last steps; the centers' own noise then costs under 0.1%
_SAMPLE_CELLS = 12_000_000  # with many features, the sample is smaller, to fit in about 100 MB


@dataclass(frozen=True)
class Placement:
    """What a solver chose, and the mean cost that its own sample gave that choice."""

    centers: Points  # the largest cluster first
    removed: tuple[int, ...]  # the keys of the removed sets
    cost: float


@dataclass(frozen=True)
class Task:
    """Find k centers for the oracle's results, with outliers up to the budget."""

    oracle: SamplingOracle
    k: int
    power: int  # of the distance, in a result's cost: 2 for k-means, 1 for k-median
    budget: Budget
    rng: np.random.Generator
    deadline: float = math.inf
    places: Sequence[slice] = ()  # the features whose centers must stay on the globe

    @property
    def sample_size(self) -> int:
        return min(SAMPLE, max(_SAMPLE_CELLS // len(self.oracle.distance.weights), 20 * self.k))

    def draw(self, removed: tuple[int, ...] = (), focus: Focus | None = None) -> Weighted:
        """A sample to fit on, of the join without these sets. A small join comes whole."""
        spare, by_sets = self.budget.z - len(removed), self.budget.by_sets
        draw = Draw(self.sample_size, self._seed(), removed, (), spare, by_sets, focus)
        return self.oracle.weighted_sample(draw)

    def draw_within(self, sets: tuple[int, ...], size: int) -> Weighted:
        """A sample of the results in these sets, with equally many draws for each set."""
        return self.oracle.weighted_sample(Draw(size, self._seed(), within=sets))

    def draw_to_measure(self, removed: tuple[int, ...], count: int, focus: Focus) -> Weighted:
        """A sample of the `count` results that these sets leave. If they are few, all of them."""
        size = self.oracle.count if count <= self.sample_size else self.sample_size
        return self.oracle.weighted_sample(Draw(size, self._seed(), removed, focus=focus))

    def lloyd(self, sample: Weighted, budget: Budget | None = None) -> Lloyd:
        return Lloyd(sample, self.oracle.distance, self.power, budget or self.budget, self.places)

    def _seed(self) -> int:
        return int(self.rng.integers(2**62))


# A solver gets the task, a sample for it, and a function that measures a choice on the whole join.
Solver = Callable[[Task, Weighted, Callable[[Placement], float]], Placement]
