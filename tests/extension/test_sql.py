"""The SQL functions."""

import shutil
from pathlib import Path

import duckdb
import pytest

import relclust
from relclust.extension import models
from tests import plain
from tests.schemas import SHOP

WORKFLOWS = Path(__file__).parents[2] / "sql"


@pytest.fixture
def db(shop):
    relclust.register(shop)
    return shop


def fit(con, options="k := 2", query=SHOP, name="m"):
    sql = f"FROM relclust_fit($${name}$$, $q${query}$q$, {options})"
    return con.sql(sql).to_arrow_table().to_pylist()[0]


def test_every_option_means_what_it_means_in_python(db):
    row = fit(
        db,
        "k := 2, z := 1, outliers_from := ['r', 's'], method := 'rcto', seed := 3, eps := 0.2, "
        "trials := 20, gap := 0.1, time_limit := 100, features := ['temp', 'amount'], "
        "scale := {temp: 2, amount: 9}, nulls := 'mean', max_bag_rows := 5, max_memory := 1e9",
    )
    options = {"outliers_from": ["r", "s"], "method": "rcto", "seed": 3, "trials": 20}
    result = relclust.cluster(
        db, SHOP, 2, 1, features=["temp", "amount"], scale={"temp": 2, "amount": 9}, **options
    )
    assert (row["radius"], row["count"], row["trials"]) == (result.radius, 600, 20)
    assert db.sql("FROM relclust.m.centers").to_arrow_table() == result.centers
    assert db.sql("FROM relclust.m.removed_r").to_arrow_table() == result.removed["r"]
    assert db.sql("FROM relclust.m.summary").to_arrow_table().to_pylist() == [row]


@pytest.mark.parametrize("options", ["z := 25", "z := 0.05", "z := 2, outliers_from := '*'"])
def test_the_farthest_kept_assignment_is_the_radius(db, options):
    row = fit(db, f"k := 3, {options}, described := true")
    kept = "SELECT count(*), max(center_distance) FROM relclust.m.assignments WHERE NOT is_outlier"
    count, radius = plain.one(db, kept)
    assert radius == pytest.approx(row["radius"], rel=1e-12)
    assert 600 - row["results_removed"] <= count < 600
    assert plain.one(db, "SELECT sum(size) FROM relclust.m.clusters") == (count,)


def test_a_fit_runs_once_and_registering_twice_is_harmless(db, monkeypatch):
    calls, store = [], models.store
    monkeypatch.setattr(models, "store", lambda *given: calls.append(store(*given)))
    fit(db)
    relclust.register(db)
    db.execute(f"SELECT radius, k + 1, * FROM relclust_fit('n', $${SHOP}$$, k := 1)").fetchall()
    assert len(calls) == 2
    assert db.execute("SELECT name, k FROM relclust_models()").fetchall() == [("m", 2), ("n", 1)]


def test_count_sample_predict_and_drop(db):
    assert plain.one(db, f"SELECT relclust_count($${SHOP}$$)") == (600,)
    assert plain.one(db, f"SELECT relclust_count($${SHOP}$$, box := {{temp: [99, NULL]}})") == (20,)
    sample = db.sql(f"FROM relclust_sample($${SHOP}$$, n := 7, seed := 1)").to_arrow_table()
    assert sample == relclust.Join(db, SHOP).sample(7, seed=1)
    fit(db)
    db.execute(
        "CREATE TEMP TABLE fresh AS SELECT 1.0 amount, 10 area, unnest([20, 9e9, NULL]) AS temp"
    )
    labels = db.sql("FROM relclust_predict('m', 'fresh')").to_arrow_table()
    assert labels["is_outlier"].to_pylist() == [False, True, None]
    expected = relclust.cluster(db, SHOP, 2).predict(db.sql("FROM fresh").to_arrow_table())
    assert labels.to_pylist() == expected.to_pylist()
    assert plain.one(db, "FROM relclust_drop('m')") == ("m",)
    with pytest.raises(duckdb.Error, match="There is no model 'm'"):
        plain.one(db, "FROM relclust_drop('m')")


