"""Coordinates as columns that a user reads."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, as_column, count_column
from relclust.sources.duck.session import Session
from relclust.space.features import Feature


def size_column(sizes: Sequence[float]) -> pa.Array:
    """The sizes of clusters: exact counts, or doubles where they are sums of row weights."""
    counts = [int(size) for size in sizes if not isinstance(size, float)]
    return count_column(counts) if len(counts) == len(sizes) else as_column(np.array(sizes, float))


def in_own_type(feature: Feature, coords: Floats) -> pa.Array | pa.ChunkedArray:
    """Numbers as doubles, times as timestamps, and a category in its column's type."""
    if feature.category is None:
        column = feature.in_own_units(coords)
        is_zoned = pa.types.is_timestamp(column.type) and (
            "ZONE" in feature.type or "TZ" in feature.type
        )
        return column.view(pa.timestamp("us", "UTC")) if is_zoned else column
    distinct, numbers = np.unique(coords, return_inverse=True)
    values = feature.in_own_units(distinct)
    if feature.type != "VARCHAR" and "UNION" not in feature.type:  # text cannot become a union
        with Session.in_memory() as session, session.borrowed(pa.table({"v": values})) as rows:
            values = session.arrow(f"SELECT v::{feature.type} FROM {rows}")[0]
    return values.take(as_column(numbers))
