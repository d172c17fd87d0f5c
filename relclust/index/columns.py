"""Sort whole columns into key groups, by a counting sort. An empty `rows` array means all rows."""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Array, Floats, Ints
from relclust.base.compiling import kernel
from relclust.base.threads import in_shares


def places_by_group(keys: Array, groups: int) -> tuple[Array, Ints]:
    """Return the place of each row in a stable sort by key, and where each group starts."""
    places, starts = np.empty(len(keys), np.int32), np.zeros(groups + 2, np.int64)
    _count_and_deal(keys, starts, places)
    return places, starts[:-1]


def inverse(places: Array) -> Array:
    """Given the place of each row, return the row at each place."""
    order = np.empty(len(places), np.int32)
    in_shares(lambda share: _invert(places[share], share.start, order), len(places))
    return order


def place_column(
    values: Floats, rows: Array, places: Array, starts: Ints, out: Floats
) -> tuple[Floats, Floats]:
    """Write values[rows] to their places in `out`, and return each group's least and greatest."""

    def write(share: slice) -> None:
        column = (values, rows[share]) if len(rows) else (values[share], rows)
        _scatter(*column, places[share], out)

    in_shares(write, len(places))
    return np.minimum.reduceat(out, starts[:-1]), np.maximum.reduceat(out, starts[:-1])


@kernel
def _count_and_deal(keys: Array, starts: Ints, places: Array) -> None:
    """Count the rows of each key, and then give each row the next free place of its group.

    starts[g + 1] is the next free place of group g, and so ends up as the start of group g + 1.
    """
    for key in keys:
        starts[np.uint32(key + 2)] += 1
    for group in range(2, len(starts)):
        starts[group] += starts[group - 1]
    for i in range(len(keys)):
        places[i] = starts[np.uint32(keys[i] + 1)]
        starts[np.uint32(keys[i] + 1)] += 1


@kernel
def _invert(places: Array, first: int, order: Array) -> None:
    for i in range(len(places)):
        order[np.uint32(places[i])] = first + i


@kernel
def _scatter(values: Floats, rows: Array, places: Array, out: Floats) -> None:
    for i in range(len(places)):
        out[np.uint32(places[i])] = values[np.uint32(rows[i])] if len(rows) else values[i]


@kernel
def refine_tiles(
    values: Floats, rows: Array, low: float, span: float, bits: int, tiles: Array
) -> None:
    """Cut a feature's range into 2^bits slices, and append each row's slice to its tile number."""
    slices = 1 << bits
    factor = slices / span
    for i in range(len(tiles)):
        value = values[np.uint32(rows[i])] if len(rows) else values[i]
        tiles[i] = tiles[i] * slices + int(min(slices - 1.0, (value - low) * factor))
