"""Search by mixtures, for farthest results and best centers on joins too large to scan.

A mixture is a weighted mean of a result's squared distances to the points, by shares that add up to
1. The least squared distance is at most any mixture, and a mixture is a sum over the result's rows.
So one pass up the tree gives a bound that respects the keys, and some results that come near it.
One pass down drops the rows that cannot beat the cut. Where no shares bring the bound down to the
cut, the rows are split into two regions. This is branch and bound on a Lagrangian relaxation.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from relclust.base.arrays import Array, Floats, Ints
from relclust.index.leaders import Leaders
from relclust.index.regions import Mixture, Region, Split
from relclust.index.scan import least_of, scan

_CALLS_WORK, PASS_WORK, _VALUE_WORK = 1e6, 3.0, 0.5  # for a pass: once, a row, and a value of a row
_COPY_WORK = 8.0  # to copy a row into a smaller region
_PASSES = 3  # on one region; after that a split gains more than better shares
_TRACED = 32  # results from each pass, which tell the next shares
_MOST_MET = 100  # results that a half inherits
_LEVEL = 0.9  # shares aim this far from the cut to the bound; bolder ones overshoot
_FEW_ROWS, _SCAN_WORK = 4000, 1e6  # a region so small gets so much work to finish row by row
_MARGIN = 1e-11  # relative; a mean is rounded otherwise than the distances in it
_NOTHING = 1e-9  # relative; a smaller shortfall or deviation is rounding


@dataclass(frozen=True)
class _Met:
    """Results that were met in a region. They tell which shares and which split to try next."""

    columns: Floats  # (results, columns of all bags)
    squares: Floats  # (results, points) signed

    def __add__(self, other: _Met) -> _Met:
        return _Met(
            np.vstack([self.columns, other.columns]), np.vstack([self.squares, other.squares])
        )

    def last(self, results: Array) -> _Met:
        """Return the latest of the results that this mask selects, for a half to inherit."""
        return _Met(self.columns[results][-_MOST_MET:], self.squares[results][-_MOST_MET:])


@dataclass
class _Task:
    """A region that waits to be searched. With `half`, only that side of it, not yet copied."""

    region: Region
    half: tuple[Split, bool] | None
    bound: float
    shares: Floats
    met: _Met


@dataclass
class MixtureSearch:
    """One search. A result's score is the least of sign * squared distance over the points.

    So the sign is 1 for the farthest result, and -1 for the best center. Bag b's rows are numbered
    from row_at[b].
    """

    leaders: Leaders
    sign: float
    row_at: Ints

    def steps(self, whole: Region, points: int) -> Iterator[float]:
        """Search, and yield the work since the last pause."""
        columns = sum(len(factor.columns) for factor in whole.factors)
        nothing = _Met(np.empty((0, columns)), np.empty((0, points)))
        tasks = [_Task(whole, None, self.leaders.open_bound, np.full(points, 1 / points), nothing)]
        while tasks:
            task = tasks.pop()
            if task.bound > self.leaders.cut:
                others = max((other.bound for other in tasks), default=-math.inf)
                for work in self._search_region(task, tasks):
                    self.leaders.open_bound = max(others, task.bound)
                    yield work
        self.leaders.open_bound = -math.inf
        yield 0.0

    def _search_region(self, task: _Task, tasks: list[_Task]) -> Iterator[float]:
        """Rule the task's region out, search it to the end, or add its halves to the tasks."""
        region = task.region
        if task.half:
            region = region.side(*task.half)
            yield _COPY_WORK * len(region.rows)
        mixture = yield from self._tighten(task, region)
        cut, work = self.leaders.cut, _COPY_WORK * len(region.rows)
        if task.bound <= cut:
            return
        region = region.above(mixture, cut - _MARGIN * abs(cut))
        yield work
        if not np.diff(region.groups.row_at).all():
            return
        if len(region.rows) < _FEW_ROWS and (yield from self._scan(region, mixture, _SCAN_WORK)):
            return
        blend = _balance(task.met.squares, task.bound)[1]
        split = _where_they_differ(region, task.met, blend) or _widest(region)
        if split is None:  # all of its results are tied
            yield from self._scan(region, mixture, math.inf)
            return
        column = sum(len(f.columns) for f in region.factors[: split.bag]) + split.column
        is_above = task.met.columns[:, column] > split.value
        likelier = bool(blend @ is_above > 1 / 2)
        for side in (not likelier, likelier):
            met = task.met.last(is_above == side)
            tasks.append(_Task(region, (split, side), task.bound, mixture.shares, met))

    def _tighten(self, task: _Task, region: Region) -> Generator[float, None, Mixture]:
        """Lower the task's bound by a few passes with other shares, and return the tightest."""
        passes: list[Mixture] = []
        while len(passes) < _PASSES and task.bound > self.leaders.cut:
            shares = _next_shares(task, self.leaders.cut, must=not passes)
            if shares is None:
                break
            passes.append(mixture := region.mixture(shares, self.sign))
            task.bound = min(task.bound, mixture.top * (1 + math.copysign(_MARGIN, mixture.top)))
            if task.bound > self.leaders.cut:
                task.met += self._meet(region, mixture)
            yield _pass_work(region)
        return min(passes, key=lambda mixture: mixture.top)

    def _meet(self, region: Region, mixture: Mixture) -> _Met:
        """Score the results with the greatest mixtures, and offer them to the leaders."""
        wanted = self.leaders.n - len(self.leaders.scores)
        found = region.best_results(mixture, max(_TRACED, wanted))
        factors = region.factors_of(found)
        squares = self.sign * np.sum([factor.parts() for factor in factors], axis=0).T
        scores = squares.min(axis=1)
        good = scores > self.leaders.cut
        self.leaders.add(region.rows[found[good]] - self.row_at, scores[good], may_repeat=True)
        columns = np.vstack([factor.columns[:, :_TRACED] for factor in factors]).T
        return _Met(columns, squares[:_TRACED])

    def _scan(self, region: Region, mixture: Mixture, most: float) -> Generator[float, None, bool]:
        """Scan the region, with the mixture as one more bound. True if `most` work suffices."""
        parts = np.hstack([factor.parts() for factor in region.factors])
        parts = np.vstack([parts, mixture.shares @ parts * (1 + self.sign * _MARGIN)])
        goal = least_of(parts, np.arange(len(parts)), self.sign)

        def rows_of(found: Ints) -> Ints:
            return region.rows[found] - self.row_at

        for work, bound in scan(region.groups, goal, self.leaders, rows_of, may_repeat=True):
            yield work
            if bound == -math.inf:
                return True
            if (most := most - work) < 0:
                break
        return False


