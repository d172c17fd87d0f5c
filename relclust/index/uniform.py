"""Draw uniform results straight from the index's sorted groups, without splitting any tree."""

from __future__ import annotations

import numpy as np

from relclust.base.arrays import Array, Floats
from relclust.base.draws import draw_in_groups
from relclust.index import layout as at
from relclust.index.layout import Index


def uniform_rows(ix: Index, size: int, rng: np.random.Generator) -> tuple[Array, Floats]:
    """Draw results from the root down, and return their rows in each bag and their coordinates.

    In each bag, a row of the group that joins is drawn in proportion to the results below it.
    """
    rows, coords = np.empty((size, len(ix.bags)), np.int64), np.empty((size, len(ix.weight)))
    for b, bag in enumerate(ix.bags):  # a child's coordinates overwrite its parent's corner
        groups = np.zeros(size, np.int64)
        if b:
            groups = ix.links[bag[at.LINK_AT] + rows[:, bag[at.PARENT]]]
        starts = ix.nodes[bag[at.ROOT] :][: bag[at.GROUPS], at.START]
        masses = ix.mass[bag[at.MASS_AT] :][: bag[at.SIZE]] if bag[at.MASS_AT] >= 0 else None
        rows[:, b] = draw_in_groups(masses, starts, bag[at.SIZE], groups, rng)
        columns = ix.x[bag[at.X_AT] :][: bag[at.SIZE] * bag[at.DIMS]].reshape(-1, bag[at.SIZE])
        coords[:, bag[at.DIM] :][:, : bag[at.DIMS]] = columns[:, rows[:, b]].T
    return rows, coords
