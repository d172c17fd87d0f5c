"""The paper's methods on joins: their factors, and the rows that they find."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist

import relclust
from tests import plain, schemas
from tests.schemas import SHOP

pytestmark = [
    pytest.mark.filterwarnings("ignore:The removals take"),
    pytest.mark.usefixtures("on_both_paths"),
]
SEEDS = {"listed": range(60), "indexed": range(60, 120)}


def small_cases(con, seeds):
    for seed in seeds:
        case = schemas.random_join(con, seed, 6, 3, 16)
        with relclust.Join(con, case.query, scale="none") as join:
            points = plain.matrix(case.results, case.features)
            yield seed, case, join, cdist(points, points)


def test_each_method_keeps_its_factors(con, on_both_paths):
    zeros = 0
    for seed, case, join, between in small_cases(con, SEEDS[on_both_paths]):
        k, z = 1 + seed % 2, 1 + seed // 2 % 2
        names = [f"t{t}" for t in range(min(case.tables, 2))]
        one = [names[-1] + ".g" * (seed % 5 == 0)]
        for method, outliers, sources, factors in (
            ("greedy", 0, None, (1, 1, 2)),
            ("rcro", z, None, (1, 1, 4.4)),
            ("rcto1", z, one, (2.1, 2, 10.5)),
            ("rcto", 1, names, (1, len(names), 3)),
        ):
            result = join.cluster(k, outliers, outliers_from=sources, method=method, seed=seed)
            best = plain.optimum(between, k, outliers, sources and case.sets(sources))
            plain.check_result(case.results, result)
            assert len(result.centers) <= factors[0] * k, (seed, method)
            assert result.outliers_used <= factors[1] * outliers, (seed, method)
            assert result.lower_bound <= best and result.radius <= factors[2] * best * (1 + 1e-9)
            assert result.details.get("success_probability", 1) > 0.998
            zeros += best == 0
    assert zeros > 5


@pytest.mark.parametrize("method", ["auto", "rcto1", "rcto"])
def test_a_bad_row_that_shares_all_its_partners(shop, method):
    result = relclust.cluster(shop, SHOP, 1, 1, outliers_from="r", method=method)
    assert result.removed["r"].to_pylist() == [
        {"sensor": "s1", "store": 2, "temp": 900, "results_removed": 20}
    ]
    assert len(result.outliers) == 0 and result.count == 600


@pytest.mark.parametrize("method", ["auto", "rcto1", "rcto"])
def test_a_value_takes_all_its_rows(shop, method):
    result = relclust.cluster(shop, SHOP, 1, 1, outliers_from="readings.sensor", method=method)
    assert result.removed["r"]["sensor"].to_pylist() == ["s1"] * 5
    assert (result.outliers_used, result.results_removed) == (1, 100)


def test_identical_rows_and_aliases_are_separate(shop):
    shop.execute("INSERT INTO readings FROM readings WHERE temp = 900")
    assert relclust.cluster(shop, SHOP, 1, 1, outliers_from="r", scale="none").radius > 800
    result = relclust.cluster(shop, SHOP, 1, 2, outliers_from="r")
    assert result.removed["r"]["temp"].to_pylist() == [900, 900]
    pairs = "SELECT a.temp AS x, b.temp AS y FROM readings a JOIN readings b USING (store)"
    result = relclust.cluster(shop, pairs, 1, 4, outliers_from="readings", scale="none")
    assert [rows["temp"].to_pylist() for rows in result.removed.values()] == [[900, 900]] * 2


@pytest.mark.parametrize("method", ["auto", "rcto1", "rcto"])
def test_removals_that_do_not_help_are_put_back(con, method):
    con.execute("CREATE TABLE t AS SELECT i % 2 AS x FROM range(40) r(i) UNION ALL SELECT 99")
    result = relclust.cluster(con, "FROM t", 1, 5, outliers_from="t", method=method, scale="none")
    assert result.removed["t"]["x"].to_pylist() == [99] and result.radius == 1


def test_a_result_is_kept_and_heavy_removals_warn(shop):
    with pytest.warns(relclust.RelclustWarning, match="more than half"):
        result = relclust.cluster(shop, SHOP, 1, 3, outliers_from="stores", features=["area"])
    assert (result.results_removed, len(result.centers), result.radius) == (400, 1, 0)


@pytest.mark.parametrize(("z", "basis"), [(10, "a coreset"), (0.02, "a sample")])
def test_rcro_keeps_wild_results_from_the_centers(z, basis):
    rng = np.random.default_rng(0)
    x = rng.normal(size=50_000) + 30 * rng.integers(0, 3, 50_000)
    x[:10] = 1e4 * np.arange(1, 11)
    with relclust.Join({"t": pa.table({"x": x})}, "FROM t", scale="none") as join:
        result = join.cluster(3, z, method="rcro")
        assert join.cluster(3, z, method="greedy").radius > 25 > 10 > result.radius
    assert result.details["basis"].startswith(basis) and result.outliers_used <= 1.21 * result.z
    plain.check_result(pa.table({"x": x}), result)


def test_rcto_reports_the_probability_that_it_reached(shop):
    result = relclust.cluster(shop, SHOP, 2, 2, outliers_from="*", method="rcto", trials=10)
    good = (6 / 8) ** 6 * (2 / 8) ** 2
    assert result.details == {
        "trials": 10,
        "success_probability": pytest.approx(1 - (1 - good) ** 10),
    }


CHAIN = """
    SELECT c_acctbal, o_totalprice, l_quantity
    FROM customer JOIN orders ON o_custkey = c_custkey JOIN lineitem ON l_orderkey = o_orderkey
"""


@pytest.fixture
def planted(con, small_tpch):
    for table in ("customer", "orders", "lineitem"):
        con.execute(f"CREATE TABLE {table} AS FROM '{small_tpch}/{table}.parquet'")
    con.execute("UPDATE customer SET c_acctbal = 1e6 * c_custkey WHERE c_custkey IN (7, 22, 40)")
    return con


@pytest.mark.parametrize("method", ["rcto1", "auto"])
def test_planted_rows_of_one_table(planted, method):
    planted.execute("UPDATE customer SET c_acctbal = -1e6 * c_custkey WHERE c_custkey IN (10, 31)")
    result = relclust.cluster(planted, CHAIN, 1, 5, outliers_from="customer", method=method)
    assert result.removed["customer"]["c_custkey"].to_pylist() == [7, 10, 22, 31, 40]
    assert result.removed["customer"].num_columns == 9


@pytest.mark.parametrize("method", ["rcto", "auto"])
def test_planted_rows_of_three_tables(planted, method):
    planted.execute("""
        UPDATE orders SET o_totalprice = 1e8 WHERE o_orderkey = 3;
        UPDATE lineitem SET l_quantity = 1e5 WHERE l_orderkey = 7 AND l_linenumber = 2
    """)
    result = relclust.cluster(planted, CHAIN, 2, 5, outliers_from="*", method=method)
    removed = result.removed
    assert removed["customer"]["c_custkey"].to_pylist() == [7, 22, 40]
    assert removed["orders"]["o_orderkey"].to_pylist() == [3]
    assert plain.rows_of(removed["lineitem"], ["l_orderkey", "l_linenumber"]) == [(7, 2)]
    assert result.radius < 2
