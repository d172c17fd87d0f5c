"""Read all the features of one column at once.

An array column has a feature for each element. One SQL expression for each would be slow to plan
for an embedding of hundreds, so these functions take `features`, all those of one column.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, copy_into, nulls_of, view
from relclust.base.quoting import all_of
from relclust.space.features import Feature
from relclust.space.kinds import NUMBER


def raw_sql(features: Sequence[Feature], column: str, type_: str | None = None) -> str:
    """Write SQL for the column as a DOUBLE or an array of them. Missing values stay as they are."""
    first = features[0]
    if not first.element:
        return first.raw(column, type_)
    if _is_plain(features):
        return f"{first.prepared(column)}::DOUBLE[{len(features)}]"
    return f"array_value({', '.join(feature.raw(column, type_) for feature in features)})"


def list_sql(features: Sequence[Feature], column: str, numbers: Iterable[str]) -> str:
    """Write SQL for the column's coordinates as a list, with missing values filled or NULL.

    `numbers` gives the SQL of each coordinate, and is not read if the column converts as a whole.
    """
    if not (features[0].element and _is_plain(features)):
        return f"[{', '.join(numbers)}]"
    fills = ", ".join("NULL" if each.fill is None else repr(float(each.fill)) for each in features)
    pairs = f"list_zip(({column}::DOUBLE[])[1:{len(features)}], '[{fills}]'::DOUBLE[])"
    return f"list_transform({pairs}, lambda _rc_p: if(isfinite(_rc_p[1]), _rc_p[1], _rc_p[2]))"


def present_sql(features: Sequence[Feature], column: str) -> str:
    """Write an SQL condition that holds where none of the column's features is missing."""
    first = features[0]
    if first.category:
        return f"{column} IS NOT NULL"
    if not first.element or not _is_plain(features):
        return all_of(f"isfinite({feature.raw(column)})" for feature in features)
    finite = f"list_filter({first.prepared(column)}::DOUBLE[], lambda _rc_f: isfinite(_rc_f))"
    return f"len({finite}) = {len(features)}"


def copy_raw(targets: Sequence[Floats], values: pa.Array) -> None:
    """Copy values that `raw_sql` selected into NumPy. NULL becomes NaN.

    Each target has the shape (features, rows), and takes the next few features of the column.
    """
    if not pa.types.is_fixed_size_list(values.type):
        copy_into(targets[0][0], values)
        return
    size, done = values.type.list_size, 0
    numbers = values.values[values.offset * size :][: len(values) * size]
    rows = view(numbers, np.float64).reshape(-1, size)
    if numbers.null_count or values.null_count:
        rows = np.empty(rows.shape)
        copy_into(rows.ravel(), numbers)
    if values.null_count:
        rows[nulls_of(values)] = np.nan
    for target in targets:
        target[:] = rows[:, done : done + len(target)].T
        done += len(target)


def coordinates_of(features: Sequence[Feature], values: pa.ChunkedArray) -> Floats:
    """Turn values that `raw_sql` selected into coordinates, of the shape (rows, features).

    A missing value becomes its feature's fill, or NaN if that has none.
    """
    coords, done = np.empty((len(values), len(features)), order="F"), 0
    for chunk in values.chunks:
        copy_raw([coords[done : done + len(chunk)].T], chunk)
        done += len(chunk)
    fills = [np.nan if feature.fill is None else feature.fill for feature in features]
    return np.where(np.isfinite(coords), coords, fills)


def _is_plain(features: Sequence[Feature]) -> bool:
    """Can the column be cast to DOUBLE as a whole, with no origin to subtract?"""
    return features[0].kind is NUMBER and not any(feature.origin for feature in features)
