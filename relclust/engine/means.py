"""Run an objective that is a mean over the results, such as k-means, on a prepared join.

The solver only places the centers. Choosing k, listing the outliers, and measuring the cost and the
sizes happen here, in the same way for every solver.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from relclust.base.arrays import as_column, count_column
from relclust.base.errors import RelclustError
from relclust.engine.answer import Answer, Progress
from relclust.engine.outlier_sources import find_sources
from relclust.engine.prepared import Prepared
from relclust.engine.remaining import Remaining
from relclust.options.fit import AUTO, FitOptions
from relclust.solvers.center.measure import measure
from relclust.solvers.center.problem import Problem, Solution
from relclust.solvers.groups import count_beyond
from relclust.solvers.means import choosing_k
from relclust.solvers.means.measure import (
    Assigned,
    Estimate,
    Outliers,
    anchors_among,
    estimate,
    groups_of,
)
from relclust.solvers.means.task import Placement, Solver, Task
from relclust.solvers.means.traits import contrast
from relclust.solvers.means.trimming import Budget
from relclust.space.distance import check_resolution
from relclust.space.features import place_axes
from relclust.space.oracle import Points
from relclust.space.summaries import Focus, Weighted

_SURPRISE = 1.1  # a cost this many times what the solver saw shows that its sample missed something
_MOST_REFITS = 4  # each finds the wild values that those of the one before had hidden


@dataclass(frozen=True)
class Measurement:
    """Some centers with their outliers, and their cost on a fresh sample."""

    solution: Solution
    outliers: Outliers
    assigned: Assigned
    cost: float  # in the user's units
    cost_error: float

    @property
    def radius(self) -> float | None:
        return self.outliers.radius


def fit(
    solver: Solver,
    power: int,
    prepared: Prepared,
    options: FitOptions,
    progress: Progress = None,
    rest: Remaining | None = None,
) -> Answer:
    """Centers with a small mean of the distances to this power.

    Given `rest`, its removed sets are the outliers, and the solver chooses no others.
    """
    task, found = _fit(solver, power, prepared, options, rest)
    solution, tally = found.solution, prepared.tally(found.solution.removed)
    groups = groups_of(found.assigned, found.outliers)
    traits = contrast(found.assigned, prepared.distance, solution.centers.coords, found.radius)
    return Answer(task.k, solution, None, found.cost, found.cost_error, groups, tally, traits)


def sweep(
    solver: Solver, power: int, prepared: Prepared, grid: list[FitOptions], progress: Progress
) -> pa.Table:
    """A table with the figures of one separate fit for each k and z of the grid."""
    by_budget = {(int(options.k), options.budget(prepared.count)): options for options in grid}
    rows = []
    for _, options in sorted(by_budget.items()):
        task, found = _fit(solver, power, prepared, options)
        sample, nearest = found.assigned.sample, found.assigned.nearest
        kept, spots = found.assigned.within(found.radius), choosing_k.silhouette_spots(task.rng)
        score = choosing_k.silhouette(sample, prepared.distance, nearest, kept, spots)
        radius = None if found.radius is None else found.radius * prepared.unit
        rows.append((radius, 0.0, found.solution.exact, found.cost, found.cost_error, score))
    columns = [count_column(list(column)) for column in zip(*sorted(by_budget), strict=True)]
    for values in zip(*rows, strict=True):
        figures = np.array([math.nan if value is None else value for value in values])
        columns.append(as_column(figures, np.isnan(figures)))
    names = ["k", "z", "radius", "lower_bound", "exact", "cost", "cost_error", "silhouette"]
    return pa.Table.from_arrays(columns, names)


def measured(
    prepared: Prepared, task: Task, centers: Points, removed: tuple[int, ...]
) -> Measurement:
    """Find the result outliers of these centers, and measure their cost on a fresh sample."""
    count, z = prepared.tally(removed)[1], 0 if task.budget.by_sets else task.budget.z
    solution, outliers = Solution(centers, removed), Outliers()
    if z and count <= task.sample_size:
        solution = _farthest_listed(task.draw(), prepared, centers, z)
    elif z:
        solution = measure(Problem(prepared, len(centers), z, False, task.rng), centers)
    if solution.dropped:
        outliers = Outliers(solution.dropped, solution.radius, _beyond(prepared, solution))
    weight = prepared.weight_left(removed) if prepared.options.row_weights else count
    found = estimate(task, centers.coords, removed, count, weight, outliers)
    solution = replace(solution, exact=found.assigned.sample.is_whole)
    return Measurement(solution, outliers, found.assigned, *_in_own_units(found, task, prepared))


def _fit(
    solver: Solver,
    power: int,
    prepared: Prepared,
    options: FitOptions,
    rest: Remaining | None = None,
) -> tuple[Task, Measurement]:
    sources = find_sources(prepared.query, options.outliers_from)
    prepared.choose(sources)
    z = options.budget(prepared.count)
    if z and not sources:
        prepared.options.refuse_row_weights(
            "Leaving out z results", "Name tables in outliers_from, to leave out z of their rows."
        )
    budget = Budget(z if sources else min(z, prepared.count - 1), bool(sources))
    deadline = time.monotonic() + (options.time_limit or math.inf)
    k = choosing_k.MOST_K if options.k == AUTO else int(options.k)
    budget = budget if rest is None else Budget(0, False)
    rng, places = np.random.default_rng(options.seed), place_axes(prepared.features)
    task = Task(rest or prepared, k, power, budget, rng, deadline, places)
    sample, details = task.draw(), {}
    if options.k == AUTO:
        choice = choosing_k.choose_k(task, sample)
        task, details = replace(task, k=choice.k), {"why_k": choice.reason}
    found = _solved(solver, task, sample, prepared, () if rest is None else rest.removed)
    return task, replace(found, solution=replace(found.solution, details=details))


def _solved(
    solver: Solver, task: Task, sample: Weighted, prepared: Prepared, gone: tuple[int, ...]
) -> Measurement:
    """Run the solver and measure its centers. `gone` are the sets that its oracle does not show.

    The first sample favours the results far from the middle of the join, so the wildest values can
    hide lesser ones. The measurement finds those. The solver then runs again, on a sample that
    favours the results far from its centers.
    """

    def measure_on_join(placed: Placement) -> Measurement:
        return measured(
            prepared, replace(task, oracle=prepared), placed.centers, gone or placed.removed
        )

    def solve(sample: Weighted) -> tuple[float, Measurement]:
        placed = solver(task, sample, lambda choice: measure_on_join(choice).cost)
        return math.prod([placed.cost, *[prepared.unit] * task.power]), measure_on_join(placed)

    expected, best = solve(sample)
    for _ in range(0 if sample.is_whole else _MOST_REFITS):
        if best.cost <= expected * _SURPRISE or time.monotonic() > task.deadline:
            break
        anchors = anchors_among(best.solution.centers.coords, prepared.distance)
        expected, other = solve(task.draw(focus=Focus(anchors, task.power)))
        if other.cost * _SURPRISE > best.cost:  # to choose by a smaller gain would bias the cost
            break
        best = other
    return best


def _farthest_listed(whole: Weighted, prepared: Prepared, centers: Points, z: int) -> Solution:
    """The z farthest results of a join that is listed. One that lies on a center is no outlier."""
    squares = Assigned.of(whole, prepared.count, prepared.distance, centers.coords).squares
    order = np.argsort(-squares, kind="stable")[: z + 1]
    dropped = min(z, int(np.count_nonzero(squares)))
    return Solution(centers, (), math.sqrt(squares[order[dropped]]), whole.points[order], dropped)


def _beyond(prepared: Prepared, solution: Solution) -> int | None:
    """How many results lie beyond the radius, or None where they were not all listed."""
    if not solution.exact or solution.farthest is None:
        return None
    return count_beyond(solution.farthest, solution.centers, solution.radius, prepared.distance)


def _in_own_units(found: Estimate, task: Task, prepared: Prepared) -> tuple[float, float]:
    check_resolution(found.cost ** (1 / task.power), prepared.unit)
    cost, error = (math.prod([x, *[prepared.unit] * task.power]) for x in (found.cost, found.error))
    if not math.isfinite(cost):
        raise RelclustError("The cost is beyond what a double holds. Scale the features down.")
    return cost, error
