"""Passes over whole columns. Row numbers are int32, and an empty `rows` array means all rows."""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Array, Floats, Ints
from relclust.base.compiling import kernel

ALL = np.empty(0, np.int32)
UNWEIGHTED = np.empty(0, np.float64)


def gather(values: Array, rows: Array) -> Array:
    """values[rows], without NumPy's copy of `rows` to 64 bits."""
    if values.dtype == object:
        return values[rows]
    out = np.empty(len(rows), values.dtype)
    _gather(values, rows, out)
    return out


def group_sums(keys: Array, groups: int, weights: Array | None) -> Array:
    if weights is not None and weights.dtype == object:
        exact = np.zeros(groups, object)
        np.add.at(exact, keys, weights)
        return exact
    sums = np.zeros(groups)
    _group_sums(keys, UNWEIGHTED if weights is None else weights, sums)
    return sums


def dense_keys(first: Ints, second: Ints) -> tuple[Array, Array, int]:
    """Number the keys of `first` in order, and give the number of groups.

    The last group is for the keys that only `second` has.
    """
    low, high = (int(first.min()), int(first.max())) if len(first) else (0, -1)
    if high - low > 8 * (len(first) + len(second)) + 1024:
        distinct = np.unique(first)
        spots = np.searchsorted(distinct, second)
        spots[distinct[np.minimum(spots, len(distinct) - 1)] != second] = len(distinct)
        numbered = np.searchsorted(distinct, first)
        return numbered.astype(np.int32), spots.astype(np.int32), len(distinct) + 1
    outs = np.empty(len(first), np.int32), np.empty(len(second), np.int32)
    groups = _dense_keys(first, second, low, high, np.zeros(high - low + 1, np.int32), *outs)
    return *outs, groups


def compact(keys: Array, groups: int) -> tuple[Array, Array]:
    """For each group its number among those that have rows, and the list of those."""
    used = group_sums(keys, groups, None) > 0
    return np.cumsum(used, dtype=np.int32) - np.int32(1), np.flatnonzero(used).astype(np.int32)


def sort_by_group(keys: Array, groups: int) -> tuple[Array, Array, Ints]:
    """A stable counting sort: where each row goes, which row each place gets, the group starts."""
    starts = np.zeros(groups + 1, np.int64)
    starts[1:] = np.cumsum(group_sums(keys, groups, None))
    places, order = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    _sort_by_group(keys, starts.copy(), places, order)
    return places, order, starts


@kernel
def _gather(values: Array, rows: Array, out: Array) -> None:
    for i in range(len(rows)):
        out[i] = values[np.uint32(rows[i])]


@kernel
def _group_sums(keys: Array, weights: Floats, sums: Floats) -> None:
    for i in range(len(keys)):
        sums[np.uint32(keys[i])] += weights[i] if len(weights) else 1.0


@kernel
def _dense_keys(
    first: Ints, second: Ints, low: int, high: int, number: Array, out1: Array, out2: Array
) -> int:
    for key in first:
        number[key - low] = 1
    groups = 0
    for i in range(len(number)):
        groups += number[i]
        number[i] *= groups
    for i in range(len(first)):
        out1[i] = number[first[i] - low] - 1
    for i in range(len(second)):
        found = number[second[i] - low] if low <= second[i] <= high else 0
        out2[i] = found - 1 if found else groups
    return groups + 1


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


@kernel
def weighted_sums(
    values: Floats, rows: Array, weights: Floats, size: int, center: float, factor: float
) -> tuple[float, float, float, float, float]:
    """Over the values that are not NaN, with u = (value - center) * factor.

    Gives the least and greatest value, and the sums of w, w u and w u^2.
    """
    least, most, total, first, second = math.inf, -math.inf, 0.0, 0.0, 0.0
    for i in range(size):
        value = values[np.uint32(rows[i])] if len(rows) else values[i]
        if value == value:
            weight = weights[i] if len(weights) else 1.0
            u = (value - center) * factor
            least, most = min(least, value), max(most, value)
            total += weight
            first += weight * u
            second += weight * u * u
    return least, most, total, first, second
