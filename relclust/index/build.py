"""Copy the bags into the flat arrays of an `Index`, with their rows sorted into key groups."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relclust.array_oracles.columns import compact, gather
from relclust.array_oracles.forest import Bag, Forest
from relclust.base.arrays import Array, Floats
from relclust.base.memory import check_memory
from relclust.index import layout as at
from relclust.index.columns import inverse, place_column, places_by_group
from relclust.index.layout import Index
from relclust.space.distance import Distance
from relclust.space.tables import Table

_SPARE_NODES = 4096  # room for the first splits; the arrays double when they are full


@dataclass
class Built:
    """An Index, and how to get from its rows and dimensions back to the join's."""

    index: Index
    bags: list[Bag]
    origins: list[Array]  # for each row of the index, the row of the Bag that it is
    features: list[int]  # the feature of each dimension


def build(
    forest: Forest, root: Bag, tables: list[Table], distance: Distance, limit: int | None
) -> Built:
    """Build the index from the leaves up, within `limit` bytes. No tree is split yet.

    To keep the peak of memory low, it takes each column out of `tables` as soon as it is copied.
    """
    bags, ups = zip(*forest.walk(root), strict=True)
    own = [[(t, j) for t in sorted(bag.rows) for j in tables[t].values] for bag in bags]
    info = _measure(forest, list(bags), list(ups), [len(columns) for columns in own])
    inner = info[:, at.MASS_AT] >= 0
    numbers = int((info[:, at.SIZE] * info[:, at.DIMS] * (1 + inner)).sum())
    check_memory(8 * numbers, limit)
    x, mass = np.empty(numbers), np.ones(int(info[inner, at.SIZE].sum()))
    links = np.empty(int(info[info[1:, at.PARENT], at.SIZE].sum()), np.int32)
    origins: list[Array] = [links[:0]] * len(bags)
    groups: dict[int, _Groups] = {}
    for b in reversed(range(len(bags))):
        bag, up, size = bags[b], ups[b], bags[b].size
        keys = np.zeros(size, np.int32) if up is None else bag.keys[up]
        number, used = compact(keys, 1 if up is None else forest.groups[up])
        keys = keys if len(used) == len(number) else gather(number, keys)
        places, starts = places_by_group(keys, len(used))
        del keys
        if b == 1 and len(bags) == 2 and not root.rows:  # the root only groups its child's rows
            forest.unlink(root)
        lows = [(tables[t].values.pop(j), bag.rows[t]) for t, j in own[b]]
        highs = list(lows) if inner[b] else []
        masses = mass[info[b, at.MASS_AT] :][:size]
        for c in np.flatnonzero(info[:, at.PARENT] == b).tolist():
            joined = gather(groups[c].number, bag.keys[ups[c]])
            lows += [(column, joined) for column in groups[c].low]
            highs += [(column, joined) for column in groups[c].high]
            link = links[info[c, at.LINK_AT] :][:size]
            link[places] = joined
            masses *= groups[c].mass[link]
        low, high = _place(x[info[b, at.X_AT] :], lows, places, starts)
        if inner[b]:
            high = _place(x[info[b, at.HIGH_AT] :], highs, places, starts)[1]
        bag.pack()
        origins[b] = inverse(places)
        totals = np.add.reduceat(masses, starts[:-1]) if inner[b] else np.diff(starts)
        groups[b] = _Groups(number, starts, low, high, totals)
    features = [j for columns in own for _, j in columns]
    order = np.empty(0, np.int32)  # each thread has its own
    roots = _roots(info, [groups[b] for b in range(len(bags))])
    untagged = np.empty(0, np.int64), np.empty((0, 2), np.int64)
    ordered = distance.of(features)
    index = Index(info, ordered.weights, ordered.caps, x, mass, links, order, *roots, *untagged)
    return Built(index, list(bags), origins, features)


@dataclass(frozen=True)
class _Groups:
    """The key groups of one bag, with the box and the number of results of each."""

    number: Array  # by key: its group, if it has rows
    starts: Array
    low: Floats  # (dims, groups)
    high: Floats
    mass: Array


def _measure(forest: Forest, bags: list[Bag], ups: list[int | None], own: list[int]) -> Array:
    """Return `Index.bags`, with every size and offset but those that `_roots` fills in."""
    info = np.zeros((len(bags), at.TAGGED + 1), np.int64)
    info[:, at.SIZE], info[:, at.DIMS] = [bag.size for bag in bags], own
    info[:, at.END], info[0, at.PARENT] = np.arange(len(bags)) + 1, -1
    for b, up in reversed(list(enumerate(ups))):
        if up is not None:
            parent = info[b, at.PARENT] = min(bags.index(end) for end in forest.ends(up))
            info[parent, at.DIMS] += info[b, at.DIMS]
            info[parent, at.END] = max(info[parent, at.END], info[b, at.END])

    def offsets(lengths: Array) -> Array:
        return np.cumsum(lengths) - lengths

    sizes, inner = info[:, at.SIZE], info[:, at.END] > np.arange(len(bags)) + 1
    info[:, at.DIM], info[:, at.ROW_AT] = offsets(np.array(own)), offsets(sizes)
    info[:, at.X_AT] = offsets(sizes * info[:, at.DIMS] * (1 + inner))
    info[:, at.HIGH_AT] = info[:, at.X_AT] + sizes * info[:, at.DIMS] * inner
    info[:, at.MASS_AT] = np.where(inner, offsets(sizes * inner), -1)
    info[1:, at.LINK_AT] = offsets(sizes[info[1:, at.PARENT]])
    return info


def _place(
    x: Floats, columns: list[tuple[Floats, Array]], places: Array, starts: Array
) -> tuple[Floats, Floats]:
    """Write columns to x in sorted order, and return the low and high corner of each group.

    It empties `columns`, longest first, so that each is freed before the next needs its room.
    """
    size, waiting = len(places), dict(enumerate(columns))
    low, high = np.empty((2, len(columns), len(starts) - 1))
    columns.clear()
    for j in sorted(waiting, key=lambda j: -len(waiting[j][0])):
        low[j], high[j] = place_column(*waiting.pop(j), places, starts, x[j * size :][:size])
    return low, high


def _roots(info: Array, groups: list[_Groups]) -> tuple[Array, Floats, Floats, Array]:
    """Return the index's `nodes`, `node_mass`, `boxes` and `used`, with one node for each group."""
    counts = np.array([len(g.mass) for g in groups])
    taken, spare = int(counts.sum()), _SPARE_NODES
    corners = int((2 * counts * info[:, at.DIMS]).sum())
    nodes, masses = np.zeros((taken + spare, 4), np.int64), np.empty(taken + spare)
    boxes = np.empty(corners + 2 * spare * int(info[0, at.DIMS]))
    node = box = 0
    for b, group in enumerate(groups):
        part, width = slice(node, node + counts[b]), 2 * info[b, at.DIMS]
        info[b, at.ROOT], info[b, at.GROUPS] = node, counts[b]
        nodes[part, at.START], nodes[part, at.STOP] = group.starts[:-1], group.starts[1:]
        nodes[part, at.BOX_AT] = box + width * np.arange(counts[b])
        masses[part] = group.mass
        boxes[box : box + width * counts[b]] = np.vstack([group.low, group.high]).T.ravel()
        node, box = node + counts[b], box + width * counts[b]
    return nodes, masses, boxes, np.array([taken, corners], np.int64)
