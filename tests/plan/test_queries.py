"""Every query means what it means in DuckDB, or is refused with the cause."""

import re

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import relclust
from tests import plain, tpch_joins
from tests.schemas import SHOP

pytestmark = pytest.mark.filterwarnings("ignore:The removals take")


def agrees(con, query, **options):
    """Gives the join's features."""
    result = relclust.cluster(con, query, 3, 1, method="greedy", **options)
    expected = plain.materialize(con, query, result.features)
    assert (
        result.count == len(expected) and result.centers.column_names[1:] == expected.column_names
    )
    assert result.radius == pytest.approx(plain.radius_after(plain.distances(expected, result), 1))
    return result.features


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * FROM sales NATURAL JOIN stores",
        "FROM sales JOIN stores USING (store) JOIN readings USING (store)",
        "FROM sales s, stores t SELECT s.* EXCLUDE (sale), t.area WHERE s.store = t.store;",
        "SELECT amount, area FROM memory.main.sales CROSS JOIN main.stores",
        "SELECT a.amount AS x, b.amount AS y FROM sales a JOIN sales b ON a.sale = b.sale + 1",
        "SELECT amount, temp FROM sales s JOIN readings r "
        "ON (s.store, s.sale % 2) = (r.store, r.temp::INT % 2)",
        "SELECT amount - temp AS gap FROM sales JOIN readings USING (store) WHERE amount > temp",
        "SELECT amount, area FROM sales JOIN stores USING (store) WHERE amount < 9 OR area > 30",
        "SELECT amount, coalesce(area, 0) AS a FROM sales s LEFT JOIN stores t ON s.sale = t.store",
        "SELECT amount FROM sales WHERE amount > (SELECT avg(amount) FROM sales)",
        "WITH t AS (SELECT store, sum(amount) AS total FROM sales GROUP BY ALL) "
        "SELECT total, temp FROM t JOIN readings USING (store)",
        "SELECT rank, temp FROM (SELECT DISTINCT store, rank() OVER (ORDER BY amount) AS rank "
        "FROM sales) JOIN readings USING (store)",
    ],
)
def test_spellings(shop, query):
    assert agrees(shop, query)


def test_attached_tables_and_file_paths(shop, tmp_path):
    shop.execute(f"""
        ATTACH ':memory:' AS other; CREATE TABLE other.stores AS FROM stores WHERE store > 1;
        COPY sales TO '{tmp_path}/s.parquet'; COPY readings TO '{tmp_path}/r.csv'
    """)
    query = f"""SELECT amount, area, temp FROM '{tmp_path}/s.parquet'
        JOIN other.stores USING (store) JOIN read_csv('{tmp_path}/r.csv') USING (store)"""
    assert agrees(shop, query) == ["amount", "area", "temp"]


def test_keys_are_labels_and_one_shared_key_is_acyclic(shop):
    query = """SELECT s.store, amount, name, temp FROM sales s, stores t, readings r
        WHERE s.store = t.store AND t.store = r.store AND r.store = s.store"""
    with relclust.Join(shop, query, max_bag_rows=1) as join:
        assert join.features == ["amount", "temp"]
        assert re.search(r"(?s)s: 60 rows.*results +600.*labels +store, name", join.explain())


@pytest.mark.parametrize("length", [3, 4])
def test_cycles_with_every_method(con, length):
    rng = np.random.default_rng(length)
    for t in range(length):
        rows = ", ".join(
            f"({rng.integers(3)}, {rng.integers(3)}, {rng.random()}, 'r{i}')" for i in range(7)
        )
        con.execute(
            f"CREATE TABLE t{t} AS SELECT a, b, x::DOUBLE x, id FROM (VALUES {rows}) v(a, b, x, id)"
        )
    select = ", ".join(f"t{t}.x AS x{t}, t{t}.id AS id{t}" for t in range(length))
    where = " AND ".join(f"t{t}.b = t{(t + 1) % length}.a" for t in range(length))
    query = f"SELECT {select} FROM {', '.join(f't{t}' for t in range(length))} WHERE {where}"
    results = con.sql(query).to_arrow_table()
    with relclust.Join(con, query, scale="none") as join:
        assert "bag of" in join.explain() and join.count() == len(results) > 5
        points = plain.matrix(results, join.features)
        for method, sources, factor in (
            *(("auto", None, 1.02), ("rcro", None, 4.4), ("auto", "t1", 1.02)),
            *(("auto", "t1.id", 1.02), ("rcto1", "t1", 10.5), ("rcto", "t1", 3)),
        ):
            result = join.cluster(2, 1, outliers_from=sources, method=method)
            sets = sources and plain.groups(results["id1"].to_pylist())
            best = plain.optimum(cdist(points, points), 2, 1, sets)
            plain.check_result(results, result)
            assert result.lower_bound <= best and result.radius <= factor * best
    with pytest.raises(relclust.RelclustError, match="to break the cycle through t0.*max_bag_rows"):
        relclust.Join(con, query, max_bag_rows=2)


