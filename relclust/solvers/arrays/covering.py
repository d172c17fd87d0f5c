"""The paper's covering LP at one radius, and the inequality that its dual proves.

    minimize    the sum of x over balls
    subject to  x(balls that hold i) + u(sets that hold i) >= 1   for each point i
                the sum of u <= z,   0 <= u <= 1,   0 <= x

If the minimum is above k, the duals y weigh the points so that k balls and z sets cannot carry all
of the weight. That is checked on y itself, so no solver tolerance enters a bound.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import highspy
import numpy as np

from relclust.base.arrays import Array, Bools, Floats, Ints

MARGIN = 1e-9  # on radii and weights; far above the rounding in a distance or a sum
_PIVOTS = 300  # between two looks at the clock and at Ctrl-C
_STALLED_PIVOTS = 200  # for each row; a solve that needs more is cycling


def allowed_ball(weights: Floats, sets: Ints, k: int, z: int) -> float:
    """The weight that each of k balls must carry, once the z heaviest sets are removed.

    If no ball weighs more than this, then k balls and z sets leave a point uncovered.
    """
    held = sets >= 0
    groups = np.unique(sets[held], return_inverse=True)[1]
    totals = np.bincount(groups, np.broadcast_to(weights[:, None], sets.shape)[held])
    left = math.fsum(weights) * (1 - MARGIN) - math.fsum(np.sort(totals)[::-1][:z])
    return -1.0 if left <= 0 else left / k if k else math.inf


@dataclass(frozen=True)
class Fractional:
    """A solution of the covering LP, with its dual weights."""

    value: float
    balls: Floats  # x
    sets: dict[int, float]  # u, where it is not 0
    weights: Floats  # y
    work: float

    def removed_share(self, sets: Ints) -> Floats:
        """How much of each point is removed: the sum of u over its row of `sets`."""
        keys = np.array([*sorted(self.sets), np.iinfo(np.int64).max])
        shares = np.array([*(self.sets[key] for key in sorted(self.sets)), 0.0])
        spots = np.searchsorted(keys, sets)
        return np.where(keys[spots] == sets, shares[spots], 0.0).sum(axis=1)


class CoveringLP:
    """The LP in HiGHS. Points and balls can be added, and a solve starts from the last basis."""

    def __init__(self, z: int) -> None:
        self._lp = highspy.Highs()
        for name, value in (("output_flag", False), ("presolve", "off"), ("solver", "simplex")):
            self._lp.setOptionValue(name, value)
        self._lp.setOptionValue("simplex_iteration_limit", _PIVOTS)
        self._lp.addRow(-highspy.kHighsInf, z, 0, np.empty(0, np.int32), np.empty(0))
        self._z, self._balls = z, np.empty(0, np.int64)
        self._sets: dict[int, int] = {}

    def add_balls(self, holds: Bools, cost: float = 1.0) -> None:
        """holds[b, i] says whether new ball b holds point i."""
        self._balls = np.append(self._balls, self._lp.getNumCol() + np.arange(len(holds)))
        balls, points = np.nonzero(holds)
        costs = np.full(len(holds), cost)
        self._lp.addCols(
            len(holds), costs, 0 * costs, np.inf * costs, *_packed(balls, points + 1, len(holds))
        )

    def add_points(self, held: Bools, sets: Ints, sizes: Floats | None = None) -> None:
        """held[i, b] says whether ball b holds new point i, whose sets have these keys.

        With `sizes`, removing a set takes its key's size out of z, and not 1.
        """
        rows, balls = np.nonzero(held)
        columns = self._balls[balls]
        if self._z:
            owners, spots = np.nonzero(sets >= 0)
            keys = sets[owners, spots].tolist()
            for key in keys:
                if key not in self._sets:
                    self._sets[key] = self._lp.getNumCol()
                    size = np.ones(1) if sizes is None else sizes[[key]]
                    self._lp.addCol(0.0, 0.0, 1.0, 1, np.zeros(1, np.int32), size)
            rows = np.append(rows, owners)
            columns = np.append(columns, np.array([self._sets[key] for key in keys], np.int64))
        order, ones = np.argsort(rows, kind="stable"), np.ones(len(held))
        self._lp.addRows(
            len(held), ones, np.inf * ones, *_packed(rows[order], columns[order], len(held))
        )

    def solve(self, deadline: float = math.inf) -> Fractional | None:
        """The optimal solution, or None if the time ran out or the solver failed."""
        pivots = 0
        while True:
            self._lp.run()
            pivots += max(0, self._lp.getInfo().simplex_iteration_count)
            status = self._lp.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                break
            stalled = pivots > _STALLED_PIVOTS * (self._lp.getNumRow() + _PIVOTS)
            if (
                status != highspy.HighsModelStatus.kIterationLimit
                or stalled
                or time.monotonic() > deadline
            ):
                return None
        solution = self._lp.getSolution()
        values, entries = np.array(solution.col_value), self._lp.getNumNz()
        weights = np.array(solution.row_dual)[1:]
        return Fractional(
            self._lp.getInfo().objective_function_value,
            values[self._balls],
            {key: values[column] for key, column in self._sets.items() if values[column] > 1e-9},
            np.where(weights > 1e-9, weights, 0.0),
            8e5 + 100 * entries + pivots * (1.6e4 + 3.5 * entries),
        )


def _packed(major: Array, minor: Array, size: int) -> tuple[int, Array, Array, Floats]:
    """A matrix of ones at these positions, in the compressed form that HiGHS takes."""
    starts = np.searchsorted(major, np.arange(size)).astype(np.int32)
    return len(minor), starts, minor.astype(np.int32), np.ones(len(minor))
