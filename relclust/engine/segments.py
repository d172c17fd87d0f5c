"""Place the centers of the segments, given the figures of every row.

The rows without their main children, such as customers who never bought, have no mean and no
recency to compare. They are one segment, and the others are clustered without them.
"""

from __future__ import annotations

import math
import time
import warnings
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints, from_arrow, to_arrow
from relclust.base.errors import RelclustError, RelclustWarning
from relclust.engine import scales
from relclust.engine.objectives import OBJECTIVES
from relclust.engine.preparing import prepare
from relclust.options.fit import AUTO, FitOptions
from relclust.options.join import JoinOptions
from relclust.options.segments import SegmentOptions
from relclust.segments.reading import Reading
from relclust.solvers.groups import TIE
from relclust.solvers.means import choosing_k
from relclust.solvers.means.fit import free_points
from relclust.solvers.means.lloyd import Lloyd
from relclust.solvers.means.search import search
from relclust.solvers.means.task import Task
from relclust.solvers.means.trimming import Budget
from relclust.solvers.segments.axes import Axis, fitted_axis
from relclust.solvers.segments.gaps import most_with_gaps
from relclust.solvers.segments.signals import blurred
from relclust.solvers.segments.weighing import SOME_SIGNAL, Measured, Weighed, weigh
from relclust.space.distance import Distance
from relclust.space.summaries import Draw, Weighted

_SAMPLE = 5000  # rows on which figures are weighed and centers sought; all rows then move them
_STARTS = 3  # of the search on that sample
_TOLERANCE, _STEPS = 3e-4, 20  # of the last steps
_APART = 1e6  # spreads, at which the rows without children are put, so that no center serves both
_LEAST_APART = 0.01  # fewer such rows are not worth one of k segments that the user has counted
_LARGEST = 1e100
_MANY = 200  # among so many rows, kinds would show some signal
_PLAIN_K = 4  # segments of rows that show no kinds: enough to part the heavy from the light
_WHY_PLAIN = f"the rows differ little more than by chance, so {_PLAIN_K} is only a handy number"
_TRIMMED, _FENCE = 0.01, 2.5  # z="auto" takes the rows so many times as far as the usual 99%


@dataclass(frozen=True)
class Placed:
    weighed: list[Weighed]
    distance: Distance
    coords: Floats  # of every row
    centers: Floats  # the largest segment first
    nearest: Ints
    distances: Floats
    radius: float | None  # beyond it lie the outliers
    is_apart: Bools  # the rows without their main children, where those are a segment
    k: int
    z: int
    details: dict[str, Any]

    @property
    def is_kept(self) -> Bools:
        return self.distances <= (np.inf if self.radius is None else self.radius * (1 + TIE))


