"""Chains whose results are far too many to list, against a dynamic program on their signs."""

import itertools

import numpy as np
import pytest

import relclust

TABLES, ROWS, KEYS = 10, 300, 100


@pytest.mark.parametrize("seed", range(3))
def test_each_center_is_the_farthest_in_its_turn(seed):
    """A feature has two values, so the join has at most 1,024 places, and each can be tried."""
    rng = np.random.default_rng(seed)
    source = {
        f"t{t}": {
            "a": rng.integers(KEYS, size=ROWS),
            "b": rng.integers(KEYS, size=ROWS),
            f"x{t}": (rng.random(ROWS) < 0.08) * rng.uniform(1, 2),
        }
        for t in range(TABLES)
    }
    joins = " ".join(f"JOIN t{t} ON t{t}.a = t{t - 1}.b" for t in range(1, TABLES))
    query = f"SELECT COLUMNS('^x') FROM t0 {joins}"
    result = relclust.cluster(source, query, 8, method="greedy", scale="none", seed=seed)

    levels = [np.unique(source[f"t{t}"][f"x{t}"]) for t in range(TABLES)]
    places = np.array([place for place in itertools.product(*levels) if _joins(source, place)])
    centers = np.column_stack([result.centers[f"x{t}"] for t in range(TABLES)])
    nearest = np.minimum.accumulate(np.linalg.norm(centers[:, None] - places, axis=2))
    gaps = [np.linalg.norm(centers[:i] - centers[i], axis=1).min() for i in range(1, 8)]
    assert 100 < len(places) < 2**TABLES and result.exact
    assert [*gaps, result.radius] == pytest.approx(nearest.max(axis=1), rel=1e-12)


def _joins(source, place):
    reached = np.ones(KEYS, bool)
    for t, value in enumerate(place):
        table = source[f"t{t}"]
        rows = reached[table["a"]] & (table[f"x{t}"] == value)
        reached = np.bincount(table["b"][rows], minlength=KEYS) > 0
    return reached.any()


def test_the_packing_of_a_dense_chain_is_verified():
    rng = np.random.default_rng(0)
    source = {
        f"t{t}": {key: rng.integers(20, size=2000) for key in "ab"}
        | {f"x{t}": rng.normal(size=2000)}
        for t in range(8)
    }
    joins = " ".join(f"JOIN t{t} ON t{t}.a = t{t - 1}.b" for t in range(1, 8))
    result = relclust.cluster(source, f"SELECT COLUMNS('^x') FROM t0 {joins}", 4, method="greedy")
    assert result.lower_bound == pytest.approx(result.radius / 2) and result.verify(source)
