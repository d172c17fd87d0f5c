"""What a fit found, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, Ints, as_column, count_column
from relclust.base.errors import warn
from relclust.base.quoting import free_name
from relclust.engine.outlier_sources import Source
from relclust.engine.prepared import Prepared
from relclust.options.fit import FitOptions
from relclust.results.identity import Identity, identify
from relclust.results.model import Model
from relclust.solvers.center.certified.proof import Proof
from relclust.solvers.center.problem import Solution

_READING = ("features", "csv", "max_bag_rows", "max_memory")


@dataclass(frozen=True)
class Origin:
    """Where the answer lies in the database, and how the database was read."""

    query: str
    reading: dict[str, Any]  # the options of the Join that say what is read
    sources: tuple[Source, ...]
    center_ids: Ints
    removed_sets: tuple[int, ...]
    shards: int
    columns: dict[str, dict[str, str]]  # the types in each table of `removed`


@dataclass(eq=False, repr=False)
class Fitted:
    centers: pa.Table
    radius: float
    lower_bound: float
    exact: bool
    confidence: float
    outliers: pa.Table
    removed: dict[str, pa.Table]
    count: int
    scale: dict[str, float]
    method: str
    k: int
    z: int
    outliers_used: int  # results, rows or values
    results_removed: int
    missing: dict[str, int]  # by table: rows with a missing feature, which were dropped or filled
    proof: Proof | None
    model: Model
    origin: Origin
    details: dict[str, Any] = field(default_factory=dict)
    _identity: Identity | None = None  # a file may lack it

    @property
    def features(self) -> list[str]:
        return [feature.name for feature in self.model.features]

    @property
    def _drift(self) -> float:
        return self._identity.drift if self._identity else 0.0

    @property
    def _reach(self) -> float:
        """The radius, plus room for a subquery's sums to vary."""
        return self.radius + 2 * self._drift


def assemble(
    prepared: Prepared, options: FitOptions, solution: Solution, proof: Proof | None
) -> Fitted:
    """Fetch the rows that a solution names."""
    query, centers = prepared.query, solution.centers
    dropped = centers[:0] if solution.farthest is None else solution.farthest[: solution.dropped]
    rows = prepared.results((centers + dropped).ids)
    removed, listed, conditions, kept = _removals(prepared, solution.removed)
    model = Model(
        *(prepared.features, prepared.distance, centers.coords, prepared.options.nulls),
        *(query.prefix, query.select, query.body, {o.name: o.type for o in query.outputs}),
        tuple(conditions) if prepared.sources else None,
    )
    numbers = as_column(np.arange(len(centers), dtype=np.int32))
    results_removed = prepared.count - kept + solution.dropped
    if prepared.sources and 2 * results_removed > prepared.count:
        warn(
            f"The removals take {results_removed / prepared.count:.0%} of the join's results, more "
            "than half. Lower z, or name tables in outliers_from whose rows have fewer "
            "results each."
        )
    likely = solution.likely_bound * prepared.unit
    reading = {name: getattr(prepared.options, name) for name in _READING}
    reading["features"] = tuple(dict.fromkeys(feature.column for feature in prepared.features))
    return Fitted(
        centers=rows[: len(centers)].add_column(0, free_name("cluster_id", model.outputs), numbers),
        radius=solution.radius * prepared.unit,
        lower_bound=min(proof.radius, solution.radius) * prepared.unit if proof else 0.0,
        exact=solution.exact,
        confidence=solution.confidence,
        outliers=with_distance(rows[len(centers) :], model.nearest(dropped.coords)[1]),
        removed=removed,
        count=prepared.count,
        scale=prepared.scale,
        method=options.method,
        k=options.k,
        z=options.budget(prepared.count),
        outliers_used=len(solution.removed) + solution.dropped,
        results_removed=results_removed,
        missing=prepared.missing,
        proof=proof,
        model=model,
        origin=Origin(
            prepared.options.query,
            reading,
            prepared.sources,
            centers.ids,
            solution.removed,
            len(prepared.shards),
            {r.alias: r.columns for r in query.relations if r.alias in removed},
        ),
        details=solution.details | ({"likely_lower_bound": likely} if likely else {}),
        _identity=identify(prepared, solution, proof, listed),
    )


def with_distance(rows: pa.Table, distances: Floats) -> pa.Table:
    """Rounding must not upset the order of distances that are farthest first."""
    column = as_column(np.minimum.accumulate(distances))
    return rows.append_column(free_name("center_distance", rows.column_names), column)


def _removals(
    prepared: Prepared, sets: tuple[int, ...]
) -> tuple[dict[str, pa.Table], dict[int, Ints], list[str], int]:
    """The removed rows by alias, their ids, SQL that tells them, and how many results are left."""
    if not prepared.sources:
        return {}, {}, [], prepared.count
    tallies, kept = prepared.tally(sets)
    removed, listed, conditions = {}, {}, []
    for relation in dict.fromkeys(source.relation for source in prepared.sources):
        ours = [
            (s, t) for s, t in zip(prepared.sources, tallies, strict=True) if s.relation == relation
        ]
        for source, tally in ours:
            rows, matching = prepared.source_rows(relation, _ids(tally), source.column)
            conditions += matching
        counts = {row: count for _, tally in ours for row, count in tally.items()}
        listed[relation] = _ids(counts)
        if len(ours) > 1:
            rows = prepared.source_rows(relation, _ids(counts), None)[0]
        column = count_column([counts[row] for row in sorted(counts)])
        name = free_name("results_removed", rows.column_names)
        removed[prepared.query.relations[relation].alias] = rows.append_column(name, column)
    return removed, listed, conditions, kept


def _ids(tally: dict[int, int]) -> Ints:
    return np.array(sorted(tally), np.int64)