@pytest.mark.parametrize("number", tpch_joins.QUERIES)
def test_tpch_joins(small_tpch, number):
    query = tpch_joins.QUERIES[number]
    with relclust.connect(small_tpch) as con:
        (expected,) = plain.one(con, f"SELECT count(*) FROM ({query})")
    result = relclust.cluster(small_tpch, query, 2, method="greedy")
    assert result.count == expected > 0


@pytest.mark.parametrize(
    ("left", "right", "operator"),
    [
        ("['1', '01', 'x1'[2:], '2']", "[1, 1, 2, 3]", "="),
        ("['a', 'A', 'é', NULL]", "['a', 'É', 'b', NULL]", "COLLATE NOCASE ="),
        ("[9007199254740992, 9007199254740993]", "[9007199254740993, 9007199254740993]", "="),
        ("[9007199254740992, 9007199254740993]", "[9007199254740992::DOUBLE]", "="),
        ("[(2 ** 100)::HUGEINT, (2 ** 100)::HUGEINT + 1]", "[(2 ** 100)::HUGEINT + 1]", "="),
        ("[1.10, 2.5]", "[1.1::DECIMAL(20, 9), 2.500000001]", "="),
        ("[0.0::DOUBLE, 'nan']", "['-0.0'::DOUBLE, 'nan']", "="),
        ("[DATE '2020-01-01']", "[TIMESTAMP '2020-01-01', TIMESTAMP '2020-01-01 00:00:01']", "="),
        ("[1, NULL, NULL]", "[NULL, 1, 2]", "IS NOT DISTINCT FROM"),
        ("[1, NULL, NULL]", "[NULL, 1, 2]", "="),
        ("[11, 12, 23]", "[1, 3]", "% 10 ="),
    ],
)
def test_keys_compare_as_in_duckdb(con, left, right, operator):
    for name, keys in (("a", left), ("b", right)):
        con.execute(
            f"CREATE TABLE {name} AS SELECT k, row_number() OVER () x FROM unnest({keys}) u(k)"
        )
    query = f"SELECT a.x AS x, b.x AS y FROM a JOIN b ON a.k {operator} b.k"
    expected = sorted(con.execute(query).fetchall())
    with relclust.Join(con, query) as join:
        everything = join.farthest({"x": [0], "y": [0]}, n=100)
    assert sorted(plain.rows_of(everything, ["x", "y"])) == expected != []


@pytest.mark.parametrize(
    ("value", "step"),
    [
        ("(1e15 + i)::DOUBLE", 1),
        ("(10 ** 30)::HUGEINT + i", 1),
        ("9223372036854775000 + i", 1),
        ("1234567890123456789.5::DECIMAL(30, 2) + i", 1),
        ("1e200 * i", 1e200),
        ("1e-200 * i", 1e-200),
        ("DATE '2020-01-01' + i::INT", 86400),
        ("TIMESTAMP '2020-01-01' + to_microseconds(i)", 1e-6),
        ("TIMESTAMPTZ '2020-01-01 00:00:00+02' + to_seconds(i)", 1),
        ("[3 * i, 4 * i]::DOUBLE[2]", 5),
    ],
)
def test_feature_types_keep_their_precision(con, value, step):
    con.execute(f"CREATE TABLE t AS SELECT {value} AS v FROM range(9) r(i)")
    result = relclust.cluster(con, "FROM t", 1, scale="none")
    assert result.radius == pytest.approx(4 * step, rel=1e-9, abs=0) and result.verify()
    assert result.centers["v"].equals(con.sql("FROM t LIMIT 1 OFFSET 4").to_arrow_table()["v"])
    farthest = f"SELECT max(center_distance), sum(is_outlier::INT) FROM ({result.assignment_sql()})"
    assert plain.one(con, farthest) == (pytest.approx(result.radius, abs=0), 0)
    spread = relclust.cluster(con, "FROM t", 1, scale="standard").radius
    assert spread == pytest.approx(4 / np.std(range(9)) * len(result.features) ** 0.5)


def test_a_random_view_is_read_once(con):
    con.execute("CREATE VIEW v AS SELECT i, random() AS x FROM range(200) r(i)")
    query = "SELECT a.x AS x, b.x AS y FROM v a JOIN v b USING (i)"
    with relclust.Join(con, query, scale="none") as join:
        rows = join.farthest({"x": [0], "y": [0]}, n=200)
        assert set(plain.rows_of(join.sample(50))) <= set(plain.rows_of(rows, ["x", "y"]))
    assert rows["x"] == rows["y"]
    assert rows["center_distance"].to_pylist() == pytest.approx(2**0.5 * np.array(rows["x"]))


