"""Fetch the rows that an answer names, and put it in the user's units."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, Ints, as_column, count_column
from relclust.base.errors import warn
from relclust.base.quoting import free_name
from relclust.distributed.protocol import call
from relclust.engine.answer import Answer, Tally
from relclust.engine.objectives import OBJECTIVES
from relclust.engine.prepared import Prepared
from relclust.engine.shard import Shard
from relclust.options.declaring import to_save
from relclust.options.fit import FitOptions
from relclust.results.fitted import Fitted, Origin
from relclust.results.identity import identify
from relclust.results.model import Model
from relclust.results.traits import in_words
from relclust.results.typed import in_own_type, size_column
from relclust.solvers.groups import Groups
from relclust.space.features import Feature, by_column, shown_coords, shown_features, translated

_FEW_WITNESSES = 64  # so few are looked up along with the rows that are shown


def assemble(prepared: Prepared, options: FitOptions, answer: Answer) -> Fitted:
    solution, groups, proof = answer.solution, answer.groups, answer.proof
    objective = OBJECTIVES[options.objective]
    centers, are_results = solution.centers, objective.centers_are_results
    dropped = centers[:0] if solution.farthest is None else solution.farthest[: solution.dropped]
    real = centers if are_results else centers[:0]
    shown = np.vstack([real.ids, groups.examples.ids, dropped.ids])
    witnesses = [proof.witnesses.ids] if proof and len(proof.witnesses) <= _FEW_WITNESSES else []
    rows = prepared.results(np.vstack([shown, *witnesses]), signed=are_results)[: len(shown)]
    first_dropped = len(rows) - len(dropped)
    removed, listed, conditions = _removals(prepared, answer.tally)
    model = _model(prepared, centers.coords, conditions)
    distances = np.sqrt(prepared.distance.nearest(dropped.coords, centers.coords)[1])
    results_removed = prepared.count - answer.tally[1] + solution.dropped
    if prepared.sources and 2 * results_removed > prepared.count:
        warn(
            f"The removals take {results_removed / prepared.count:.0%} of the join's results, more "
            "than half. Lower z, or name tables in outliers_from whose rows have fewer "
            "results each."
        )
    if proof is not None:
        coords = translated(proof.witnesses.coords, prepared.features, model.features)
        proof = replace(proof, witnesses=replace(proof.witnesses, coords=coords))
    likely = solution.likely_bound * prepared.unit
    has_radius = objective.mean_power is None or solution.dropped
    plain = [feature for feature in prepared.features if feature.place is None]
    return Fitted(
        centers=_numbered(
            rows[: len(real)] if are_results else _points(prepared.features, centers.coords),
            np.arange(len(centers)),
        ),
        radius=solution.radius * prepared.unit if has_radius else None,
        lower_bound=min(proof.radius, solution.radius) * prepared.unit if proof else 0.0,
        exact=solution.exact,
        confidence=solution.confidence,
        outliers=with_distance(rows[first_dropped:], distances * prepared.unit),
        removed=removed,
        count=prepared.count,
        scale=prepared.scale,
        method=options.method,
        k=answer.k,
        z=options.budget(prepared.count),
        outliers_used=len(solution.removed) + solution.dropped,
        results_removed=results_removed,
        missing=prepared.missing,
        proof=proof,
        model=model,
        origin=Origin(
            prepared.options.query,
            to_save(prepared.options) | {"features": tuple(by_column(plain))},
            prepared.sources,
            real.ids,
            solution.removed,
            len(prepared.shards),
            {r.alias: r.columns for r in prepared.query.relations if r.alias in removed},
            prepared.query.merged,
        ),
        details=solution.details
        | ({"likely_lower_bound": likely} if likely else {})
        | _files(prepared),
        objective=options.objective,
        cost=answer.cost,
        cost_error=answer.cost_error,
        sizes=_sizes(groups),
        examples=_numbered(rows[len(real) : first_dropped], groups.example_clusters),
        traits=in_words(prepared.features, centers.coords, answer.contrast)
        if answer.contrast
        else None,
        unused=copy.deepcopy(prepared.unused),
        _identity=identify(prepared, solution, proof, listed),
    )


def with_distance(rows: pa.Table, distances: Floats) -> pa.Table:
    """Rounding must not upset the order of distances that are farthest first."""
    column = as_column(np.minimum.accumulate(distances))
    return rows.append_column(free_name("center_distance", rows.column_names), column)


def _model(prepared: Prepared, centers: Floats, conditions: list[str]) -> Model:
    query = prepared.query
    features = tuple(map(_with_fewer_levels, prepared.features, centers.T))
    return Model(
        features,
        prepared.distance,
        translated(centers, prepared.features, features),
        prepared.options.nulls,
        query.prefix,
        query.select,
        query.body,
        {output.name: output.type for output in query.outputs},
        tuple(conditions) if prepared.sources else None,
    )


def _with_fewer_levels(feature: Feature, centers: Floats) -> Feature:
    """A category's other values are all 1 from every center, so a model needs none of them."""
    if feature.category is None:
        return feature
    used = np.unique(centers if feature.fill is None else np.append(centers, feature.fill))
    category = replace(
        feature.category, levels=tuple(feature.category.levels[int(n)] for n in used)
    )
    fill = None if feature.fill is None else float(np.searchsorted(used, feature.fill))
    return replace(feature, category=category, fill=fill)


def _files(prepared: Prepared) -> dict[str, Any]:
    """How the files were written, so that `relclust predict` reads new ones alike."""
    forms = prepared.ask(call(Shard.file_forms))
    return {"file_forms": forms} if forms else {}


def _points(features: tuple[Feature, ...], coords: Floats) -> pa.Table:
    shown, coords = shown_features(features), shown_coords(features, coords)
    columns = [in_own_type(*pair) for pair in zip(shown, coords.T, strict=True)]
    return pa.Table.from_arrays(columns, [feature.name for feature in shown])


def _numbered(rows: pa.Table, clusters: Ints) -> pa.Table:
    name = free_name("cluster_id", rows.column_names)
    return rows.add_column(0, name, as_column(clusters.astype(np.int32)))


def _sizes(groups: Groups) -> pa.Table:
    total = sum(groups.sizes)
    shares = np.array([size / total for size in groups.sizes])
    columns = [size_column(groups.sizes), as_column(groups.size_errors), as_column(shares)]
    table = pa.Table.from_arrays(columns, ["size", "size_error", "share"])
    return _numbered(table, np.arange(len(table)))


def _removals(
    prepared: Prepared, counted: Tally
) -> tuple[dict[str, pa.Table], dict[int, Ints], list[str]]:
    """The removed rows by alias, their ids, and SQL that tells them."""
    if not prepared.sources:
        return {}, {}, []
    tallies = counted[0]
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
    return removed, listed, conditions


def _ids(tally: dict[int, int]) -> Ints:
    return np.array(sorted(tally), np.int64)
