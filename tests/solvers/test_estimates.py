"""Sampled costs and sizes on heavy tails, against the listed join."""

import math
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist

import relclust
from relclust.array_oracles import anchors
from relclust.base import limits
from relclust.engine.means import measured
from relclust.solvers.means import fit, task
from relclust.solvers.means.measure import groups_of
from relclust.solvers.means.trimming import Budget
from tests import plain

QUERY = "SELECT x, y, w FROM a JOIN b USING (k) JOIN c USING (j)"
ROWS, KEYS = 300, 10
POWERS = {"means": 2, "median": 1}


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    """One result in 30 is drawn, so a lone result is nearly always missed by chance alone."""
    monkeypatch.setattr(task, "SAMPLE", 4000)
    monkeypatch.setattr(fit, "_CORESET", 1000)
    monkeypatch.setattr(fit, "_SEARCH_WORK", 0)


def chain(lone=(), apart=0.0, tail=0.0):
    """Three tables in a chain. Odd keys lie `apart` from even ones. Each `lone` is one result."""
    rng, keys = np.random.default_rng(0), np.arange(ROWS) % KEYS
    own, lone = KEYS + np.arange(len(lone)), np.reshape(lone, (-1, 3))

    def table(feature, column, names, rows):
        values = rng.normal(size=rows) + apart * (keys[:rows] % 2)
        values += tail * rng.pareto(0.7, rows)
        columns = {name: np.append(keys[:rows], own) for name in names}
        return pa.table(columns | {feature: np.append(values, lone[:, column])})

    return {
        "a": table("x", 0, "k", ROWS),
        "b": table("y", 1, "kj", ROWS // 2),
        "c": table("w", 2, "j", ROWS - KEYS),
    }


def listed(con, tables):
    for name, table in tables.items():
        con.register(name, table)
    return plain.matrix(con.sql(QUERY).to_arrow_table(), "xyw")


def true_cost(points, centers, power, z=0):
    return (np.sort(cdist(points, centers).min(axis=1))[: len(points) - z] ** power).mean()


def true_sizes(con, result):
    sql = f"SELECT cluster_id FROM ({result.assignment_sql()}) WHERE NOT is_outlier"
    return np.bincount(con.sql(sql).fetchnumpy()["cluster_id"], minlength=len(result.centers))


def measurements(tables, centers, power, z, seeds):
    """The measurement of given centers, which a fit would not leave so badly placed."""
    with relclust.Join(tables, QUERY, scale="none") as join:
        prepared, points = join._prepared, fit.free_points(np.array(centers, float), 3, 0)
        for seed in range(seeds):
            rng = np.random.default_rng(seed)
            yield measured(
                prepared, task.Task(prepared, len(centers), power, Budget(z), rng), points, ()
            )


ZERO, FAR = (0, 0, 0), (1e7, 1e7, 1e7)
LADDER = [(1e12, 0, 0), (0, -1e9, 0), (0, 0, 1e6), (3e4, 0, 0)]
HIDDEN = {  # the tables, and centers that leave a costly result which is hard to draw
    "behind wilder values in other tables": (chain(LADDER), [ZERO, *LADDER[:2]]),
    "beside a wild center": (chain([(1e12, 0, 0), (1e12, 1e6, 0)]), [ZERO, (1e12, 0, 0)]),
    "beside a far group": (chain([(1e7 + 1e5, 1e7, 1e7)], apart=1e7), [ZERO, FAR]),
    "ordinary rows that do not belong together": (chain([(0, 1e7, 1e7)], apart=1e7), [ZERO, FAR]),
    "the same, at the two ends of the chain": (
        chain([(1e7, 0, 0), (0, 0, 1e7), (1e7, 0, 1e7)]),
        [ZERO, (1e7, 0, 0), (0, 0, 1e7)],
    ),
    "tails without a mean": (chain(tail=1.0), [ZERO, (3000, 0, 0), (0, 0, 3000)]),
}


@pytest.mark.parametrize("power", POWERS.values())
@pytest.mark.parametrize("case", HIDDEN)
def test_the_stated_error_holds_and_is_small(con, case, power):
    tables, centers = HIDDEN[case]
    points = listed(con, tables)
    cost, sizes = true_cost(points, centers, power), np.bincount(cdist(points, centers).argmin(1))
    misses = []
    for found in measurements(tables, centers, power, 0, 25):
        misses.append(abs(found.cost - cost) / found.cost_error)
        assert found.cost_error < 0.05 * cost
        groups = groups_of(found.assigned, found.outliers)
        assert np.all(np.abs(groups.sizes - sizes) <= 4.5 * groups.size_errors)
    assert max(misses) < 4 and np.mean(np.array(misses) < 2) >= 0.84


@pytest.mark.parametrize("power", POWERS.values())
def test_outliers_that_take_only_the_wildest_leave_the_next_in_the_cost(con, power):
    tables = chain(LADDER)
    cost = true_cost(listed(con, tables), [ZERO], power, z=2)
    for found in measurements(tables, [ZERO], power, 2, 10):
        assert found.cost == pytest.approx(cost, abs=4 * found.cost_error)
        assert found.cost_error < 0.05 * cost


def test_the_error_holds_where_outliers_are_too_many_to_list(con, monkeypatch):
    """z falls just short of a wild tenth of the results, which no sample can tell."""
    monkeypatch.setattr(limits, "LISTED", 10)
    tables = chain()
    x = np.where(np.array(tables["a"]["k"]) == 0, 1e6, tables["a"]["x"])
    tables["a"] = tables["a"].set_column(1, "x", pa.array(x))
    points = listed(con, tables)
    z = len(points) // KEYS - 100
    cost = true_cost(points, [ZERO], 2, z)
    for found in measurements(tables, [ZERO], 2, z, 6):
        assert found.cost == pytest.approx(cost, abs=4 * found.cost_error)


def test_the_error_holds_where_the_anchors_do_not_fit_in_memory(con, monkeypatch):
    def refuse(*_):
        raise anchors._TooManyRows

    monkeypatch.setattr(anchors._Builder, "steps", refuse)
    tables, centers = HIDDEN["behind wilder values in other tables"]
    cost = true_cost(listed(con, tables), centers, 2)
    for found in measurements(tables, centers, 2, 0, 5):
        assert found.cost == pytest.approx(cost, abs=4 * found.cost_error)


@pytest.mark.parametrize("objective", POWERS)
@pytest.mark.parametrize("k", [2, 3, 4])
def test_a_fit_spends_its_centers_on_wild_values_that_hide_each_other(con, objective, k):
    tables, power = chain(LADDER), POWERS[objective]
    points = listed(con, tables)
    result = relclust.cluster(tables, QUERY, k, objective=objective, scale="none", seed=k)
    cost = true_cost(points, plain.matrix(result.centers, "xyw"), power)
    assert result.cost == pytest.approx(cost, abs=4 * result.cost_error)
    assert cost < 1.05 * true_cost(points, [ZERO, *LADDER[: k - 1]], power)
    assert result.sizes["size"].to_pylist() == true_sizes(con, result).tolist()
    assert not any(result.sizes["size_error"].to_pylist())


def test_verify_rejects_a_cost_that_misses_a_hidden_value(con):
    result = relclust.cluster(chain(LADDER), QUERY, 3, objective="means", scale="none")
    assert result.verify()
    for cost, error in (3.0, 0.01), (result.cost * 1.1, 0.01), (math.nan, 0.01), (3.0, math.inf):
        with pytest.raises(relclust.RelclustError, match="the cost is"):
            replace(result, cost=cost, cost_error=error).verify()


@pytest.mark.parametrize("objective", [*POWERS, "center"])
@pytest.mark.parametrize("z", [700, 0.1])
def test_results_tied_with_the_radius_count_in_the_sizes(con, objective, z):
    tables = {
        name: pa.table(
            {column: np.round(table[column]).clip(-1, KEYS) for column in table.column_names}
        )
        for name, table in chain().items()
    }
    listed(con, tables)
    options = {"method": "greedy"} if objective == "center" else {}
    result = relclust.cluster(tables, QUERY, 2, z, objective=objective, **options)
    true, sizes = true_sizes(con, result), plain.matrix(result.sizes, ["size", "size_error"])
    assert sizes[:, 0].sum() == true.sum() > result.count - result.results_removed
    assert np.all(np.abs(sizes[:, 0] - true) <= 4 * sizes[:, 1])
