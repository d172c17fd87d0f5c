"""The objectives, by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pyarrow as pa

from relclust.engine import center, means
from relclust.engine.answer import Answer, Progress
from relclust.engine.prepared import Prepared
from relclust.engine.remaining import Remaining
from relclust.options.fit import FitOptions
from relclust.options.join import JoinOptions
from relclust.solvers.means.fit import fit as by_lloyd
from relclust.solvers.means.task import Solver


@dataclass(frozen=True)
class Objective:
    """What a fit minimises, how it runs, and what its answer is like.

    The last two fields are independent, and are all that the rest of the code asks of an objective.
    """

    minimises: str  # in words, for the summary
    fit: Callable[[Prepared, FitOptions, Progress, Remaining | None], Answer]
    sweep: Callable[[Prepared, list[FitOptions], Progress], pa.Table]
    centers_are_results: bool  # else they are any points, and have no labels
    mean_power: int | None  # the cost is the mean distance to this power; None: it is the radius

    def check(self, name: str, options: JoinOptions) -> None:
        """Refuse row weights where the cost is a radius, which no weight can change."""
        if self.mean_power is None:
            options.refuse_row_weights(f"objective={name!r}", "Use 'means' or 'median'.")


def _mean(minimises: str, power: int, solver: Solver, centers_are_results: bool) -> Objective:
    fit, sweep = partial(means.fit, solver, power), partial(means.sweep, solver, power)
    return Objective(minimises, fit, sweep, centers_are_results, power)


OBJECTIVES = {
    "center": Objective(
        "the largest distance", center.fit, center.sweep, centers_are_results=True, mean_power=None
    ),
    "means": _mean("the mean squared distance", 2, by_lloyd, centers_are_results=False),
    "median": _mean("the mean distance", 1, by_lloyd, centers_are_results=False),
}
