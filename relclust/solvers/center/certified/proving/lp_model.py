"""The covering LP at one radius, tied to the results that its rows and columns stand for.

A row is a witness that must be covered, and a column is the ball around a candidate. The LP covers
the rows with as few balls as it can, in fractions, and with up to z sets.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Array, Bools, Floats, Ints
from relclust.solvers.arrays.covering import CoveringLP, Fractional
from relclust.solvers.center.certified.checking.neighborhoods import PLAIN, droppable, reach
from relclust.solvers.center.problem import Problem
from relclust.space.oracle import Points

AT_ONCE = 24  # points or balls added to the LP between two solves
USED = 1e-9  # a smaller share of a ball is rounding
_SOLVE_WORK = 5e5  # of the Python around one solve
_SOLVES_TO_REBUILD = 12  # a new LP loses its basis, so it is not made sooner
_UNUSED_FACTOR = 10  # an LP this many times its solution is mostly idle rows and columns
_SMALL_LP = 150  # rows and columns that cost too little to drop


@dataclass(frozen=True)
class RowsAndColumns:
    """The results behind an LP: a point and its width for each row, and a center for each ball."""

    points: Points
    widths: Floats
    balls: Points

    def used(self, found: Fractional) -> RowsAndColumns:
        """Keep the rows and columns that the solution uses, and the most recently added others."""
        rows, columns = found.weights > 0, found.balls > USED
        rows[-(rows.sum() + AT_ONCE) :] = columns[-(columns.sum() + AT_ONCE) :] = True
        return RowsAndColumns(self.points[rows], self.widths[rows], self.balls[columns])


class WitnessLp:
    """An LP that grows by rows and columns, each solve starting from the last one's basis."""

    def __init__(self, problem: Problem, radius: float, contents: RowsAndColumns) -> None:
        self.problem, self.radius, self._solver = problem, radius, CoveringLP(problem.z)
        self.contents = RowsAndColumns(contents.points[:0], contents.widths[:0], contents.balls[:0])
        self.present: set[bytes] = set()
        self._solves = 0
        self.add_balls(contents.balls)
        self.add_points(contents.points, contents.widths)

    def reach(self, widths: Floats) -> Floats:
        """Give the distance within which a center covers witnesses of these widths."""
        return reach(self.radius, widths)

    def sets(self) -> Ints:
        """Give the sets whose removal would cover each row."""
        return droppable(self.problem, self.contents.points, self.contents.widths)

    def usual_width(self, found: Fractional) -> Floats:
        """Give the median width of the weighted rows, as a guess for a witness not yet measured."""
        widths = self.contents.widths[found.weights > 0]
        return np.sort(widths)[len(widths) // 2 :][:1] if len(widths) else np.full(1, PLAIN)

    def pass_over(self, points: Points) -> None:
        """Mark the points as seen, so that they are not offered as rows again."""
        self.present |= {ids.tobytes() for ids in points.ids}

    def has(self, ids: Array) -> bool:
        return ids.tobytes() in self.present

    def solve(self) -> Fractional | None:
        found = self._solver.solve(self.problem.deadline)
        self._solves += 1
        self.problem.work += found.work + _SOLVE_WORK if found else 0
        return found

    def is_bloated(self, found: Fractional) -> bool:
        """Have unused rows and columns piled up, so that a new LP would be quicker to solve?"""
        size = len(self.contents.points) + len(self.contents.balls)
        return (
            self._solves > _SOLVES_TO_REBUILD
            and size > _UNUSED_FACTOR * int(np.count_nonzero(found.weights)) + _SMALL_LP
        )

    def add_balls(self, balls: Points) -> None:
        self._solver.add_balls(self._within(balls, self.contents.points, self.contents.widths))
        self.contents = replace(self.contents, balls=self.contents.balls + balls)

    def add_points(self, points: Points, widths: Floats) -> None:
        """Add a row for each point that has not been seen."""
        first = np.unique(points.ids, axis=0, return_index=True)[1]
        new = [i for i in sorted(first) if not self.has(points.ids[i])]
        points, widths, contents = points[new], widths[new], self.contents
        self.pass_over(points)
        within = self._within(contents.balls, points, widths)
        self.contents = RowsAndColumns(
            contents.points + points, np.append(contents.widths, widths), contents.balls
        )
        self._solver.add_points(within.T, self.sets()[len(contents.points) :])
        self.add_balls(points[~within.any(axis=0)])  # a point's own ball keeps the LP feasible

    def _within(self, balls: Points, points: Points, widths: Floats) -> Bools:
        return self.problem.distances(balls.coords, points.coords) <= self.reach(widths)
