"""Kernel parts for the k-d trees: splitting a node, and telling which rows are removed."""

from __future__ import annotations

import math

import numpy as np

from relclust.base.compiling import helper
from relclust.index import layout as at
from relclust.index.layout import Index, Question
from relclust.index.lazy_samples import mix


@helper
def split(ix: Index, b: int, node: int) -> None:
    """Cut a node in the middle of its widest column. The caller has made room for two nodes."""
    dims, size = ix.bags[b, at.DIMS], ix.bags[b, at.SIZE]
    start, stop = ix.nodes[node, at.START], ix.nodes[node, at.STOP]
    rows = ix.order[ix.bags[b, at.ROW_AT] + start : ix.bags[b, at.ROW_AT] + stop]
    inner = ix.bags[b, at.MASS_AT] >= 0
    widest, column, middle = 0.0, 0, 0.0
    for c in range(2 * dims if inner else dims):
        first = ix.bags[b, at.X_AT] + c * size
        if inner:  # its rows are boxes, and either corner may be what tells them apart
            low, high = math.inf, -math.inf
            for row in rows:
                low, high = min(low, ix.x[first + row]), max(high, ix.x[first + row])
        else:
            box = ix.nodes[node, at.BOX_AT]
            low, high = ix.boxes[box + c], ix.boxes[box + dims + c]
        dim = ix.bags[b, at.DIM] + c % dims
        width = min((high - low) * ix.weight[dim], ix.cap[dim])
        if width > widest:
            widest, column, middle = width, first, low + (high - low) / 2
            middle = middle if middle < high else low
    cut = len(rows) // 2
    if widest > 0:
        values, cut = ix.x[column : column + size], 0
        for i in range(len(rows)):  # no branch: which side a row goes to cannot be predicted
            row = rows[i]
            rows[i] = rows[cut]
            rows[cut] = row
            cut += values[np.uint32(row)] <= middle
    ix.nodes[node, at.LEFT] = ix.used[0]
    for side in range(2):
        _add_node(ix, b, start + side * cut, stop if side else start + cut)


@helper
def _add_node(ix: Index, b: int, start: int, stop: int) -> None:
    node, box, dims, size = ix.used[0], ix.used[1], ix.bags[b, at.DIMS], ix.bags[b, at.SIZE]
    ix.used[0] += 1
    ix.used[1] += 2 * dims
    ix.nodes[node, at.START], ix.nodes[node, at.STOP] = start, stop
    ix.nodes[node, at.LEFT], ix.nodes[node, at.BOX_AT] = 0, box
    rows = ix.order[ix.bags[b, at.ROW_AT] + start : ix.bags[b, at.ROW_AT] + stop]
    for j in range(dims):
        lows, highs = (
            ix.x[ix.bags[b, at.X_AT] + j * size :],
            ix.x[ix.bags[b, at.HIGH_AT] + j * size :],
        )
        low, high = math.inf, -math.inf
        for row in rows:
            low, high = min(low, lows[np.uint32(row)]), max(high, highs[np.uint32(row)])
        ix.boxes[box + j], ix.boxes[box + dims + j] = low, high
    mass = float(len(rows))
    if ix.bags[b, at.MASS_AT] >= 0:
        mass = 0.0
        for row in rows:
            mass += ix.mass[ix.bags[b, at.MASS_AT] + row]
    ix.node_mass[node] = mass


@helper
def all_removed(ix: Index, q: Question, b: int, state: int) -> bool:
    """Is this row removed, or every row of this node? Most nodes show a live row at once."""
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
        if ix.tag_at[source, 0] == b and _goes(q, ix.tags[ix.tag_at[source, 1] + row]):
            return True
    return False


@helper
def _goes(q: Question, key: int) -> bool:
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
