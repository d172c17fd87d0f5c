"""Counts, samples and farthest results, against DuckDB running the plain join."""

import decimal
from collections import Counter

import duckdb
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import chisquare

import relclust
from benchmarks import data
from datasets import published
from relclust.index import shape
from tests import plain, schemas
from tests.schemas import SHOP

pytestmark = pytest.mark.filterwarnings("ignore:The removals take")


@pytest.fixture(params=["trees", "mesh"])
def either_kernel(request, monkeypatch):
    monkeypatch.setattr(
        shape, "is_tangled", lambda forest: request.param == "mesh" and len(forest.bags) > 1
    )


@pytest.mark.parametrize("seed", range(40))
def test_random_joins_agree_with_the_plain_join(con, seed, either_kernel):
    case = schemas.random_join(con, seed, [12, 60, 400][seed % 3], 3, 20_000)
    results, rng = case.results, np.random.default_rng(seed)
    with relclust.Join(con, case.query, scale="standard") as join:
        points = plain.matrix(results, case.features)
        assert join.count() == join.count({}) == len(results)
        deviations = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1)
        assert list(join.scale.values()) == pytest.approx(deviations)

        low, high = np.sort(rng.choice(points[:, 0], 2))
        box = {case.features[-1]: (None, points[0, -1]), "x0": (low, high)}
        inside = (low <= points[:, 0]) & (points[:, 0] <= high)
        inside &= (points[:, -1] <= points[0, -1]) | (case.tables == 1)
        assert join.count(box) == inside.sum()

        centers = results.take(rng.integers(len(results), size=1 + seed))
        expected = cdist(points / deviations, plain.scaled(centers, join.scale)).min(axis=1)
        found = join.farthest(centers, n=25)
        assert found["center_distance"].to_pylist() == pytest.approx(np.sort(expected)[::-1][:25])
        assert not Counter(plain.rows_of(found, results.column_names)) - Counter(
            plain.rows_of(results)
        )

        result = join.cluster(4, seed % 5, method="greedy", seed=seed)
        plain.check_result(results, result)
        listed = result.outliers["center_distance"].to_pylist()
        assert listed == pytest.approx(
            np.sort(plain.distances(results, result))[::-1][: len(listed)]
        )
        plain.check_result(results, join.cluster(2, 3, outliers_from="*", method="rcto", trials=8))


@pytest.mark.parametrize("kind", ["normal", "ties", "tails"])
def test_each_of_many_centers_is_the_farthest_in_its_turn(kind, either_kernel):
    source, query = schemas.chain(kind, 120, 12)
    with relclust.Join(source, query) as join:
        result = join.cluster(70, method="greedy")
    points = plain.scaled(relclust.connect(source).sql(query).to_arrow_table(), result.scale)
    centers = plain.scaled(result.centers, result.scale)
    nearest = np.minimum.accumulate(cdist(centers, points))
    gaps = [cdist(centers[[i]], centers[:i]).min() for i in range(1, len(centers))]
    assert len(centers) == min(70, len(np.unique(points, axis=0)))
    assert [*gaps, result.radius] == pytest.approx(nearest.max(axis=1))


@pytest.mark.parametrize("seed", range(8))
def test_samples_are_uniform(con, seed):
    case = schemas.random_join(con, seed, 14, 20, 300, tables=2 + seed % 3)
    middle = float(np.median(case.results["x0"]))
    box = {"x0": (middle, None)} if seed % 2 else None
    expected = [row for row in plain.rows_of(case.results) if not box or row[0] >= middle]
    with relclust.Join(con, case.query) as join:
        drawn = Counter(plain.rows_of(join.sample(30 * len(expected), box, seed=seed)))
        assert join.sample(5, seed=1) == join.sample(5, seed=1) != join.sample(5, seed=2)
        own = Counter(map(tuple, _drawn_on_the_index(join, 30 * len(case.results))))
    assert set(drawn) == set(expected)
    assert chisquare(list(drawn.values())).pvalue > 1e-4
    assert len(own) == len(case.results) and chisquare(list(own.values())).pvalue > 1e-4


def _drawn_on_the_index(join, n):
    from relclust.solvers.center.problem import Problem

    return Problem(join._prepared, 1, 0, False, np.random.default_rng(0)).draw(n).ids


