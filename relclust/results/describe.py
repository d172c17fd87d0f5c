"""What each cluster holds, and what makes each outlier far."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, Ints, as_column
from relclust.base.quoting import free_name
from relclust.engine.prepared import Prepared
from relclust.results.checked import Checked
from relclust.results.fitted import Fitted
from relclust.results.model import Model
from relclust.results.new_rows import coordinates
from relclust.results.typed import size_column
from relclust.solvers.center.cluster_extent import profile
from relclust.solvers.groups import TIE
from relclust.space.features import place_axes, translated
from relclust.space.oracle import SOURCES
from relclust.views.terminal import table_text

_SHOWN = 500  # sampled results for each cluster
_LEVELS = 1000  # of a category with more, only the values of the centers are told apart
_TELLING = 0.1  # the share of a squared distance from which a feature is named


@dataclass(frozen=True, repr=False)
class Description:
    clusters: pa.Table
    outliers: pa.Table
    samples: list[Floats]  # coordinates, for each cluster
    far: Floats  # of the outliers; for a removed row, of its farthest result
    _model: Model  # in whose coordinates those are

    def __repr__(self) -> str:
        parts = [f"Clusters\n{table_text(self.clusters)}"]
        if len(self.outliers):
            parts.append(f"What makes each outlier far\n{table_text(self.outliers)}")
        return "\n\n".join(parts)


def describe(fitted: Fitted, prepared: Prepared, checked: Checked) -> Description:
    problem, centers, removed = checked.problem, checked.centers, checked.place.removed_sets
    model = replace(fitted.model, features=prepared.features, centers=centers.coords)
    reach = fitted._reach / prepared.unit * (1 + TIE)
    profiles = [profile(problem, centers, c, removed, reach) for c in range(len(centers))]
    guessed = [c for c, found in enumerate(profiles) if found.error]
    if len(guessed) == 1 and (problem.by_sets or not problem.z):  # it has all the other results
        (c,), kept = guessed, fitted.count - fitted.results_removed
        size = kept - sum(found.size for found in profiles) + profiles[c].size
        profiles[c] = replace(profiles[c], size=size, error=0.0)
    for c, known in enumerate(fitted.sizes.to_pylist() if fitted.sizes else ()):
        if prepared.options.row_weights:  # a search counts each result once
            profiles[c] = replace(profiles[c], size=known["size"], error=known["size_error"])
        elif known["size_error"] < profiles[c].error:
            profiles[c] = replace(profiles[c], size=int(known["size"]), error=known["size_error"])
    columns = {
        "cluster_id": as_column(np.arange(len(centers), dtype=np.int32)),
        "size": size_column([p.size for p in profiles]),
        "size_error": as_column(np.array([p.error for p in profiles])),
        "radius": as_column(np.array([p.radius * prepared.unit for p in profiles])),
        "ranges_exact": as_column(np.array([p.complete for p in profiles])),
    }
    for j, feature in enumerate(prepared.features):
        if feature.category or feature.place:
            continue
        for end, values in (
            ("min", [p.low[j] for p in profiles]),
            ("max", [p.high[j] for p in profiles]),
        ):
            columns[free_name(f"{feature.name}_{end}", columns)] = feature.in_own_units(
                np.array(values)
            )
    if fitted.origin.sources:
        far, sources, rows = _farthest_of_removed(prepared, checked)
    else:
        far = _outliers(fitted, prepared)
        sources, rows = ["result"] * len(far), np.arange(len(far))
    samples = [p.sample.coords[:_SHOWN] for p in profiles]
    return Description(pa.table(columns), _reasons(model, far, sources, rows), samples, far, model)


def _outliers(fitted: Fitted, prepared: Prepared) -> Floats:
    """The coordinates of the result outliers."""
    features = list(prepared.features)
    for j, feature in enumerate(features):
        if feature.category and len(feature.category.levels) > _LEVELS:
            features[j] = fitted.model.features[j]
    return translated(coordinates(fitted.outliers, tuple(features)), features, prepared.features)


def _farthest_of_removed(prepared: Prepared, checked: Checked) -> tuple[Floats, list[str], Ints]:
    """For each removed set: its farthest result, and where `removed` lists that result's row."""
    centers, removed = checked.centers.coords, checked.place.removed_sets
    listed = checked.place.listed or _listed(prepared, removed)
    positions = {
        alias: {row: i for i, row in enumerate(ids.tolist())} for alias, ids in listed.items()
    }
    coords, aliases, rows = [centers[:0]], [], []
    for key in removed:
        found = checked.problem.farthest(centers, tuple(set(removed) - {key})).points
        relation = prepared.sources[key % SOURCES].relation
        alias = prepared.query.relations[relation].alias
        if found.within([key]).any() and int(found.ids[0, relation]) in positions[alias]:
            coords.append(found.coords)
            aliases.append(alias)
            rows.append(positions[alias][int(found.ids[0, relation])])
    return np.vstack(coords), aliases, np.array(rows, np.int64)


def _listed(prepared: Prepared, removed: tuple[int, ...]) -> dict[str, Ints]:
    """The ids of the rows of `removed`, where they have not moved."""
    rows: dict[str, set[int]] = {}
    for source, tally in zip(prepared.sources, prepared.tally(removed)[0], strict=True):
        rows.setdefault(prepared.query.relations[source.relation].alias, set()).update(tally)
    return {alias: np.array(sorted(ids), np.int64) for alias, ids in rows.items()}


def _reasons(model: Model, far: Floats, sources: list[str], rows: Ints) -> pa.Table:
    """One row for each outlier and each feature that has a telling share of its distance."""
    nearest, distance = model.nearest(far)
    squares = model.distance.gaps(far - model.centers[nearest]) ** 2
    for axes in place_axes(model.features):  # a place has one share, and no one value
        squares[:, axes] = squares[:, axes].sum(axis=1, keepdims=True) * [1, 0, 0]
    shares = squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-300)
    which, j = np.nonzero(shares >= np.minimum(_TELLING, shares.max(axis=1, keepdims=True)))
    order = np.lexsort((-shares[which, j], which, -distance[which]))
    which, j = which[order], j[order]
    origins = np.array([float(feature.origin) for feature in model.features])[j]
    has_no_number = np.array([bool(f.category or f.place) for f in model.features])[j]
    table = pa.table(
        {
            "source": pa.array(sources, pa.string()).take(as_column(which)),
            "row": as_column(rows[which]),
            "cluster_id": as_column(nearest[which].astype(np.int32)),
            "center_distance": as_column(distance[which]),
            "feature": pa.array([f.name for f in model.features]).take(as_column(j)),
            "value": as_column(far[which, j] + origins, has_no_number),
            "center_value": as_column(model.centers[nearest[which], j] + origins, has_no_number),
            "share": as_column(shares[which, j]),
        }
    )
    if model.distance.is_category.any():
        pairs = ("category", far[which, j]), ("center_category", model.centers[nearest[which], j])
        for name, coords in pairs:
            categories = (model.features[feature].category for feature in j)
            texts = [c and c.texts(x[None])[0] for c, x in zip(categories, coords, strict=True)]
            table = table.append_column(name, pa.array(texts, pa.string()))
    return table
