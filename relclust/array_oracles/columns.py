"""Passes over whole columns. Row numbers are int32, and an empty `rows` array means all rows.

They run in blocks, so that NumPy's copies of row numbers to 64 bits stay in the cache.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from relclust.base.arrays import Array, Floats
from relclust.base.threads import in_shares

ALL = np.empty(0, np.int32)
_BLOCK = 1 << 15
_SPARSE = 8  # keys that span more than this many numbers for each row are sorted, not looked up


def blocks(size: int, first: int = 0) -> Iterator[slice]:
    """Slices that cover the rows from `first` to `size`, each small enough for the cache."""
    return (slice(start, min(size, start + _BLOCK)) for start in range(first, size, _BLOCK))


def in_blocks(function: Callable[[slice], object], size: int) -> None:
    """Call the function on each block of rows. It runs on all cores, and so in no fixed order."""

    def run(share: slice) -> None:
        for part in blocks(share.stop, share.start):
            function(part)

    in_shares(run, size)


def gather(values: Array, rows: Array, out: Array | None = None) -> Array:
    """values[rows], for rows that are known to exist. `out` may be `rows` itself."""
    found = np.empty(len(rows), values.dtype) if out is None else out
    in_blocks(
        lambda part: values.take(rows[part].astype(np.intp), out=found[part], mode="clip"),
        len(rows),
    )
    return found


def group_sums(keys: Array, groups: int, weights: Array | None) -> Array:
    """The weight, or else the number, of the rows of each key. Python integers stay exact."""
    sums = np.zeros(groups, np.float64 if weights is None else weights.dtype)
    for part in blocks(len(keys)):
        np.add.at(sums, keys[part].astype(np.intp), 1.0 if weights is None else weights[part])
    return sums


def or_one(sums: Array) -> Floats:
    """The sums with 1 in place of 0, to divide by."""
    return np.where(sums > 0, sums, 1.0)


def matches(wanted: Array, keys: Array) -> tuple[Array, Array]:
    """Join two columns: the positions of every pair of equal values. `keys` must ascend."""
    starts = np.searchsorted(keys, wanted)
    sizes = np.searchsorted(keys, wanted, "right") - starts
    offsets = np.repeat(starts - np.cumsum(sizes) + sizes, sizes)
    return np.repeat(np.arange(len(wanted)), sizes), offsets + np.arange(len(offsets))


def dense_keys(first: Array, second: Array) -> tuple[Array, Array, int]:
    """Renumber the keys of both sides of an edge from 0, in order. Also gives how many there are.

    All keys that only `second` has share the last number. Arrays of 32 bits may be overwritten.
    """
    low, high = (int(first.min()), int(first.max())) if len(first) else (0, -1)
    if high - low > _SPARSE * (len(first) + len(second)) + 1024:
        distinct = np.unique(first)
        spots = np.searchsorted(distinct, second)
        spots[distinct[np.minimum(spots, len(distinct) - 1)] != second] = len(distinct)
        numbered = np.searchsorted(distinct, first)
        return numbered.astype(np.int32), spots.astype(np.int32), len(distinct) + 1
    number = np.zeros(high - low + 2, np.int32)
    for part in blocks(len(first)):
        number[np.subtract(first[part], low, dtype=np.int64)] = 1
    present = np.flatnonzero(number != 0)
    groups = len(present)
    number[:] = groups
    number[present] = np.arange(groups, dtype=np.int32)
    del present

    def renumbered(keys: Array) -> Array:
        out = keys if keys.dtype == np.int32 else np.empty(len(keys), np.int32)

        def look_up(part: slice) -> None:
            places = np.subtract(keys[part], low, dtype=np.int64)
            if places.min() < 0:
                places[places < 0] = len(number) - 1
            number.take(places, out=out[part], mode="clip")

        in_blocks(look_up, len(keys))
        return out

    return renumbered(first), renumbered(second), groups + 1


def compact(keys: Array, groups: int) -> tuple[Array, Array]:
    """Renumber the groups that have rows. Gives each group's new number, and the groups in use."""
    used = np.zeros(groups, bool)
    for part in blocks(len(keys)):
        used[keys[part].astype(np.intp)] = True
        if groups < _BLOCK and used.all():
            break
    return np.cumsum(used, dtype=np.int32) - np.int32(1), np.flatnonzero(used).astype(np.int32)


def weighted_sums(
    values: Floats, rows: Array, weights: Floats | None, size: int, center: float, factor: float
) -> tuple[float, float, float, float, float]:
    """The sums behind a weighted mean and variance, in one pass that skips NaN.

    With u = (value - center) * factor, it gives the least and the greatest value, and the sums of
    w, w u and w u^2.
    """
    least, most, total, first, second = math.inf, -math.inf, 0.0, 0.0, 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for part in blocks(size):
            x = values.take(rows[part].astype(np.intp), mode="clip") if len(rows) else values[part]
            w = None if weights is None else weights[part]
            if math.isnan(low := x.min()):
                x, w = x[x == x], None if w is None else w[x == x]
                low = x.min(initial=math.inf)
            least, most = min(least, low), max(most, x.max(initial=-math.inf))
            u = x - center if factor == 1 else (x - center) * factor
            total += len(x) if w is None else w.sum()
            weighted = u if w is None else w * u
            first, second = first + weighted.sum(), second + np.einsum("i,i", weighted, u)
    return float(least), float(most), float(total), float(first), float(second)
