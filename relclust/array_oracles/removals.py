"""Count the results that removable sets hold."""

from __future__ import annotations

import numpy as np

from relclust.array_oracles.arrays import JoinArrays
from relclust.array_oracles.columns import group_sums
from relclust.array_oracles.forest import EXACT_IN_FLOAT
from relclust.base.arrays import Array, Floats, Ints


def set_sizes(arrays: JoinArrays, sets: tuple[int, ...]) -> Floats:
    """The results in each of these sets, whose keys ascend."""
    weights, sizes = arrays.forest.weights(), np.zeros(len(sets))
    for t, keys in arrays.tags:
        bag = arrays.forest.holder(t)
        rows, counts = np.flatnonzero(bag.column(t, np.isin(keys, sets))), weights[bag]
        spots = np.searchsorted(sets, bag.column(t, keys, rows))
        np.add.at(sizes, spots, 1.0 if counts is None else counts[rows])
    return sizes


def tally(
    arrays: JoinArrays, sets: tuple[int, ...], relations: list[int]
) -> tuple[list[tuple[Ints, Array]], int]:
    """What removing these sets does.

    Gives for each source the ids of its removed rows and each one's number of results. Then gives
    the exact number of results that are left.
    """
    forest, tallies = arrays.forest, []
    weights = forest.weights()
    if forest.total(weights) >= EXACT_IN_FLOAT:
        weights = forest.weights(exact=True)
    for (t, keys), relation in zip(arrays.tags, relations, strict=True):
        bag = forest.holder(t)
        gone, counts = bag.column(t, np.isin(keys, sets)), weights[bag]
        ids = bag.column(t, arrays.tables[t].ids[relation], np.flatnonzero(gone))
        rows, groups = np.unique(ids, return_inverse=True)
        tallies.append(
            (rows, group_sums(groups, len(rows), None if counts is None else counts[gone]))
        )
    alive = arrays.alive(sets)
    return tallies, forest.count(forest.weights(alive), alive)
