"""Helpers of the search kernels: splitting a k-d tree node, and telling which rows are removed."""

from __future__ import annotations

import math

import numpy as np

from relclust.base.arrays import Array, Floats
from relclust.base.compiling import helper
from relclust.index import layout as at
from relclust.index.layout import Index, Question
from relclust.index.lazy_samples import mix


@helper
def split(ix: Index, b: int, node: int) -> None:
    """Split a node in the middle of its widest dimension. There must be room for two more nodes."""
    dims, size = ix.bags[b, at.DIMS], ix.bags[b, at.SIZE]
    start, stop = ix.nodes[node, at.START], ix.nodes[node, at.STOP]
    rows = ix.order[ix.bags[b, at.ROW_AT] + start : ix.bags[b, at.ROW_AT] + stop]
    inner = ix.bags[b, at.MASS_AT] >= 0
    widest, column, middle = 0.0, 0, 0.0
    for c in range(2 * dims if inner else dims):
        first = ix.bags[b, at.X_AT] + c * size
        if inner:  # its rows are boxes, and either corner may be what tells them apart
            low, high = extent(ix.x[first:], ix.x[first:], rows)
        else:
            box = ix.nodes[node, at.BOX_AT]
            low, high = ix.boxes[box + c], ix.boxes[box + dims + c]
        dim = ix.bags[b, at.DIM] + c % dims
        width = min((high - low) * ix.weight[dim], ix.cap[dim])
        if width > widest:
            widest, column, middle = width, first, low + (high - low) / 2
            middle = middle if middle < high else low
    on_left = len(rows) // 2
    if widest > 0:
        values, on_left = ix.x[column : column + size], 0
        for i in range(len(rows)):  # no branch: which side a row goes to cannot be predicted
            row = rows[i]
            rows[i] = rows[on_left]
            rows[on_left] = row
            on_left += values[np.uint32(row)] <= middle
    ix.nodes[node, at.LEFT] = ix.used[0]
    for side in range(2):
        _add_node(ix, b, start + side * on_left, stop if side else start + on_left)


@helper
def extent(lows: Floats, highs: Floats, rows: Array) -> tuple[float, float]:
    """Return the least of `lows` and the greatest of `highs` at these rows."""
    low, high = math.inf, -math.inf
    for row in rows:  # an unsigned index spares numba's check for a negative one
        low, high = min(low, lows[np.uint32(row)]), max(high, highs[np.uint32(row)])
    return low, high


@helper
def _add_node(ix: Index, b: int, start: int, stop: int) -> None:
    """Append a node for this run of bag b's rows, with its box and its number of results."""
    node, box, dims, size = ix.used[0], ix.used[1], ix.bags[b, at.DIMS], ix.bags[b, at.SIZE]
    ix.used[0] += 1
    ix.used[1] += 2 * dims
    ix.nodes[node, at.START], ix.nodes[node, at.STOP] = start, stop
    ix.nodes[node, at.LEFT], ix.nodes[node, at.BOX_AT] = 0, box
    rows = ix.order[ix.bags[b, at.ROW_AT] + start : ix.bags[b, at.ROW_AT] + stop]
    for j in range(dims):
        lows = ix.x[ix.bags[b, at.X_AT] + j * size :]
        highs = ix.x[ix.bags[b, at.HIGH_AT] + j * size :]
        ix.boxes[box + j], ix.boxes[box + dims + j] = extent(lows, highs, rows)
    mass = float(len(rows))
    if ix.bags[b, at.MASS_AT] >= 0:
        mass = 0.0
        for row in rows:
            mass += ix.mass[ix.bags[b, at.MASS_AT] + row]
    ix.node_mass[node] = mass


@helper
def all_removed(ix: Index, q: Question, b: int, state: int) -> bool:
    """Is this row removed, or every row of this node? It stops at the first row that stays."""
    start, stop = (ix.nodes[state, at.START], ix.nodes[state, at.STOP]) if state >= 0 else (0, 1)
    for i in range(start, stop):
        row = ix.order[ix.bags[b, at.ROW_AT] + i] if state >= 0 else -2 - state
        if not is_removed(ix, q, b, row):
            return False
    return True


@helper
def is_removed(ix: Index, q: Question, b: int, row: int) -> bool:
    """Is this row of bag b in a set that the question removes, by name or by chance?"""
    for source in range(len(ix.tag_at)):
        if ix.tag_at[source, 0] == b and _is_removed_set(q, ix.tags[ix.tag_at[source, 1] + row]):
            return True
    return False


@helper
def _is_removed_set(q: Question, key: int) -> bool:
    """Does the question remove the set with this key? The toss is that of `Removal.tossed`."""
    if key < 0:
        return False
    if (
        q.chance > 0
        and (mix(np.uint64(key), q.removal_seed) >> np.uint64(11)) * 2.0**-53 < q.chance
    ):
        return True
    if not q.maybe_removed[np.uint64(key) % np.uint64(at.REMOVAL_SLOTS)]:
        return False
    low, high = 0, len(q.removed)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if q.removed[middle] < key else (low, middle)
    return low < len(q.removed) and q.removed[low] == key
