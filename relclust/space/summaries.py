"""What a solver can learn about all results without a search: weighted samples and row profiles."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from relclust.base.arrays import Array, Floats, Ints
from relclust.space.distance import Distance
from relclust.space.oracle import Points


@dataclass(frozen=True)
class Focus:
    """The cost by which results are drawn: their distance to the nearest anchor, to a power."""

    anchors: Floats  # the most important first, since the last ones may be left out
    power: int
    cap: float = math.inf  # a greater cost counts as this


@dataclass(frozen=True)
class Draw:
    """A request for a weighted sample, in which results far from the rest are drawn more often."""

    size: int  # a join with no more results than this is returned whole
    seed: int
    removed: tuple[int, ...] = ()  # sets whose results are left out
    within: tuple[int, ...] = ()  # if any, ascending: the draws are shared out among these sets
    outliers: int = 0  # how many outliers to expect, so that they do not take all the draws
    by_sets: bool = False  # whether those outliers are sets (rows or values) or single results
    focus: Focus | None = None  # by default, the squared distance from the middle of the join


@dataclass(frozen=True)
class Weighted:
    """A sample whose weighted sums are unbiased estimates of the sums over the join."""

    points: Points
    weights: Floats
    is_whole: bool = False  # every result is here once, so sums are exact
    # Given a focus: the most that any result, drawn or not, adds to the mean cost with one draw.
    largest_term: float = 0.0
    row_weights: Floats | None = None  # of each point's own result. `weights` includes them.

    @functools.cached_property
    def set_numbers(self) -> tuple[Ints, Ints]:
        """The distinct keys in `points.sets`, and that array with each key replaced by its rank."""
        keys, numbers = np.unique(self.points.sets, return_inverse=True)
        return keys, numbers.reshape(self.points.sets.shape)


@dataclass(frozen=True)
class Term:
    """A quantity to average over results: the feature's coordinate minus `value`.

    If `is_share`, it is instead 1 where the coordinate equals `value`, and 0 elsewhere.
    """

    feature: int
    value: float = 0.0
    is_share: bool = False


@dataclass(frozen=True)
class Profiles:
    """For each row of a relation, how many results it is in, and the means of terms over those.

    The rows come by ascending id, and one that is in no result is left out.
    """

    ids: Ints
    results: Array  # exact: 64-bit integers, or Python's where those might not do
    means: Floats  # (rows, terms), each over the row's results
    weights: Floats | None = None  # with row weights: the sum of those of the row's results


class SamplingOracle(Protocol):
    """A join as k-means and k-median see it: they need samples, and no search."""

    @property
    def count(self) -> int: ...

    @property
    def distance(self) -> Distance: ...

    def weighted_sample(self, draw: Draw) -> Weighted: ...