def test_a_read_only_file_with_one_thread(flights, tmp_path):
    path = shutil.copy(flights, tmp_path)
    with duckdb.connect(path, read_only=True, config={"threads": 1}) as con:
        relclust.register(con)
        row = fit(con, "k := 3, method := 'greedy'", "SELECT seats, year FROM planes")
        assert plain.one(con, "SELECT count(*) FROM relclust.m.assignments") == (row["count"],)
    duckdb.connect(path).close()  # nothing of ours still holds the file


def test_a_refit_replaces_a_model_whole_or_not_at_all(db, monkeypatch):
    before = fit(db, "k := 2, z := 1, outliers_from := 'r'")
    with monkeypatch.context() as patched:
        patched.setattr(models, "_create", lambda *given: 1 / 0)
        for options in ("k := 0", "k := 3"):
            with pytest.raises(duckdb.Error):
                fit(db, options)
    assert plain.one(db, "SELECT radius FROM relclust.m.summary") == (before["radius"],)
    assert plain.one(db, "SELECT count(*) FROM relclust.m.removed_r") == (1,)
    fit(db, "k := 3")
    with pytest.raises(duckdb.CatalogException):
        db.execute("FROM relclust.m.removed_r")


@pytest.mark.parametrize("query", ["FROM sales", "FROM main.SALES", "FROM everything"])
@pytest.mark.parametrize("as_frame", [False, True])
def test_a_hidden_table_is_never_mistaken_for_another(db, query, as_frame):
    db.execute("CREATE VIEW everything AS FROM sales")
    if as_frame:
        db.register("sales", db.sql("FROM sales LIMIT 2").to_arrow_table())
    else:
        db.execute("CREATE TEMP TABLE sales AS FROM sales LIMIT 2")
    with pytest.raises(duckdb.Error, match="temporary table or a registered frame.*Copy it first"):
        fit(db, query=query)
    db.execute("CREATE TABLE relclust.main.copy AS FROM sales")
    assert fit(db, query="FROM relclust.main.copy")["count"] == 2


def test_inside_a_transaction_it_sees_what_is_committed(db):
    db.execute("BEGIN; DELETE FROM sales WHERE sale >= 30")
    assert fit(db)["count"] == 600
    db.execute("COMMIT")
    assert plain.one(db, "SELECT count(*) FROM relclust.m.assignments") == (300,)


def test_odd_names_and_types_survive(db):
    db.execute("""
        CREATE TABLE centers AS SELECT i AS cluster_id, i * 2.5 AS center_distance,
            'it''s <b>' || i AS "say ""é"" 値", uuid() AS id, (10 ** 30)::HUGEINT AS huge,
            'a'::ENUM('a', 'b') AS kind FROM range(9) r(i)
    """)
    fit(db, "k := 1, z := 2, outliers_from := 'o''d \"x'", """FROM centers "o'd ""x" """, "a'; \"b")
    schema = 'relclust."a\'; ""b"'
    types = db.execute("SELECT column_name, column_type FROM (DESCRIBE centers)").fetchall()
    for table in ("centers", "assignments", '"removed_o\'d ""x"'):
        found = db.execute(f"SELECT column_name, column_type FROM (DESCRIBE {schema}.{table})")
        assert set(types) < set(found.fetchall())
    labelled = f"SELECT sum(cluster_id), max(relclust_cluster_id) FROM {schema}.assignments"
    assert plain.one(db, labelled) == (36, 0)
    assert plain.one(db, "SELECT count(*) FROM relclust_predict('a''; \"b', 'centers')") == (9,)


@pytest.mark.parametrize("name", ["flights", "tpch"])
def test_the_workflows_run(name, flights, small_tpch):
    with relclust.connect(flights if name == "flights" else small_tpch) as con:
        relclust.register(con)
        for statement in con.extract_statements((WORKFLOWS / f"{name}.sql").read_text()):
            last = con.execute(statement.query).fetchall()
        count, removed = plain.one(con, "SELECT count, results_removed FROM relclust_models()")
    assert last == [(count - removed,)] and removed > 0
