"""The independent side of the tests: DuckDB running the plain join, and brute force."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist


def matrix(table, features):
    columns = [np.array(table[name].to_pylist(), float) for name in features]
    return np.column_stack(columns)


def scaled(table, scale):
    return matrix(table, scale) / np.array(list(scale.values()))


def materialize(con, query, features):
    """The results that have all their features."""
    present = " AND ".join(f'isfinite("{name}"::DOUBLE)' for name in features)
    return con.sql(f"FROM ({query.rstrip(';')}\n) WHERE {present}").to_arrow_table()


def distances(table, result):
    return cdist(scaled(table, result.scale), scaled(result.centers, result.scale)).min(axis=1)


def radius_after(found, dropped):
    return np.append(np.sort(found)[::-1], 0)[dropped]


def rows_of(table, names=None):
    return list(
        zip(*(table[name].to_pylist() for name in names or table.column_names), strict=True)
    )


def optimum(between, k, z, sets=None):
    """The best radius. `sets` are lists of points; without them, outliers are single points."""
    n = len(between)
    choices = np.array(list(itertools.combinations(range(n), min(k, n))))
    nearest = between[choices].min(axis=1)
    if sets is None:
        return np.sort(nearest, axis=1)[:, max(0, n - 1 - z)].min()
    best = np.inf
    for size in range(min(z, len(sets)) + 1):
        for removed in itertools.combinations(sets, size):
            kept = np.ones(n, bool)
            kept[[point for members in removed for point in members]] = False
            if kept.sum() <= k:
                best = 0.0 if kept.any() else best
            else:
                best = min(best, nearest[kept[choices].all(axis=1)][:, kept].max(axis=1).min())
    return best


def groups(labels):
    """The positions of each value that is not None."""
    return [[i for i, v in enumerate(labels) if v == value] for value in set(labels) - {None}]


def surviving(results, result):
    """The results that use no removed row. Each table t<i> must give its `id` as id<i>."""
    kept = np.ones(len(results), bool)
    for alias, rows in result.removed.items():
        kept &= ~np.isin(results[f"id{alias[1:]}"].to_pylist(), rows["id"].to_pylist())
    return results.filter(kept)


def check_result(results, result):
    """The radius is the true one, and the centers are distinct results that survive."""
    kept = surviving(results, result)
    dropped = 0 if result.removed else result.outliers_used
    assert result.radius == pytest.approx(radius_after(distances(kept, result), dropped), abs=1e-12)
    assert result.results_removed == len(results) - len(kept) + dropped
    assert set(rows_of(result.centers, results.column_names)) <= set(rows_of(kept))
    assert len(set(rows_of(result.centers, result.features))) == len(result.centers)


def one(con, sql):
    return con.execute(sql).fetchall()[0]
