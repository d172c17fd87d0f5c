"""The questions that a solver may ask about the data, and the form of the answers.

A solver never lists the join. It hands a `Search` to an `Oracle`, which gives every result a score
and returns the best few. A join, one shard of it, and a plain array are all oracles.
"""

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
    """Some results of the join, one in each row of the three arrays."""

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
        """Say for each result whether it is in any of these sets, and so is removed with them."""
        return in_any(self.sets, sets)


@dataclass(frozen=True)
class Removal:
    """The sets whose results a search skips."""

    sets: tuple[int, ...] = ()
    chance: float = 0.0  # every other set goes too, with this probability
    seed: int = 0

    def tossed(self, keys: Ints) -> Bools:
        """Say which of these sets are removed by chance. It is a hash, so all shards agree."""
        x = keys.astype(np.uint64) + np.uint64(self.seed * 0x9E3779B97F4A7C15 % 2**64)
        x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return (keys >= 0) & (
            ((x ^ (x >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53 < self.chance
        )


@dataclass(frozen=True)
class Sample:
    """Names a uniform sample, drawn with replacement, that every search sees alike.

    It need not be listed, so it may be far larger than memory.
    """

    size: int
    seed: int


@dataclass(frozen=True)
class Limits:
    """When a search stops early. It then returns what it has, and a bound on the rest."""

    effort: float = math.inf  # in units of `Found.work`
    seconds: float = math.inf
    grace: float = 0.0  # work that is done even when the seconds are up


@dataclass(frozen=True)
class Search:
    """What all questions share. Results are scored against `points`, such as the centers.

    Ask one of the six kinds below.
    """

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
    """Find the results that the points serve worst. The score is the distance to the nearest."""


@dataclass(frozen=True, kw_only=True)
class BestCenter(Ranking):
    """Find a center for all the points. The score is minus the distance to the farthest."""


@dataclass(frozen=True, kw_only=True)
class HeaviestBall(Ranking):
    """Find the ball that holds most weight. The score is the weight of the points within reach."""

    weights: Floats
    reach: float | Floats
    climb: bool = False  # return the last n results that were the best so far, which is faster


@dataclass(frozen=True, kw_only=True)
class LeastCovered(Ranking):
    """Find results that few points reach. The score is minus the weight of those that do."""

    weights: Floats
    reach: float | Floats


@dataclass(frozen=True, kw_only=True)
class Members(Ranking):
    """Find members of the cluster of point 0: results within its reach that are nearest to it.

    The score is the distance to point 0, or a coordinate if there is an `axis`.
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
        """Return the distance from each of the first points to each of the second."""

    def search(self, search: Search) -> Found: ...


class JoinOracle(Oracle, Protocol):
    """An oracle over a join, which can also draw results and look into its removable sets."""

    @property
    def distance(self) -> Distance: ...

    def spread_in_sets(self, size: int, seconds: float = math.inf) -> Points:
        """Return up to `size` results of each set, in farthest-first order.

        The sets must be disjoint. Those that are not reached in time are left out.
        """

    def uniform(self, size: int, seed: int) -> Points:
        """Draw results uniformly, with replacement."""

    def set_sizes(self, sets: tuple[int, ...]) -> Floats:
        """Return the number of results in each of these sets, whose keys must ascend."""
