"""`segment`, against planted kinds of customer and against plain SQL for each row."""

import json
from collections import Counter

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from sklearn.metrics import adjusted_rand_score

import relclust
from benchmarks.segments import SHOPS, shop
from relclust.cli.main import main

STORE = """
    CREATE TABLE customers AS SELECT i AS id, if(i % 9, 20 + i * 7 % 50, NULL) AS age,
        ['a', 'b''s', NULL][1 + i % 3] AS tier, if(i > 50, 1 + i % 5, NULL) AS referrer_id
        FROM range(1, 61) r(i);
    CREATE TABLE orders AS SELECT i AS id, 1 + i * i % 41 AS customer_id,
        DATE '2024-01-01' + (i * 13 % 300)::INT AS placed, ['web', 'shop'][1 + i % 2] AS channel
        FROM range(1, 201) r(i);
    CREATE TABLE products AS SELECT i AS id, 1.5e0 * i AS kilos FROM range(1, 12) r(i);
    CREATE TABLE items AS SELECT 1 + i * 7 % 190 AS order_id, 1 + i % 11 AS product_id,
        1 + i % 4 AS quantity, if(i % 50, 2.5 + i % 13, NULL) AS price FROM range(500) r(i);
    CREATE VIEW young AS FROM customers WHERE age < 30;
    CREATE TABLE gifts AS SELECT 1 + i % 7 AS from_customer_id, 1 + i * 3 % 60 AS to_customer_id
        FROM range(45) r(i);
"""
OF_ORDERS = "FROM orders o WHERE o.customer_id = c.id"
OF_ITEMS = "FROM items i JOIN orders o ON i.order_id = o.id WHERE o.customer_id = c.id"


@pytest.fixture
def store(con):
    return con.execute(STORE)


@pytest.fixture(scope="module")
def planted():
    tables, truth = shop(SHOPS["loyal, big, lapsed"], 7, 900)
    return tables, truth, relclust.segment(tables, "customers")


def labels(result, source=None):
    return result.label(result.details["table"], source)["cluster_id"].to_pylist()


def assert_figures(con, result, expected, where="true"):
    """Each figure is what a subquery gives for that customer alone."""
    rows = result.label("customers")
    for name, sql in expected.items():
        plain = con.sql(f"SELECT ({sql})::DOUBLE FROM customers c WHERE {where} ORDER BY id")
        assert rows[name].to_pylist() == pytest.approx([v for (v,) in plain.fetchall()]), name
    assert Counter(labels(result)) == dict(enumerate(result.sizes["size"].to_pylist()))


@pytest.mark.parametrize("name", ["all buy all year", "only their age differs", "six kinds"])
def test_it_recovers_planted_kinds(name):
    tables, truth = shop(SHOPS[name], 11, 1200)
    assert adjusted_rand_score(truth, labels(relclust.segment(tables, "customers"))) > 0.9


def test_centers_and_traits_are_in_own_units(planted):
    _, truth, result = planted
    rows, centers = result.label("customers").to_pandas(), result.centers.to_pandas()
    assert (
        isinstance(result, relclust.Clustering)
        and adjusted_rand_score(truth, rows.cluster_id) > 0.9
    )
    for name in ("age", "orders_count", "orders_amount_mean", "orders_days_since_last"):
        np.testing.assert_allclose(centers[name], rows.groupby("cluster_id")[name].mean())
    never, loyal = (rows.cluster_id[truth == kind].mode()[0] for kind in (0, 1))
    assert result.traits[never] == "no orders" and "many orders (24.8)" in result.traits[loyal]
    assert result.centers["orders_days_since_last"][never].as_py() is None
    assert result.predict(result.centers.drop_columns("cluster_id"))["cluster_id"].to_pylist() == [
        *range(4)
    ]


def test_a_saved_model_labels_a_later_database(planted, tmp_path):
    tables, truth, result = planted
    result.save(tmp_path / "m.json")
    loaded = relclust.load(tmp_path / "m.json")
    assert str(loaded) == str(result) and loaded.verify(tables)
    later, kinds = shop(SHOPS["loyal, big, lapsed"], 8, 400)
    placed = pa.array(later["orders"]["placed"].to_numpy() + 500)
    later["orders"] = later["orders"].set_column(2, "placed", placed)
    segment_of = dict(zip(truth, labels(result), strict=True))
    assert np.mean(np.array(labels(loaded, later)) == [segment_of[kind] for kind in kinds]) > 0.97
    with pytest.raises(relclust.RelclustError, match="now has 400 rows"):
        loaded.verify(later)
    with pytest.raises(relclust.RelclustError, match="needs the tables and columns"):
        loaded.label("customers", {"customers": later["customers"]})
    with pytest.raises(relclust.RelclustError, match="has no database"):
        loaded.label("customers")


