"""Folding a chain of keys into one bag, against plain lookups."""

import numpy as np
import pytest

from relclust.array_oracles.forest import Forest
from relclust.space.tables import Table


@pytest.mark.parametrize("dangling", [0, 3])
def test_a_packed_bag_holds_fewer_row_numbers_and_reads_the_same_columns(dangling):
    rng, sizes = np.random.default_rng(0), (900, 200, 40, 9)
    parents = [rng.integers(m + dangling, size=n) for n, m in zip(sizes, sizes[1:], strict=False)]
    keys = [{t - 1: np.arange(size)} if t else {} for t, size in enumerate(sizes)]
    for t, column in enumerate(parents):
        keys[t][t] = column.copy()
    forest = Forest.of([Table(size, {}, keys[t], {}) for t, size in enumerate(sizes)])
    forest.settle()
    results = np.arange(sizes[0])[:, None]
    for column, size in zip(parents, sizes[1:], strict=True):
        results = np.c_[results, column[results[:, -1]]]
        results = results[results[:, -1] < size]
    (bag,), some = forest.bags, np.array([5, 0, 77])
    bag.pack()
    assert [t for t, rows in bag.rows.items() if len(rows) and t] == [1]
    for t, size in enumerate(sizes):
        assert np.array_equal(bag.column(t, -np.arange(size)), -results[:, t])
        assert np.array_equal(bag.column(t, -np.arange(size), some), -results[some, t])
