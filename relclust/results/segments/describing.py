"""The ranges of each segment, and what makes each outlier far, from the figures of every row."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, as_column, text_column
from relclust.base.quoting import free_name
from relclust.results.describe import Description
from relclust.results.segments.assembling import own_column
from relclust.results.segments.model import SegmentModel
from relclust.solvers.groups import TIE

_SHOWN = 500  # rows of each segment, in a picture
_TELLING = 0.1  # the share of a squared distance from which a feature is named


def describe_segments(
    model: SegmentModel, values: Floats, radius: float, typical: Floats
) -> Description:
    nearest, distances = model.nearest(values)
    is_kept, k = distances <= radius * (1 + TIE), len(model.centers)
    members = [np.flatnonzero(is_kept & (nearest == c)) for c in range(k)]
    columns = {
        "cluster_id": as_column(np.arange(k, dtype=np.int32)),
        "size": as_column(np.array(list(map(len, members)))),
        "size_error": as_column(np.zeros(k)),
        "radius": as_column(np.array([distances[rows].max(initial=0.0) for rows in members])),
        "ranges_exact": as_column(np.ones(k, bool)),
    }
    for feature, own in zip(model.features, values.T, strict=True):
        for end, pick in () if feature.category else (("min", np.fmin), ("max", np.fmax)):
            ends = np.array([pick.reduce(own[rows], initial=np.nan) for rows in members])
            columns[free_name(f"{feature.name}_{end}", columns)] = own_column(feature, ends)
    rng = np.random.default_rng(0)
    samples = [values[rng.permutation(rows)[:_SHOWN]] for rows in members]
    far = values[~is_kept][np.argsort(-distances[~is_kept], kind="stable")]
    return Description(pa.table(columns), _reasons(model, far, typical), samples, far, model)


def _reasons(model: SegmentModel, far: Floats, typical: Floats) -> pa.Table:
    """One row for each outlier and each feature that has a telling share of its distance."""
    nearest, distances = model.nearest(far)
    squares = model.distance.gaps(model.on_axes(far) - model.centers[nearest]) ** 2
    shares = squares / squares.sum(axis=1, keepdims=True)
    row, j = np.nonzero(shares >= np.minimum(_TELLING, shares.max(axis=1, keepdims=True)))
    order = np.lexsort((-shares[row, j], row))
    row, j = row[order], j[order]
    value, usual, is_category = far[row, j], typical[nearest[row], j], model.distance.is_category[j]
    return pa.table(
        {
            "source": text_column(["result"] * len(row)),
            "row": as_column(row),
            "cluster_id": as_column(nearest[row].astype(np.int32)),
            "center_distance": as_column(distances[row]),
            "feature": text_column(model.features[at].name for at in j),
            "value": as_column(value, is_category | np.isnan(value)),
            "center_value": as_column(usual, is_category | np.isnan(usual)),
            "share": as_column(shares[row, j]),
        }
    )