def test_the_figures_of_the_schema(store):
    """Among them are grandchildren, two joins to one parent, and a table's join to itself."""
    before = store.sql("SHOW ALL TABLES").fetchall()
    result = relclust.segment(store, "customers", 3)
    latest = "(SELECT max(placed) FROM orders)"
    expected = {
        "age": "age",
        "customers_by_referrer_count": "SELECT count(*) FROM customers WHERE referrer_id = c.id",
        "gifts_by_from_customer_count": "SELECT count(*) FROM gifts WHERE from_customer_id = c.id",
        "gifts_by_to_customer_count": "SELECT count(*) FROM gifts WHERE to_customer_id = c.id",
        "orders_count": f"SELECT count(*) {OF_ORDERS}",
        "orders_days_since_last": f"SELECT {latest} - max(placed) {OF_ORDERS}",
        "orders_days_since_first": f"SELECT {latest} - min(placed) {OF_ORDERS}",
        "items_count": f"SELECT count(*) {OF_ITEMS}",
        "items_quantity_sum": f"SELECT coalesce(sum(quantity), 0) {OF_ITEMS}",
        "items_quantity_mean": f"SELECT avg(quantity) {OF_ITEMS}",
        "items_value_sum": f"SELECT coalesce(sum(quantity * price), 0) {OF_ITEMS}",
        "items_value_mean": f"SELECT avg(quantity * price) {OF_ITEMS}",
    }
    assert set(result.features) == {*expected, "tier"}
    assert_figures(store, result, expected)
    in_sql = store.sql(f"SELECT cluster_id FROM ({result.assignment_sql()}) ORDER BY id").fetchall()
    assert [c for (c,) in in_sql] == labels(result)
    assert store.sql("SHOW ALL TABLES").fetchall() == before


@pytest.mark.parametrize("join", ["JOIN", "LEFT JOIN"])
@pytest.mark.parametrize("value", ["p.kilos", "p.kilos * i.quantity"])
def test_the_figures_of_a_query(store, join, value):
    """A column of two tables cannot be summed table by table, and takes the other path."""
    query = f"""SELECT c.age / 10 AS decades, {value} AS load FROM customers c
        {join} orders o ON o.customer_id = c.id AND o.channel = 'web'
        {join} items i ON i.order_id = o.id {join} products p ON p.id = i.product_id
        WHERE c.id > 3"""
    result = relclust.segment(store, "customers", 3, query=query)
    rows = OF_ITEMS.replace(
        "WHERE", "JOIN products p ON p.id = product_id WHERE channel = 'web' AND"
    )
    table = "products" if value == "p.kilos" else "results"
    expected = {"decades": "age / 10", f"{table}_load_mean": f"SELECT avg({value}) {rows}"}
    expected[f"{table}_load_sum"] = f"SELECT coalesce(sum({value}), 0) {rows}"
    assert_figures(store, result, expected, "id > 3")


def test_features_and_categories_choose(store):
    result = relclust.segment(
        store, "customers", 3, features=["items.price", "orders_count"], categories=["channel"]
    )
    assert result.features == [
        *("items_price_sum", "items_price_mean", "orders_count"),
        *("orders_channel_shop_share", "orders_channel_web_share"),
    ]
    share = f"SELECT avg((channel = 'web')::INT) {OF_ORDERS}"
    assert_figures(store, result, {"orders_channel_web_share": share})


def test_a_given_scale_gives_the_plain_cost(store):
    result = relclust.segment(store, "products", 2, features=["kilos"], scale="none")
    rows = result.label("products").to_pandas()
    gaps = rows.kilos - rows.groupby("cluster_id").kilos.transform("mean")
    assert result.cost == pytest.approx((gaps**2).mean()) == pytest.approx(27.5 * 2.25 / 11)


