"""Put the placed segments in the user's units."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, Ints, as_column, to_arrow
from relclust.base.quoting import free_name, quote
from relclust.engine.objectives import OBJECTIVES
from relclust.engine.segments import Placed
from relclust.options.segments import SegmentOptions
from relclust.results.assembling import with_distance
from relclust.results.fitted import Fitted, Origin
from relclust.results.segments import traits
from relclust.results.segments.model import SegmentModel
from relclust.results.typed import in_own_type
from relclust.segments.reading import Reading
from relclust.space.features import Feature

_EXAMPLES = 3


def assemble_segments(reading: Reading, placed: Placed, options: SegmentOptions) -> Fitted:
    fit, features, is_kept = options.fit, reading.features, placed.is_kept
    objective, k = OBJECTIVES[fit.objective], len(placed.centers)
    members = [np.flatnonzero(is_kept & (placed.nearest == c)) for c in range(k)]
    examples = [_least(placed.distances, rows, _EXAMPLES) for rows in members]
    middle = np.median if objective.mean_power == 1 else np.mean
    typical = np.array([_typical(reading.values[rows], features, middle) for rows in members])
    if objective.centers_are_results:
        typical = reading.values[[rows[0] for rows in examples]]
    overall = _typical(reading.values[is_kept], features, middle)
    apart, sizes = traits.deviations(reading, placed), np.array(list(map(len, members)))
    far = _least(-placed.distances, np.flatnonzero(~is_kept), placed.z)
    centers = [own_column(feature, own) for feature, own in zip(features, typical.T, strict=True)]
    shown, main = np.concatenate(examples), reading.main_branch
    details = {
        "table": reading.subject.name,
        "alias": reading.subject.alias,
        "without": main.name if main and placed.is_apart.any() else None,
        "latest": reading.latest,
        "weights": [w.weight for w in placed.weighed],
        "typical": _as_json(np.vstack([typical, overall])),
        "deviations": apart.tolist(),
        "agreeing": [  # the share of the rows that have the typical value, for a category
            np.mean(reading.values[rows] == own, axis=0).tolist()
            for rows, own in zip(
                [*members, np.flatnonzero(is_kept)], [*typical, overall], strict=True
            )
        ],
    }
    return Fitted(
        centers=_numbered(pa.table(centers, [f.name for f in features]), np.arange(k)),
        radius=placed.radius,
        lower_bound=0.0,
        exact=True,
        confidence=1.0,
        outliers=with_distance(reading.rows.take(as_column(far)), placed.distances[far]),
        removed={},
        count=len(is_kept),
        scale={f.name: w.divisor for f, w in zip(features, placed.weighed, strict=True)},
        method=fit.method,
        k=placed.k,
        z=placed.z,
        outliers_used=len(far),
        results_removed=len(far),
        missing=_missing(reading),
        proof=None,
        model=_model(reading, placed),
        origin=Origin(reading.sql, _reading(options), (), np.empty(0, np.int64), (), 1, {}),
        details=placed.details | details,
        objective=fit.objective,
        cost=cost_of(placed.distances[is_kept], fit.objective),
        sizes=_numbered(
            to_arrow({"size": sizes, "size_error": np.zeros(k), "share": sizes / sizes.sum()}),
            np.arange(k),
        ),
        examples=_numbered(reading.rows.take(as_column(shown)), placed.nearest[shown]),
        traits=traits.in_words(reading, placed, typical, apart),
        unused={},
    )


def cost_of(distances: Floats, objective: str) -> float:
    power = OBJECTIVES[objective].mean_power
    return float(distances.max(initial=0.0) if power is None else np.mean(distances**power))


def own_column(feature: Feature, values: Floats) -> pa.ChunkedArray:
    """The values in the feature's own units, with NULL for NaN."""
    rows = as_column(np.arange(len(values)), np.isnan(values))
    return pa.table([in_own_type(feature, np.nan_to_num(values))], ["v"]).take(rows)[0]


def _model(reading: Reading, placed: Placed) -> SegmentModel:
    return SegmentModel(
        features=reading.features,
        distance=placed.distance,
        centers=placed.centers,
        nulls="mean",
        prefix="",
        select=", ".join(map(quote, reading.outputs)),
        body=f"FROM (\n{reading.sql}\n)",
        outputs=reading.outputs,
        removed=None,
        axes=tuple(w.axis for w in placed.weighed),
    )


def _reading(options: SegmentOptions) -> dict[str, Any]:
    return {"csv": options.join.csv} if options.join.csv else {}


def _typical(values: Floats, features: tuple[Feature, ...], middle: Any) -> list[float]:
    """Of each figure, the middle of the values that there are, or a category's most common one."""
    found = []
    for feature, column in zip(features, values.T, strict=True):
        known = column[~np.isnan(column)]
        if feature.category and len(known):
            found.append(float(np.bincount(known.astype(int) + 1).argmax() - 1))
        else:
            found.append(float(middle(known)) if len(known) else np.nan)
    return found


def _missing(reading: Reading) -> dict[str, int]:
    own = [figure.kind == "own" for figure in reading.figures]
    rows = int(np.isnan(reading.values[:, own]).any(axis=1).sum())
    return {reading.subject.name: rows} if rows else {}


def _least(scores: Floats, rows: Ints, most: int) -> Ints:
    if len(rows) > most:
        rows = rows[scores[rows] <= np.partition(scores[rows], most - 1)[most - 1]]
    return rows[np.argsort(scores[rows], kind="stable")[:most]]


def _numbered(rows: pa.Table, clusters: Ints) -> pa.Table:
    name = free_name("cluster_id", rows.column_names)
    return rows.add_column(0, name, as_column(clusters.astype(np.int32)))


def _as_json(values: Floats) -> list[list[float | None]]:
    return [[None if np.isnan(value) else value for value in row] for row in values.tolist()]
