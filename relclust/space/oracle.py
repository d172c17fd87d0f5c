"""All that a solver may ask of the data. A join, its shards and an array each answer it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Protocol

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints, in_any
from relclust.space.distance import Distance

SOURCES = 64  # in a join, the key of a set is (row id) * SOURCES + (which source of outliers)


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


class Goal(IntEnum):
    """What a search maximizes, given some points."""

    FARTHEST = 0  # the distance to the nearest point
    BEST_CENTER = 1  # minus the distance to the farthest point
    HEAVIEST_BALL = 2  # the weight of the points within reach
    LEAST_COVERED = 3  # minus that weight
    # The last two see only the results within reach of point 0 that have it as their nearest
    # point. A tie goes to the other point if that has a weight.
    MEMBER = 4  # the distance to point 0, or given an axis, a coordinate
    COUNT = 5  # nothing: it counts them, and stops at n


@dataclass(frozen=True)
class Search:
    goal: Goal
    points: Floats
    weights: Floats | None = None
    reach: float | Floats = math.inf
    n: int = 1
    floor: float = -math.inf  # only scores above this are of interest
    climb: bool = False  # keep the last n records instead of the n best, which is faster
    slack: float = 0.0  # skip what could improve the score by less than this share
    axis: int = 0  # j + 1 for the largest value of feature j, -(j + 1) for minus the smallest
    grain: float = 0.0  # a count may leave out boxes of fewer results than this
    removal: Removal = Removal()
    sample: Sample | None = None
    effort: float = math.inf  # in units of `Found.work`
    seconds: float = math.inf
    lane: int = 0  # searches that run at once need different lanes
    grace: float = 0.0  # work that is done even when the seconds are up


@dataclass(frozen=True)
class Found:
    points: Points
    scores: Floats  # best first
    open_bound: float  # the best score in what was not searched; -inf if the search finished
    work: float  # roughly nanoseconds, but the same on every run
    total: float = 0.0  # of a count

    @property
    def complete(self) -> bool:
        return self.open_bound == -math.inf


class Oracle(Protocol):
    has_lanes: bool  # two threads may search it at once

    @property
    def count(self) -> int: ...

    def distances(self, first: Floats, second: Floats) -> Floats:
        """The matrix of distances between two arrays of coordinates."""

    def search(self, search: Search) -> Found: ...


class JoinOracle(Oracle, Protocol):
    @property
    def distance(self) -> Distance: ...

    def spread_in_sets(self, size: int, seconds: float = math.inf) -> Points:
        """For each of the disjoint sets, up to `size` of its results in farthest-first order.

        Sets that are not reached in time are left out.
        """

    def set_sizes(self, sets: tuple[int, ...]) -> Floats:
        """The number of results in each of these sets, whose keys ascend."""
