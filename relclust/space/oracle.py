"""All that a solver may ask of the data. A join, its shards and an array each answer it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints, in_any
from relclust.space.distance import Distance

SOURCES = 64  # in a join, the key of a set is (row id) * SOURCES + (which source of outliers)
ANY_WILL_DO = 1e30  # a slack under which all scores are alike, so a search ends once it has n


@dataclass(frozen=True)
class Points:
    """Some results, one per row of each array."""

    coords: Floats
    ids: Ints  # the row of each relation
    sets: Ints  # the keys of the removable sets that hold the result, padded with -1

    def __len__(self) -> int:
        return len(self.coords)

    def __getitem__(self, rows: Any) -> Points:
        return Points(self.coords[rows], self.ids[rows], self.sets[rows])

    def __add__(self, other: Points) -> Points:
        return Points.concat([self, other])

    @staticmethod
    def concat(parts: Iterable[Points]) -> Points:
        fields = zip(*((p.coords, p.ids, p.sets) for p in parts), strict=True)
        return Points(*(np.concatenate(arrays) for arrays in fields))

    def within(self, sets: Iterable[int]) -> Bools:
        """Which of the results go when these sets are removed."""
        return in_any(self.sets, sets)


@dataclass(frozen=True)
class Removal:
    """The sets whose results a search skips."""

    sets: tuple[int, ...] = ()
    chance: float = 0.0  # every other set goes too, with this probability
    seed: int = 0

    def tossed(self, keys: Ints) -> Bools:
        """Which sets go by chance. The toss is a hash, so every shard agrees on it."""
        x = keys.astype(np.uint64) + np.uint64(self.seed * 0x9E3779B97F4A7C15 % 2**64)
        x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return (keys >= 0) & (
            ((x ^ (x >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53 < self.chance
        )


@dataclass(frozen=True)
class Sample:
    """Independent uniform results. They are never listed, and the same in every search."""

    size: int
    seed: int


@dataclass(frozen=True)
class Limits:
    """When a search stops, though it has not finished."""

    effort: float = math.inf  # in units of `Found.work`
    seconds: float = math.inf
    grace: float = 0.0  # work that is done even when the seconds are up


@dataclass(frozen=True)
class Search:
    """What all questions share. Ask one of the six kinds below."""

    points: Floats
    _: KW_ONLY
    n: int = 1  # the most results to list or to count
    removal: Removal = Removal()
    sample: Sample | None = None  # if set, only these results are seen
    limits: Limits = Limits()
    thread: int = 0  # searches that run at once need different numbers


@dataclass(frozen=True, kw_only=True)
class Ranking(Search):
    """A search for the n results with the greatest score."""

    floor: float = -math.inf  # only scores above this are of interest
    slack: float = 0.0  # skip what could improve the score by less than this share


@dataclass(frozen=True, kw_only=True)
class Farthest(Ranking):
    """The score is the distance to the nearest point."""


@dataclass(frozen=True, kw_only=True)
class BestCenter(Ranking):
    """The score is minus the distance to the farthest point."""


@dataclass(frozen=True, kw_only=True)
class HeaviestBall(Ranking):
    """The score is the weight of the points within reach."""

    weights: Floats
    reach: float | Floats
    climb: bool = False  # keep the last n records instead of the n best, which is faster


@dataclass(frozen=True, kw_only=True)
class LeastCovered(Ranking):
    """The score is minus the weight of the points within reach."""

    weights: Floats
    reach: float | Floats


@dataclass(frozen=True, kw_only=True)
class Members(Ranking):
    """The results within reach of point 0 that have it as their nearest point.

    The score is the distance to point 0, or given an axis, a coordinate.
    """

    reach: float = math.inf
    wins_ties: Bools | None = None  # which points take a result that is as near to point 0
    axis: int = 0  # j + 1 for the largest value of feature j, -(j + 1) for minus the smallest


@dataclass(frozen=True, kw_only=True)
class Count(Search):
    """Count what `Members` would see, and stop at n."""

    reach: float = math.inf
    wins_ties: Bools | None = None
    grain: float = 0.0  # boxes of fewer results than this may be left out


@dataclass(frozen=True)
class Found:
    """The answer to a search."""

    points: Points
    scores: Floats  # best first
    open_bound: float  # the best score in what was not searched; -inf if the search finished
    work: float  # roughly nanoseconds, but the same on every run
    total: float = 0.0  # of a count

    @property
    def complete(self) -> bool:
        return self.open_bound == -math.inf


class Oracle(Protocol):
    """The results to cluster, which a solver reaches only by searching them."""

    is_thread_safe: bool  # two threads may search it at once

    @property
    def count(self) -> int: ...

    def distances(self, first: Floats, second: Floats) -> Floats:
        """The matrix of distances between two arrays of coordinates."""

    def search(self, search: Search) -> Found: ...


class JoinOracle(Oracle, Protocol):
    """What a join can answer besides."""

    @property
    def distance(self) -> Distance: ...

    def spread_in_sets(self, size: int, seconds: float = math.inf) -> Points:
        """For each of the disjoint sets, up to `size` of its results in farthest-first order.

        Sets that are not reached in time are left out.
        """

    def uniform(self, size: int, seed: int) -> Points:
        """Independent uniform results."""

    def set_sizes(self, sets: tuple[int, ...]) -> Floats:
        """The number of results in each of these sets, whose keys ascend."""
