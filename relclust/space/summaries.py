"""What an oracle can tell of all results without a search: weighted samples and row profiles."""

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
    """A request for independent results, of which the far ones are drawn more often."""

    size: int  # a join that has no more results than this comes whole
    seed: int
    removed: tuple[int, ...] = ()  # sets whose results are left out
    within: tuple[int, ...] = ()  # if any, ascending: the draws are shared out among these sets
    outliers: int = 0  # this many may be wild, and must not take all the draws
    by_sets: bool = False  # those are rows or values; else they are results
    focus: Focus | None = None  # by default, the squared distance from the middle of the join


@dataclass(frozen=True)
class Weighted:
    """A sum over these points, times their weights, is an unbiased guess of that over the join."""

    points: Points
    weights: Floats
    is_whole: bool = False  # every result is here once, so sums are exact
    # Given a focus: the most that any result, drawn or not, adds to the mean cost with one draw.
    largest_term: float = 0.0

    @functools.cached_property
    def set_numbers(self) -> tuple[Ints, Ints]:
        """The distinct keys of the points' sets, and in the shape of those, the place of each."""
        keys, numbers = np.unique(self.points.sets, return_inverse=True)
        return keys, numbers.reshape(self.points.sets.shape)


@dataclass(frozen=True)
class Term:
    """A number for each result: a coordinate less `value`, or whether it equals `value`."""

    feature: int
    value: float = 0.0
    is_share: bool = False


@dataclass(frozen=True)
class Profiles:
    """The rows of a relation that have results, by ascending id."""

    ids: Ints
    results: Array  # exact: 64-bit integers, or Python's where those might not do
    means: Floats  # (rows, terms), each over the row's results


class SamplingOracle(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def distance(self) -> Distance: ...

    def weighted_sample(self, draw: Draw) -> Weighted: ...
