"""Run k-means or k-median on a prepared join."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, as_column, count_column
from relclust.base.errors import RelclustError
from relclust.engine.answer import Answer, Progress
from relclust.engine.outlier_sources import find_sources
from relclust.engine.prepared import Prepared
from relclust.engine.remaining import Remaining
from relclust.options.fit import AUTO, FitOptions
from relclust.solvers.center.measure import measure
from relclust.solvers.center.problem import Problem, Solution
from relclust.solvers.means import choosing_k
from relclust.solvers.means.fit import Task
from relclust.solvers.means.fit import fit as fit_centers
from relclust.solvers.means.measure import Assigned, cost_of, groups_of
from relclust.solvers.means.traits import contrast
from relclust.solvers.means.trimming import Budget
from relclust.space.distance import check_resolution
from relclust.space.oracle import Points


@dataclass(frozen=True)
class Measurement:
    solution: Solution
    assigned: Assigned
    cost: float  # in the user's units
    cost_error: float

    @property
    def radius(self) -> float | None:
        return self.solution.radius if self.solution.dropped else None


def fit(
    power: int,
    prepared: Prepared,
    options: FitOptions,
    progress: Progress = None,
    rest: Remaining | None = None,
) -> Answer:
    """Centers with a small mean of the distances to this power. `rest` settles the outliers."""
    task, found = _fit(power, prepared, options, rest)
    solution, tally = found.solution, prepared.tally(found.solution.removed)
    groups = groups_of(found.assigned, tally[1] - solution.dropped, found.radius)
    traits = contrast(found.assigned, prepared.distance, solution.centers.coords, found.radius)
    return Answer(task.k, solution, None, found.cost, found.cost_error, groups, tally, traits)


def sweep(power: int, prepared: Prepared, grid: list[FitOptions], progress: Progress) -> pa.Table:
    """Each row is what a fit with its options gives."""
    by_budget = {(int(options.k), options.budget(prepared.count)): options for options in grid}
    rows = []
    for _, options in sorted(by_budget.items()):
        task, found = _fit(power, prepared, options)
        sample, nearest = found.assigned.sample, found.assigned.nearest
        kept, spots = found.assigned.within(found.radius), choosing_k.compared(task.rng)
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
    prepared: Prepared, task: Task, centers: Floats, removed: tuple[int, ...]
) -> Measurement:
    """The outliers of these centers, and their cost on a fresh sample."""
    assigned = Assigned.of(task.draw(removed), prepared.distance, centers)
    ids = np.full((len(centers), len(prepared.query.relations)), -1)
    points = Points(centers, ids, np.full((len(centers), len(prepared.sources)), -1))
    z, solution = 0 if task.budget.by_sets else task.budget.z, Solution(points, removed)
    if z and assigned.sample.is_whole:
        solution = _farthest_listed(assigned, points, z)
    elif z:
        solution = measure(Problem(prepared, len(centers), z, False, task.rng), points)
    radius = solution.radius if solution.dropped and solution.exact else None
    figures = cost_of(assigned, task.power, prepared.count, solution.dropped, radius)
    check_resolution(figures[0] ** (1 / task.power), prepared.unit)
    cost, error = (math.prod([figure, *[prepared.unit] * task.power]) for figure in figures)
    if not math.isfinite(cost):
        raise RelclustError("The cost is beyond what a double holds. Scale the features down.")
    return Measurement(replace(solution, exact=assigned.sample.is_whole), assigned, cost, error)


def _fit(
    power: int, prepared: Prepared, options: FitOptions, rest: Remaining | None = None
) -> tuple[Task, Measurement]:
    sources = find_sources(prepared.query, options.outliers_from)
    prepared.choose(sources)
    z = options.budget(prepared.count)
    budget = Budget(z if sources else min(z, prepared.count - 1), bool(sources))
    deadline = time.monotonic() + (options.time_limit or math.inf)
    k = choosing_k.MOST_K if options.k == AUTO else int(options.k)
    budget = budget if rest is None else Budget(0, False)
    task = Task(rest or prepared, k, power, budget, np.random.default_rng(options.seed), deadline)
    sample, details = task.draw(), {}
    if options.k == AUTO:
        choice = choosing_k.choose_k(task, sample)
        task, details = replace(task, k=choice.k), {"why_k": choice.reason}
    best = fit_centers(task, sample, lambda centers: measured(prepared, task, centers, ()).cost)
    if rest is not None:
        task = replace(task, oracle=prepared, budget=Budget(len(rest.removed), True))
        best = best[0], rest.removed
    found = measured(prepared, task, *best)
    return task, replace(found, solution=replace(found.solution, details=details))


def _farthest_listed(assigned: Assigned, centers: Points, z: int) -> Solution:
    order = np.argsort(-assigned.squares, kind="stable")[: z + 1]
    dropped = min(z, int(np.count_nonzero(assigned.squares)))
    radius = math.sqrt(assigned.squares[order[dropped]])
    return Solution(centers, (), radius, assigned.sample.points[order], dropped)