@pytest.mark.parametrize("tables", [7, 14])
def test_counts_are_exact_past_64_and_128_bits(con, tables):
    con.execute("CREATE TABLE t AS SELECT i % 2 AS k, i AS x FROM range(2003) r(i)")
    joins = " ".join(f"JOIN t t{i} USING (k)" for i in range(1, tables))
    with relclust.Join(con, f"SELECT t0.x AS first, t1.x AS second FROM t t0 {joins}") as join:
        assert join.count() == join.count({}) == 1002**tables + 1001**tables > 2**64
        assert join.count({"first": (0, 0)}) == 1002 ** (tables - 1)
        assert len(join.sample(3)) == 3
        assert join.cluster(2, method="greedy").count == join.count()


@pytest.mark.parametrize("workload", ["weather", "pairs", "forum"])
def test_published_counts(flights, workload):
    source = published.fetched("forum") if workload == "forum" else flights
    if source is None:
        pytest.skip("the forum tables were not fetched")
    expected = next(int(row["results"]) for row in data.reference() if row["workload"] == workload)
    with relclust.Join(source, data.query(workload)) as join:
        assert join.count() == join.count({}) == expected


def test_scales(shop):
    results = shop.sql(SHOP).to_arrow_table()
    spans = np.ptp(
        np.percentile(plain.matrix(results, ["amount", "temp"]), [5, 95], axis=0), axis=0
    )
    assert list(relclust.Join(shop, SHOP, features=["amount", "temp"]).scale.values()) == (
        pytest.approx(spans)
    )
    assert set(relclust.Join(shop, SHOP, scale="none").scale.values()) == {1}
    given = {"amount": 2.0, "area": 3.0, "temp": 4.0}
    assert relclust.Join(shop, SHOP, scale=given).scale == given
    rare = relclust.Join(shop, "SELECT (sale = 0)::INT AS rare, 5 AS constant FROM sales").scale
    assert rare == {"rare": pytest.approx(np.std([1] + [0] * 59)), "constant": 1}


def test_missing_features_are_dropped_refused_or_filled(shop):
    shop.execute("UPDATE readings SET temp = NULL WHERE temp = 900")
    shop.execute(
        "UPDATE sales SET amount = if(sale = 1, 'inf', 'nan')::DOUBLE WHERE sale IN (1, 2)"
    )
    with relclust.Join(shop, SHOP) as join:
        assert join.missing == {"s": 2, "r": 1}
        assert join.count() == len(plain.materialize(shop, SHOP, join.features))
    with pytest.raises(relclust.RelclustError, match="amount is NULL, NaN or infinite"):
        relclust.Join(shop, SHOP, nulls="error")
    result = relclust.cluster(shop, SHOP, 1, nulls="mean", features=["temp"], scale="none")
    (mean,) = plain.one(shop, f"SELECT avg(temp) FROM ({SHOP})")
    assert result.count == 600
    filled = result.predict({"temp": [None, mean]})["center_distance"].to_pylist()
    assert filled[0] == pytest.approx(filled[1])


def test_fewer_distinct_points_than_k(shop):
    for method in ("auto", "greedy", "rcro"):
        result = relclust.cluster(shop, SHOP, 10, 2, features=["area"], method=method)
        assert (len(result.centers), result.radius) == (3, 0)


def test_a_file_is_opened_read_only_and_left_as_it_was(shop, tmp_path):
    path = tmp_path / "shop.duckdb"
    shop.execute(f"ATTACH '{path}' AS f; COPY FROM DATABASE memory TO f; DETACH f")
    before = path.read_bytes()
    with duckdb.connect(path, read_only=True) as reader, relclust.Join(path, SHOP) as join:
        assert join.count({"temp": (900, None)}) == 20 and len(join.sample(4)) == 4
        assert relclust.cluster(reader, SHOP, 2).count == 600
    assert path.read_bytes() == before and [p.name for p in tmp_path.iterdir()] == [path.name]


def test_a_box_keeps_every_digit_of_a_decimal(con):
    low = 10**32 + 46
    query = f"FROM (VALUES ({low}::HUGEINT), ({low + 21}), ({low - 1})) t(y)"
    with relclust.Join(con, query) as join:
        assert join.count({"y": (decimal.Decimal(low), None)}) == 2