WRAP = ".*Wrap that part in a subquery"


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELECT nothing FROM sales", "nothing"),
        ("SELECT store FROM sales, stores", "[Aa]mbiguous"),
        ("FROM nowhere", "nowhere"),
        ("FROM sales s JOIN stores t ON (s.sale, s.store = t.store)", "BOOLEAN"),
        ("DELETE FROM sales", "one SELECT statement, but it is DELETE"),
        ("FROM sales; DROP TABLE sales", "one SELECT"),
        ("", "one SELECT"),
        ("SELECT name, store FROM stores JOIN sales USING (store)", "no feature"),
        ("SELECT amount FROM sales WHERE amount < 0", "empty: no row of sales passes"),
        ("SELECT amount FROM sales s JOIN readings r ON r.store + 90 = s.sale", "after joining"),
        ("SELECT amount, NULL::INT AS gap FROM sales", "infinite gap"),
        ("SELECT store, sum(amount) FROM sales GROUP BY store", "GROUP BY" + WRAP),
        ("SELECT sum(amount) FROM sales", "aggregate" + WRAP),
        ("SELECT DISTINCT amount FROM sales", "DISTINCT" + WRAP),
        ("FROM sales LIMIT 3", "LIMIT" + WRAP),
        ("SELECT rank() OVER (ORDER BY amount) FROM sales", "window" + WRAP),
        ("FROM sales FULL JOIN stores USING (store)", "FULL JOIN" + WRAP),
        ("FROM sales RIGHT JOIN stores USING (store)", "RIGHT JOIN" + WRAP),
        ("FROM sales UNION FROM sales", "UNION" + WRAP),
        ("SELECT amount + random() FROM sales, stores", "random" + WRAP),
        ("FROM " + "(FROM " * 50 + "sales" + ")" * 50, "40"),
        ("SELECT t0.area FROM " + ", ".join(f"stores t{i}" for i in range(65)), "than 64 tables"),
        ("SELECT range(8193)::INT[8193] AS v FROM stores", "past the limit of 8,192"),
    ],
    ids=lambda text: text[:30],
)
def test_refused_queries(shop, query, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.Join(shop, query)
    assert plain.one(shop, "SELECT count(*) FROM sales") == (60,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "k must be at least 1"),
        ({"k": 2.5}, "k must be a whole number"),
        ({"k": 10_001}, "past the limit of 10,000"),
        ({"z": -1}, "z must be at least 0"),
        ({"z": 10_001, "outliers_from": "r"}, "past the limit"),
        ({"z": 0.5, "outliers_from": "r"}, "whole number"),
        ({"outliers_from": "x"}, r"It has: s \(sales\), t \(stores\), r \(readings\)"),
        ({"outliers_from": "r.x"}, "It has: sensor, store, temp"),
        ({"outliers_from": "r", "method": "greedy"}, "takes no outliers_from"),
        ({"outliers_from": "*", "method": "rcto1"}, "one relation"),
        ({"method": "rcto"}, "Name them in outliers_from"),
        ({"method": "best"}, "Unknown method"),
        ({"features": ["name"]}, "not a coordinate"),
        ({"features": ["x"]}, "not an output column"),
        ({"scale": {"nothing": 1}}, "nothing"),
        ({"time_limit": 0}, "time_limit must be above 0"),
        ({"max_memory": 10}, "needs an estimated"),
        ({"colour": 1}, "Unknown option 'colour'"),
    ],
)
def test_refused_options(shop, options, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.cluster(shop, SHOP, **{"k": 2} | options)


def test_refused_samples_and_boxes(shop):
    with relclust.Join(shop, SHOP) as join:
        for call, message in (
            (lambda: join.sample(10**7 + 1), "past the limit"),
            (lambda: join.sample(1, {"temp": (1e4, None)}), "No result lies in the box"),
            (lambda: join.count({"name": (0, 1)}), "It can bound: amount, area, temp"),
            (lambda: join.farthest({"amount": [1]}), "lacks the feature column 'area'"),
        ):
            with pytest.raises(relclust.RelclustError, match=message):
                call()
    with pytest.raises(relclust.RelclustError, match="closed"):
        join.count()


def test_a_degenerate_search_never_passes_a_bound_off_as_exact(monkeypatch):
    from relclust.solvers.center import measure

    monkeypatch.setattr(measure, "_GRACE", 0.0)
    rng = np.random.default_rng(0)
    source = {t: {f"{t}{j}": rng.random(1500) for j in range(16)} for t in "ab"}
    result = relclust.cluster(source, "FROM a, b", 4, time_limit=1e-3, scale="none")
    assert not result.exact and "stopped before it could be exact" in str(result)
    with relclust.Join(source, "FROM a, b", scale="none") as join:
        assert join.farthest(result.centers)["center_distance"][0].as_py() < result.radius
