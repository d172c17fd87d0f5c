"""What a k-center solver is given (`Problem`), and what it gives back (`Solution`).

A solver never holds the join. It puts searches to an oracle, such as "which result is farthest from
these points?". Each answer reports its *work*, a count of steps that is roughly in nanoseconds but
the same on every run. Budgets are in work and not in seconds, so that one seed gives one answer on
any machine.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, cast

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.space.distance import Distance
from relclust.space.oracle import Farthest, Found, Limits, Oracle, Points, Removal, Sample, Search

EXACT_COUNT = 2**53  # a float counts exactly up to here
_WORK_PER_SECOND = 7e8  # a little under a unit to the nanosecond, so that plans fit the time
_CALL_WORK = 2e4  # of asking for distances, however few
_USUAL_K = 10  # budgets of work grow in proportion to k past this
_MOST_WORK_FACTOR = 20  # but no further, so that a fit ends in reasonable time
Errand = Callable[[Oracle], tuple[Points, float]]  # gives what it found, and its work


class RemoteOracle(Oracle, Protocol):
    """An oracle whose results lie in parts on other machines, so that each call is a round trip."""

    @property
    def remote_parts(self) -> Sequence[int]: ...

    def search_all(self, searches: Sequence[Search]) -> list[Found]: ...

    def in_part(self, part: int, errand: Errand) -> tuple[Points, float]:
        """Run the errand where that part is, on an oracle of its results alone."""


@dataclass
class Problem:
    """The task of choosing k centers and z outliers, with an account of the work spent on it.

    Solvers reach the oracle through these methods, which apply the limits and add up the work. A
    part of a solver that needs limits of its own takes a copy with `dataclasses.replace`.
    """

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
    thread: int = 0  # problems that search at once need different numbers

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_spent(self) -> bool:
        """Has the work or the time run out?"""
        return self.work >= self.budget or self.seconds_left <= 0

    @property
    def left(self) -> float:
        """Estimate how much work can still be done, within both the budget and the deadline."""
        return max(0.0, min(self.budget - self.work, _WORK_PER_SECOND * self.seconds_left))

    @property
    def work_factor(self) -> float:
        """How many times the usual work this many centers are given."""
        return min(max(1, self.k / _USUAL_K), _MOST_WORK_FACTOR)

    @property
    def remote(self) -> RemoteOracle | None:
        """The oracle if it lies on other machines, where calls should be batched.

        Otherwise None.
        """
        return cast(RemoteOracle, self.oracle) if getattr(self.oracle, "remote_parts", ()) else None

    @property
    def distance(self) -> Distance | None:
        """The Euclidean distance of the features, or None where the metric is another."""
        return getattr(self.oracle, "distance", None)

    def seed(self) -> int:
        """A new seed from the problem's own generator."""
        return int(self.rng.integers(2**62))

    def search(
        self,
        search: Search,
        *,
        effort: float | None = None,
        seconds: float | None = None,
        grace: float = 0.0,
    ) -> Found:
        """Ask the oracle and count the work. Unless given, the limits are the problem's own."""
        limits = Limits(
            self.patience if effort is None else effort,
            self.seconds_left if seconds is None else seconds,
            grace,
        )
        found = self.oracle.search(replace(search, limits=limits, thread=self.thread))
        self.work += found.work
        return found

    def search_all(self, searches: Sequence[Search], effort: float) -> list[Found]:
        """Run searches that do not depend on each other, in one round trip if they are remote."""
        if self.remote is None or not searches:
            return [self.search(search, effort=effort) for search in searches]
        limits = Limits(effort, self.seconds_left / len(searches))
        found = self.remote.search_all([replace(search, limits=limits) for search in searches])
        self.work += sum(each.work for each in found)
        return found

    def explore(self, routine: Callable[..., Points], *arguments: Any) -> Points:
        """Run `routine(problem, *arguments)`, a chain of searches that need not see the whole join.

        On a remote join each search would be a round trip. So the whole chain is sent to one random
        part, and to another only if that finds nothing.
        """
        if self.remote is None:
            return routine(self, *arguments)
        for part in self.rng.permutation(self.remote.remote_parts).tolist():
            settings = vars(self) | {"oracle": None, "progress": None, "work": 0.0, "thread": 0}
            settings |= {"budget": self.budget - self.work, "rng": self.rng.spawn(1)[0]}
            errand = partial(_explore_part, settings, self.seconds_left, routine, arguments)
            found, work = self.remote.in_part(part, errand)
            self.work += work
            if len(found):
                break
        return found

    def farthest(
        self,
        centers: Floats,
        removed: tuple[int, ...] = (),
        *,
        n: int = 1,
        floor: float = -math.inf,
        slack: float = 0.0,
        removal: Removal | None = None,
        sample: Sample | None = None,
        effort: float | None = None,
        seconds: float | None = None,
        grace: float = 0.0,
    ) -> Found:
        """Find the n results that are farthest from the centers, leaving out the `removed` sets.

        A `removal`, which can also leave out sets at random, takes the place of `removed`.
        """
        removal, sample = removal or Removal(removed), sample or self.sample
        search = Farthest(centers, n=n, floor=floor, slack=slack, removal=removal, sample=sample)
        return self.search(search, effort=effort, seconds=seconds, grace=grace)

    def draw(self, n: int) -> Points:
        """Draw n independent uniform results, even if the work or the time has run out."""
        return self._listed(n, Sample(n, self.seed()))

    def everything(self) -> Points:
        """List all of the results, even if the work or the time has run out."""
        return self._listed(self.oracle.count, None)

    def _listed(self, n: int, sample: Sample | None) -> Points:
        search = Farthest(np.empty((0, 0)), n=n, sample=sample)
        return self.search(search, effort=math.inf, seconds=math.inf).points

    def distances(self, first: Floats, second: Floats) -> Floats:
        """The matrix of distances, with its work counted."""
        self.work += _CALL_WORK + len(first) * len(second) * (3 + first.shape[1] / 2)
        return self.oracle.distances(first, second)

    def sets_of(self, witnesses: Points) -> Ints:
        """Give the removable sets that hold each witness. A result outlier is a set of one."""
        return witnesses.sets if self.by_sets else np.arange(len(witnesses))[:, None]

    def sampled(self, outliers: int) -> Problem:
        """Restrict the problem to a sample that holds about this many of the z outliers."""
        size = -(-outliers * self.oracle.count // self.z)
        return replace(self, z=outliers, sample=Sample(size, self.seed()))


def center_first(centers: Points, c: int) -> tuple[Floats, Bools]:
    """Give the `points` and `wins_ties` by which a `Members` or `Count` search sees cluster c.

    A result that is equally near to several centers belongs to the first of them.
    """
    order = np.roll(np.arange(len(centers)), -c)
    return centers.coords[order], order < c


def _explore_part(
    settings: dict[str, Any],
    seconds: float,
    routine: Callable[..., Points],
    arguments: tuple[Any, ...],
    oracle: Oracle,
) -> tuple[Points, float]:
    """Run a routine on one remote part. Clocks differ, so the deadline travels as seconds."""
    problem = Problem(**settings)
    problem.oracle, problem.deadline = oracle, time.monotonic() + seconds
    return routine(problem, *arguments), problem.work


@dataclass(frozen=True)
class Solution:
    """Centers and removed sets, with their measured radius."""

    centers: Points
    removed: tuple[int, ...] = ()
    radius: float = math.inf
    farthest: Points | None = None  # the outliers (past the listing limit, a sample), and the next
    dropped: int = 0  # how many results are outliers
    exact: bool = True
    confidence: float = 1.0
    likely_bound: float = 0.0  # statistical, beside an exact radius and a weaker proven bound
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def is_measured(self) -> bool:
        """Is the radius exact or a statistical estimate, and not left by a search cut short?"""
        return self.exact or self.confidence < 1


def best_of(*solutions: Solution) -> Solution:
    """Give the solution with the least radius, or the first of several such."""
    return min(solutions, key=lambda solution: solution.radius)