def place_segments(reading: Reading, options: SegmentOptions) -> Placed:
    fit, values, rng = options.fit, reading.values, np.random.default_rng(options.fit.seed)
    _check_values(reading, options.join)
    is_apart = _apart(reading, fit)
    others = np.flatnonzero(~is_apart)
    sample = np.sort(rng.choice(others, min(_SAMPLE, len(others)), replace=False))
    weighed = _weighed(reading, sample, options, rng)
    if is_apart.any() and (j := reading.marker) is not None:
        weighed[j] = _far_off(weighed[j], reading.figures[j].kind == "count")
    coords = _on_axes(weighed, values)
    is_category = np.array([feature.category is not None for feature in reading.features])
    distance = Distance(np.array([w.weight / w.divisor for w in weighed]), is_category)
    z = math.ceil(_TRIMMED * len(values)) if fit.z == AUTO else fit.budget(len(values))
    z = min(z, len(values) - 1)
    k = fit.k if fit.k == AUTO else int(fit.k) - bool(is_apart.any())
    inner = replace(fit, k=k, z=min(z, len(others) - 1), outliers_from=None)
    points, found_k, details = np.asfortranarray(coords[others]), k, {}
    if OBJECTIVES[fit.objective].mean_power is None:
        centers = _real_centers(points, distance, inner)
    else:
        task = _task(coords[sample], distance, inner, len(others), rng)
        if k == AUTO:
            spread = _on_axes(weighed, _blurred(reading, sample, rng))
            has_signal = np.array([w.signal >= SOME_SIGNAL for w in weighed])
            start, details["why_k"] = _chosen_k(task, spread, has_signal)
            found_k = len(start)
        else:
            start = _searched(task, int(k))
        lloyd = Lloyd(_whole(points), distance, task.power, Budget(int(inner.z)))
        centers = lloyd.converge(start, _TOLERANCE, _STEPS).centers
    if is_apart.any():
        centers = np.vstack([centers, _one_center(coords[is_apart], distance, fit)])
    nearest, squares = distance.nearest(coords, centers)
    sizes = np.bincount(nearest[np.argsort(squares)[: len(values) - z]] if z else nearest)
    centers = centers[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
    nearest, squares = distance.nearest(coords, centers)
    distances, k = np.sqrt(squares), int(found_k) + bool(is_apart.any())
    if fit.z == AUTO:
        z = int(np.count_nonzero(distances > _FENCE * np.sort(distances)[-1 - z]))
    has_radius = z or OBJECTIVES[fit.objective].mean_power is None
    radius = float(np.sort(distances)[-1 - z]) if has_radius else None
    return Placed(
        weighed, distance, coords, centers, nearest, distances, radius, is_apart, k, z, details
    )


def _check_values(reading: Reading, options: JoinOptions) -> None:
    for figure, column in zip(reading.figures, reading.values.T, strict=True):
        if np.any(np.abs(column) > _LARGEST):
            raise RelclustError(
                f"{figure.name} has a value beyond {_LARGEST:g}, too large to square. Filter it "
                "out, or divide the column, in query=."
            )
        if options.nulls == "error" and figure.kind == "own" and np.isnan(column).any():
            raise RelclustError(
                f"{figure.name} is NULL, NaN or infinite in {np.isnan(column).sum():,} rows. Fill "
                "them, or leave nulls='error' out."
            )


def _apart(reading: Reading, fit: FitOptions) -> Bools:
    lacking = np.zeros(len(reading.values), bool)
    if (j := reading.marker) is not None:
        column = reading.values[:, j]
        lacking = column == 0 if reading.figures[j].kind == "count" else np.isnan(column)
    has_room = fit.k == AUTO or (fit.k != 1 and lacking.mean() >= _LEAST_APART)
    return lacking & (has_room and not lacking.all())


def _weighed(
    reading: Reading, rows: Ints, options: SegmentOptions, rng: np.random.Generator
) -> list[Weighed]:
    """What the user gave as a scale or a weight replaces what the figures' signals give."""
    features, scale = reading.features, options.join.scale
    measured = [
        Measured(
            "time" if feature.is_time else figure.kind,
            reading.values[rows, j],
            figure.branch,
            figure.column,
            reading.moments[j][:, rows] if j in reading.moments else None,
            figure.is_named,
        )
        for j, (figure, feature) in enumerate(zip(reading.figures, features, strict=True))
    ]
    found = weigh(measured, rng)
    divisors = {} if isinstance(scale, str) else scales.by_feature("scale", scale, features)
    weights = scales.by_feature("weights", options.join.weights or {}, features)
    is_plain = options.is_scale_given and isinstance(scale, str)
    for j, feature in enumerate(features):
        if is_plain or feature.name in divisors:
            values = measured[j].values
            divisor = divisors.get(feature.name) or _plain_divisor(values, str(scale))
            found[j] = Weighed(fitted_axis(values, False), 1 if feature.category else divisor, 1)
        found[j] = replace(found[j], weight=weights.get(feature.name, found[j].weight))
    if not any(w.weight for w in found):
        raise RelclustError("Every feature has the weight 0. Give one a weight above that.")
    return found


def _plain_divisor(values: Floats, scale: str) -> float:
    known = values[~np.isnan(values)]
    if scale == "none" or not len(known):
        return 1.0
    span = np.ptp(np.quantile(known, [0.05, 0.95])) if scale == "robust" else 0
    return float(span or known.std() or 1)


def _far_off(marker: Weighed, is_count: bool) -> Weighed:
    weight = (
        marker.weight or 1 / _APART**0.5
    )  # even a count that is to weigh nothing sets them apart
    far = marker.axis.fill - _APART * marker.divisor
    axis: Axis = replace(marker.axis, zero=far) if is_count else replace(marker.axis, fill=far)
    return replace(marker, axis=axis, weight=weight)


def _on_axes(weighed: list[Weighed], values: Floats) -> Floats:
    return np.array([w.axis.of(column) for w, column in zip(weighed, values.T, strict=True)]).T


def _blurred(reading: Reading, rows: Ints, rng: np.random.Generator) -> Floats:
    """The rows' figures without their steps. A sum takes its steps from the count, and its blur."""
    values, noises = reading.values[rows], dict[object, Floats]()
    for j, figure in enumerate(reading.figures):
        owner = figure.branch if figure.kind in ("count", "sum") else j
        noise = noises.setdefault(owner, rng.standard_normal(len(rows)))
        if figure.kind == "sum":
            counts = np.nan_to_num(reading.moments[j][0, rows])
            values[:, j] *= blurred(counts, noise) / np.maximum(counts, 1)
        elif figure.kind != "category":
            values[:, j] = blurred(values[:, j], noise)
    return values


def _task(
    sample: Floats, distance: Distance, fit: FitOptions, rows: int, rng: np.random.Generator
) -> Task:
    """The problem on a sample of so many rows, with its share of the outliers."""
    budget = Budget(min(len(sample) - 1, math.ceil(int(fit.z) * len(sample) / rows)))
    deadline = time.monotonic() + (fit.time_limit or math.inf)
    power = OBJECTIVES[fit.objective].mean_power or 2
    return Task(_Listed(_whole(sample), distance), choosing_k.MOST_K, power, budget, rng, deadline)


def _searched(task: Task, k: int) -> Floats:
    return search(task.lloyd(task.draw()), k, _STARTS, task.rng, task.deadline)[0].centers


def _chosen_k(task: Task, spread: Floats, has_signal: Bools) -> tuple[Floats, str]:
    """Centers for the sample, and why there are so many."""
    if not has_signal.any() and len(spread) >= _MANY:
        return _searched(task, _PLAIN_K), _WHY_PLAIN
    centers = most_with_gaps(task.lloyd(task.draw()), spread, has_signal, task.rng, task.deadline)
    if len(centers) > 1:
        return centers, f"{len(centers)} is the most segments that all have a gap between them"
    choice = choosing_k.choose_k(task, task.draw())
    return _searched(task, choice.k), choice.reason


@dataclass(frozen=True)
class _Listed:
    """An oracle that has its points in a list."""

    sample: Weighted
    distance: Distance

    @property
    def count(self) -> int:
        return len(self.sample.weights)

    def weighted_sample(self, draw: Draw) -> Weighted:
        return self.sample


def _real_centers(points: Floats, distance: Distance, fit: FitOptions) -> Floats:
    """Run k-center on the points as a join of one table. A radius depends on every one of them."""
    names = [f"c{j}" for j in range(points.shape[1])]
    options = JoinOptions(
        {"points": to_arrow(dict(zip(names, points.T, strict=True)))},
        "FROM points",
        features=names,
        categories=list(compress(names, distance.is_category)),
        weights=dict(zip(names, distance.weights.tolist(), strict=True)),
        scale="none",
    )
    with (
        warnings.catch_warnings(action="ignore", category=RelclustWarning),
        closing(prepare(options)) as prepared,
        prepared.shards.in_use(),
    ):
        answer = OBJECTIVES[fit.objective].fit(prepared, fit, None, None)
        rows = prepared.results(answer.solution.centers.ids)
    return np.column_stack([from_arrow(column, np.float64) for column in rows.columns])


def _one_center(points: Floats, distance: Distance, fit: FitOptions) -> Floats:
    objective = OBJECTIVES[fit.objective]
    lloyd = Lloyd(_whole(points), distance, objective.mean_power or 2, Budget())
    center = lloyd.moved(lloyd.assess(points[:1]))
    if objective.mean_power == 1:
        center = lloyd.converge(points.mean(axis=0)[None], _TOLERANCE, _STEPS).centers
    nearest = distance.squares(points, center[0]).argmin()
    return points[nearest][None] if objective.centers_are_results else center


def _whole(points: Floats) -> Weighted:
    return Weighted(free_points(points, 0, 0), np.ones(len(points)), is_whole=True)