def _pass_work(region: Region) -> float:
    values = sum(factor.columns.size for factor in region.factors)
    return _CALLS_WORK + PASS_WORK * len(region.rows) + _VALUE_WORK * values


def _next_shares(task: _Task, cut: float, must: bool) -> Floats | None:
    """Choose shares under which all results met so far lie well below the task's bound.

    If there are none, another pass would gain little, so return None, unless it `must` be made.
    """
    squares = task.met.squares
    if not len(squares):
        return task.shares
    cut = max(cut, squares.min(axis=1).max())
    shares = _balance(squares, cut + _LEVEL * (task.bound - cut))[0]
    if shares is None and must:
        shares = _balance(squares, task.bound)[0]
        return task.shares if shares is None else shares
    return shares


def _balance(squares: Floats, level: float) -> tuple[Floats | None, Floats]:
    """Find shares that put the mixture of each of these results below `level`, if there are any.

    It solves the dual problem: find the blend of the results, a weighted mean of them, that falls
    least short of the level at every point. The blend's shortfalls are the shares. Return the
    shares, or None if there is no shortfall, and the weights of the blend.
    """
    from scipy.optimize import nnls

    results, points = squares.shape
    excess = (squares - level) / (np.abs(squares - level).max() or 1.0)
    matrix = np.block([[excess.T, -np.eye(points)], [np.ones(results), np.zeros(points)]])
    try:
        blend = nnls(matrix, np.append(np.zeros(points), 1.0))[0][:results]
    except RuntimeError:  # it did not converge, and any shares give a true bound
        blend = np.ones(results)
    blend /= blend.sum()
    short = np.maximum(-(blend @ excess), 0.0)
    return (short / short.sum() if short.sum() > _NOTHING else None), blend


def _where_they_differ(region: Region, met: _Met, blend: Floats) -> Split | None:
    """Choose a split that separates the results in the blend, on the column where they differ most.

    The bound is loose because a blend of several results scores higher than any one of them does.
    """
    origin = met.columns[blend.argmax()]
    middle = origin + blend @ (met.columns - origin)
    deviations = blend @ np.abs(met.columns - middle)
    split, most, first = None, _NOTHING * np.abs(met.squares).max(), 0
    for b, factor in enumerate(region.factors):
        effects = factor.effects(deviations[first : first + len(factor.columns)])
        if effects.max(initial=0.0) > most:
            j = int(effects.argmax())
            if factor.columns[j].min() <= middle[first + j] < factor.columns[j].max():
                split, most = Split(b, j, middle[first + j]), effects[j]
        first += len(factor.columns)
    return split


def _widest(region: Region) -> Split | None:
    """Choose a split in the middle of the widest column, or None if all rows are equal."""
    split, most = None, 0.0
    for b, factor in enumerate(region.factors):
        low, high = factor.columns.min(axis=1), factor.columns.max(axis=1)
        widths = factor.widths(high - low)
        if widths.max(initial=0.0) > most:
            j = int(widths.argmax())
            middle = low[j] + (high[j] - low[j]) / 2
            split, most = Split(b, j, middle if middle < high[j] else low[j]), widths[j]
    return split
