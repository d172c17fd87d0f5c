"""Run farthest-first within each removable set, for "rcto1", on an index rooted at the sets."""

from __future__ import annotations

import numpy as np

from relclust.array_oracles.columns import compact, gather
from relclust.array_oracles.forest import Forest
from relclust.base.arrays import Floats, Ints
from relclust.index.box_index import BoxIndex
from relclust.space.distance import Distance
from relclust.space.oracle import Points
from relclust.space.tables import Table


def spread_in_sets(
    tables: list[Table],
    t: int,
    keys: Ints,
    by_row: bool,
    size: int,
    corners: tuple[Floats, Floats],
    distance: Distance,
    seconds: float,
) -> Points:
    """Return up to `size` results of each set, in farthest-first order.

    `keys` gives the set of each row of table t. If `by_row`, each row is a set of its own. Rows
    with the same join keys then join the same rows of the other tables, so only one of them is
    searched, and the rest get copies of its results.
    """
    table = tables[t]
    classes = np.zeros(table.size, np.int64)
    for column in table.keys.values() if by_row else [keys]:
        distinct, numbers = np.unique(column, return_inverse=True)
        classes = np.unique(classes * len(distinct) + numbers, return_inverse=True)[1]
    examples = np.unique(classes, return_index=True)[1]
    solved = examples if by_row else np.arange(table.size)
    tables = [table.take(solved) if i == t else other for i, other in enumerate(tables)]
    forest = Forest.of(tables)
    forest.settle()
    bag = forest.holder(t)
    of_bag = bag.column(t, classes[solved]).astype(np.int32)
    number, used = compact(of_bag, len(examples))
    root = forest.link(bag, gather(number, of_bag), len(used))
    index = BoxIndex(forest, tables, corners, distance, root=root)
    rows, points = index.spread_in_root_rows(size, seconds)
    found = used[rows]  # ascending
    if not by_row:
        return Points(points.coords, points.ids, keys[examples][found][:, None])
    counts = np.bincount(found, minlength=len(examples))
    starts = np.cumsum(counts) - counts
    owners = np.repeat(np.arange(table.size), counts[classes])
    ranks = np.arange(len(owners)) - np.searchsorted(owners, owners)
    copies = points[starts[classes[owners]] + ranks]
    for j, values in table.values.items():
        copies.coords[:, j] = values[owners]
    for r, ids in table.ids.items():
        copies.ids[:, r] = ids[owners]
    return Points(copies.coords, copies.ids, keys[owners][:, None])
