"""Read all the features of one column at once, so that an embedding is one expression."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, copy_into, view
from relclust.base.quoting import all_of
from relclust.space.features import Feature
from relclust.space.kinds import NUMBER


def raw_sql(group: Sequence[Feature], column: str, type_: str | None = None) -> str:
    """A DOUBLE, or an array of them, that may be or hold NULL, NaN or infinity."""
    first = group[0]
    if not first.element:
        return first.raw(column, type_)
    if _is_plain(group):
        return f"{first.prepared(column)}::DOUBLE[{len(group)}]"
    return f"array_value({', '.join(feature.raw(column, type_) for feature in group)})"


def list_sql(group: Sequence[Feature], column: str, numbers: Iterable[str]) -> str:
    """The coordinates as a list. `numbers` has the SQL of each, and a plain vector needs none."""
    if not (group[0].element and _is_plain(group)):
        return f"[{', '.join(numbers)}]"
    fills = ", ".join("NULL" if each.fill is None else repr(float(each.fill)) for each in group)
    pairs = f"list_zip(({column}::DOUBLE[])[1:{len(group)}], '[{fills}]'::DOUBLE[])"
    return f"list_transform({pairs}, lambda _rc_p: if(isfinite(_rc_p[1]), _rc_p[1], _rc_p[2]))"


def present_sql(group: Sequence[Feature], column: str) -> str:
    """True where no feature is missing."""
    first = group[0]
    if first.category:
        return f"{column} IS NOT NULL"
    if not first.element or not _is_plain(group):
        return all_of(f"isfinite({feature.raw(column)})" for feature in group)
    finite = f"list_filter({first.prepared(column)}::DOUBLE[], lambda _rc_f: isfinite(_rc_f))"
    return f"len({finite}) = {len(group)}"


def copy_raw(targets: Sequence[Floats], values: pa.Array) -> None:
    """Copy what `raw_sql` gave to arrays of (some features, rows). NULL becomes NaN."""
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
        valid = np.unpackbits(np.frombuffer(values.buffers()[0], np.uint8), bitorder="little")
        rows[valid[values.offset : values.offset + len(values)] == 0] = np.nan
    for target in targets:
        target[:] = rows[:, done : done + len(target)].T
        done += len(target)


def coordinates_of(group: Sequence[Feature], values: pa.ChunkedArray) -> Floats:
    """(rows, features) from what `raw_sql` gave: finite, or NaN where missing and not filled."""
    coords, done = np.empty((len(values), len(group)), order="F"), 0
    for chunk in values.chunks:
        copy_raw([coords[done : done + len(chunk)].T], chunk)
        done += len(chunk)
    fills = [np.nan if feature.fill is None else feature.fill for feature in group]
    return np.where(np.isfinite(coords), coords, fills)


def _is_plain(group: Sequence[Feature]) -> bool:
    return group[0].kind is NUMBER and not any(feature.origin for feature in group)
