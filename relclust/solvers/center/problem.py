"""What a solver is given, and what it gives back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.space.oracle import Found, Goal, Oracle, Points, Removal, Sample, Search


@dataclass
class Problem:
    """k centers and z outliers on an oracle, with the work and the time spent so far."""

    oracle: Oracle
    k: int
    z: int
    by_sets: bool  # outliers are sets; else they are single results
    rng: np.random.Generator
    deadline: float = math.inf
    patience: float = math.inf  # the most work for one search that ought to be exact
    sample: Sample | None = None  # if set, only these results need covering
    progress: Callable[[float, float], None] | None = None  # takes the radius and the bound
    is_metric: bool = True  # the triangle inequality is known to hold
    work: float = 0.0
    budget: float = math.inf  # of work
    lane: int = 0

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_spent(self) -> bool:
        return self.work >= self.budget or self.seconds_left <= 0

    @property
    def left(self) -> float:
        """About how much work can still be done."""
        return max(0.0, min(self.budget - self.work, 7e8 * self.seconds_left))

    def seed(self) -> int:
        return int(self.rng.integers(2**62))

    def search(self, goal: Goal, points: Floats, **options: Any) -> Found:
        options.setdefault("seconds", self.seconds_left)
        options.setdefault("effort", self.patience)
        found = self.oracle.search(Search(goal, points, lane=self.lane, **options))
        self.work += found.work
        return found

    def farthest(self, centers: Floats, removed: tuple[int, ...] = (), **options: Any) -> Found:
        options.setdefault("removal", Removal(removed))
        options.setdefault("sample", self.sample)
        return self.search(Goal.FARTHEST, centers, **options)

    def draw(self, n: int) -> Points:
        sample = Sample(n, self.seed())
        return self.farthest(
            np.empty((0, 0)), n=n, sample=sample, seconds=math.inf, effort=math.inf
        ).points

    def everything(self) -> Points:
        n = self.oracle.count
        return self.farthest(
            np.empty((0, 0)), n=n, sample=None, seconds=math.inf, effort=math.inf
        ).points

    def distances(self, first: Floats, second: Floats) -> Floats:
        self.work += 2e4 + len(first) * len(second) * (3 + first.shape[1] / 2)
        return self.oracle.distances(first, second)

    def sets_of(self, witnesses: Points) -> Ints:
        """The sets that hold each witness. A result outlier is a set of one."""
        return witnesses.sets if self.by_sets else np.arange(len(witnesses))[:, None]

    def sampled(self, outliers: int) -> Problem:
        """The same problem on a sample in which about this many results are outliers."""
        size = -(-outliers * self.oracle.count // self.z)
        return replace(self, z=outliers, sample=Sample(size, self.seed()))


@dataclass(frozen=True)
class Solution:
    centers: Points
    removed: tuple[int, ...] = ()
    radius: float = math.inf
    farthest: Points | None = None  # the outliers (past the listing limit, a sample), and the next
    dropped: int = 0  # how many results are outliers
    exact: bool = True
    confidence: float = 1.0
    likely_bound: float = 0.0  # statistical, beside an exact radius and a weaker proven bound
    details: dict[str, Any] = field(default_factory=dict)
