"""Put whole columns in the order of the index. An empty `rows` array means all rows."""

from __future__ import annotations

import math

import numpy as np

from relclust.array_oracles.columns import group_sums
from relclust.base.arrays import Array, Floats, Ints
from relclust.base.compiling import kernel


def sort_by_group(keys: Array, groups: int) -> tuple[Array, Array, Ints]:
    """A stable counting sort: where each row goes, which row each place gets, the group starts."""
    starts = np.zeros(groups + 1, np.int64)
    starts[1:] = np.cumsum(group_sums(keys, groups, None))
    places, order = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    _sort_by_group(keys, starts.copy(), places, order)
    return places, order, starts


@kernel
def _sort_by_group(keys: Array, free: Ints, places: Array, order: Array) -> None:
    for i in range(len(keys)):
        place = free[np.uint32(keys[i])]
        free[np.uint32(keys[i])] = place + 1
        places[i] = place
        order[place] = i


@kernel
def refine_cells(
    values: Floats, rows: Array, low: float, span: float, bits: int, cells: Array
) -> None:
    """Append to each row's cell number the slice, of 2^bits, that its value falls in."""
    slices = 1 << bits
    factor = slices / span
    for i in range(len(cells)):
        value = values[np.uint32(rows[i])] if len(rows) else values[i]
        cells[i] = cells[i] * slices + int(min(slices - 1.0, (value - low) * factor))


@kernel
def place_column(
    values: Floats, rows: Array, places: Array, starts: Ints, out: Floats, low: Floats, high: Floats
) -> None:
    """Write a column in group order, and take each group's least and greatest value."""
    for i in range(len(places)):
        out[np.uint32(places[i])] = values[np.uint32(rows[i])] if len(rows) else values[i]
    for group in range(len(low)):
        least, most = math.inf, -math.inf
        for value in out[starts[group] : starts[group + 1]]:
            least, most = min(least, value), max(most, value)
        low[group], high[group] = least, most