@pytest.mark.parametrize(("objective", "z"), [("means", "auto"), ("median", 2), ("center", 2)])
def test_outliers_are_in_no_segment(planted, objective, z):
    orders = planted[0]["orders"].to_pandas()
    wild = orders.customer_id.unique()[[3, 80]]
    orders.loc[orders.customer_id.isin(wild), "amount"] *= 1e6
    tables = planted[0] | {"orders": orders}
    result = relclust.segment(tables, "customers", 4, z, objective=objective)
    assert sorted(result.outliers["id"].to_pylist()) == sorted(wild)
    sizes = dict(enumerate(result.sizes["size"].to_pylist()))
    assert Counter(labels(result)) == sizes | {None: 2}
    assert result.describe().clusters["size"] == result.sizes["size"] and result.verify()
    assert all("amount" in name for name in result.describe().outliers["feature"].to_pylist())


def test_more_rows_than_the_sample(monkeypatch, planted):
    monkeypatch.setattr("relclust.engine.segments._SAMPLE", 200)
    tables, truth, _ = planted
    result = relclust.segment(tables, "customers", 4)
    assert adjusted_rand_score(truth, labels(result)) > 0.9 and result.verify()


def test_a_cycle_an_empty_child_and_odd_names(con, tmp_path):
    con.execute("""
        CREATE TABLE "te""ams" AS SELECT i AS team_id, 10 * i AS player_id, i / 2 AS "<b>$x$",
            i * i AS players_count FROM range(8) r(i);
        CREATE TABLE players AS SELECT i AS player_id, i * i % 7 AS team_id, i / 3 AS "from"
            FROM range(80) r(i);
        CREATE TABLE fines (fine_id INT, team_id INT, amount DOUBLE);
    """)
    result = relclust.segment(con, 'te"ams', 2)
    assert result.features == [
        *("<b>$x$", "players_count", "relclust_players_count"),
        *("players_from_sum", "players_from_mean"),
    ]
    result.report(tmp_path / "r.html")
    assert "<b>" not in (tmp_path / "r.html").read_text() + result._repr_html_()
    assert result.plot("<b>$x$").axes[0].get_xlabel() == "<b>$x$"
    with pytest.raises(relclust.RelclustError, match="fines has no rows"):
        relclust.segment(con, "fines")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("customer", {}, "Did you mean 'customers'"),
        ("young", {}, "is a view"),
        ("customers", {"query": "SELECT age * 1e200 AS a FROM customers"}, "too large"),
        ("gifts", {}, "Nothing tells the rows of gifts apart"),
        ("customers", {"features": ["spend"]}, "no feature 'spend'.*orders_count"),
        ("customers", {"nulls": "drop"}, "drops no row"),
        ("customers", {"nulls": "error"}, "age is NULL.* in 6 rows"),
        ("customers", {"row_weights": "age"}, "takes no row_weights"),
        ("customers", {"schema": {}}, "what relclust.schema gives"),
        ("customers", {"query": "FROM orders"}, "nowhere after FROM"),
    ],
)
def test_mistakes_are_named(store, table, options, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.segment(store, table, 2, **options)


def test_sql_and_the_command_line_agree_with_python(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    duckdb.connect("s.duckdb").execute(STORE).close()
    expected = labels(
        relclust.segment("s.duckdb", "customers", 3, schema=relclust.schema("s.duckdb"))
    )
    assert main(["segment", "s.duckdb", "customers", "-k", "3", "--json", "--out", "m"]) == 0
    assert json.loads(capsys.readouterr().out)["count"] == 60
    assert main(["label", "m", "s.duckdb", "customers", "--out", "again.parquet"]) == 0
    for path in ("m/labels.parquet", "again.parquet"):
        assert parquet.read_table(path)["cluster_id"].to_pylist() == expected
    with relclust.connect("s.duckdb") as con:
        relclust.register(con)
        assert con.sql("SELECT k FROM relclust_segment('m', 'customers', 3)").fetchall() == [(3,)]
        con.execute(
            "CREATE TEMP VIEW t AS SELECT * EXCLUDE cluster_id FROM relclust.m.labels_customers"
        )
        for rows in (
            "relclust.m.labels_customers",
            "relclust.m.assignments",
            "relclust_predict('m', 't')",
        ):
            found = con.sql(f"SELECT cluster_id FROM {rows} ORDER BY id").fetchall()
            assert [c for (c,) in found] == expected
