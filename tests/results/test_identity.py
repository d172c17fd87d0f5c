"""An answer finds its rows again after they have moved, and notices when they have changed."""

import duckdb
import numpy as np
import pytest

import relclust
from relclust.sources.duck.arrow_types import IS_DUCKDB_2
from tests import plain

pytestmark = pytest.mark.filterwarnings("ignore:The removals take")
QUERY = "SELECT a.x, b.y, a.name FROM a JOIN b USING (id)"
KINDS = [None, "a", ["a", "b"], "a.maker", ["a", "a.maker"]]
MOVES = {
    "checkpoint": "CHECKPOINT",
    "reversed": "CREATE OR REPLACE TABLE a AS FROM a ORDER BY n DESC; "
    "CREATE OR REPLACE TABLE b AS FROM b ORDER BY hash(n)",
    "reinserted": "CREATE TEMP TABLE s AS FROM a WHERE n % 3 = 0; DELETE FROM a WHERE n % 3 = 0; "
    "INSERT INTO a FROM s",
}


@pytest.fixture
def stored(tmp_path):
    """Rows 7 and 20 of `a` are wild, and each row of it has a twin but for `n` and `maker`."""
    with duckdb.connect(tmp_path / "d.duckdb") as con:
        con.execute("""
            CREATE TABLE a AS SELECT i AS n, (i + 130000) % 30 % 10 AS id, 'm' || i % 7 AS maker,
                'r' || i % 30 AS name, if(i % 30 IN (7, 20), 900 + i % 30, i % 30 % 13)::DOUBLE AS x
            FROM range(-130000, 60) t(i);
            CREATE TABLE b AS SELECT i AS n, i % 10 AS id, i * 7 % 11 AS y FROM range(30) t(i);
            CHECKPOINT; DELETE FROM a WHERE n < 0""")
        yield con


def marked(con, result):
    return plain.one(con, f"SELECT count_if(is_outlier) FROM ({result.assignment_sql()})")[0]


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("outliers_from", KINDS, ids=str)
def test_an_answer_outlasts_a_move(stored, tmp_path, outliers_from, move):
    result = relclust.cluster(stored, QUERY, 2, 4, outliers_from=outliers_from, gap=0.2)
    result.save(tmp_path / "m.json")
    before = result.describe(stored), marked(stored, result)
    stored.execute(MOVES[move])
    for answer in result, relclust.load(tmp_path / "m.json"):
        assert answer.verify(stored)
        after = answer.describe(stored)
        assert after.clusters.equals(before[0].clusters)
        for reason in after.outliers.to_pylist():
            if reason["source"] == "a" and reason["feature"] == "x":
                assert answer.removed["a"]["x"][reason["row"]].as_py() == reason["value"]
        assert marked(stored, answer) == before[1]


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("outliers_from", ["a", "a.maker"])
def test_an_open_join_outlasts_a_move(stored, outliers_from, move):
    with relclust.Join(stored, QUERY) as join:
        before = join.cluster(2, 4, outliers_from=outliers_from, gap=0.2)
        stored.execute(MOVES[move])
        after = join.cluster(2, 4, outliers_from=outliers_from, gap=0.2)
        assert after.removed["a"].sort_by("n").equals(before.removed["a"].sort_by("n"))
        assert sum(before.describe().clusters["size"].to_pylist()) == 180 - before.results_removed
        stored.execute("UPDATE a SET x = x + 1 WHERE n = 3")
        with pytest.raises(relclust.RelclustError, match="has changed"):
            join.cluster(2, 4, outliers_from=outliers_from, gap=0.2)
    assert marked(stored, after) == after.results_removed


def test_a_changed_value_of_an_outlier_column_is_reported(stored):
    with relclust.Join(stored, QUERY) as join:
        join.cluster(2, 4, outliers_from="a.maker", gap=0.2)
        stored.execute("UPDATE a SET maker = 'other' WHERE n = 7")
        with pytest.raises(relclust.RelclustError, match="has changed"):
            join.cluster(2, 4, outliers_from="a.maker", gap=0.2)


@pytest.mark.parametrize("change", ["x = x * 1.001", "name = name || '!'", "x = if(n = 1, 500, x)"])
def test_a_change_behind_a_move_is_reported(stored, change):
    result = relclust.cluster(stored, QUERY, 2, 4, outliers_from="a", gap=0.2)
    stored.execute(f"{MOVES['reversed']}; UPDATE a SET {change}")
    with pytest.raises(relclust.RelclustError, match="does not match"):
        result.verify()


def test_parquet_files_may_be_written_again(stored, tmp_path):
    def write(order):
        for table in "ab":
            stored.execute(f"COPY (FROM {table} ORDER BY {order}) TO '{tmp_path}/{table}.parquet'")

    write("n")
    result = relclust.cluster(tmp_path, QUERY, 2, 4, outliers_from="*", gap=0.2)
    write("hash(n)")
    assert result.verify()


@pytest.mark.parametrize(
    "query",
    [
        "SELECT mean FROM (SELECT id, avg(v) AS mean FROM r GROUP BY id) m",
        "SELECT mean FROM (SELECT avg(v) AS mean FROM r GROUP BY id) m",
        "SELECT s FROM (SELECT [sum(v), sum(-v)]::DOUBLE[2] AS s FROM r GROUP BY id) m",
        "SELECT a - (SELECT avg(v) FROM r) AS x FROM (SELECT id, avg(v) AS a FROM r GROUP BY id) m",
    ],
)
@pytest.mark.parametrize(("k", "outliers_from"), [(2, "m"), (2, None), (30, None)])
def test_sums_may_differ_in_their_last_bits(con, query, k, outliers_from):
    ids = np.arange(4000) % 20
    rows = {"id": ids, "v": np.random.default_rng(0).random(4000) * np.where(ids == 3, 9, 1) + 1e4}
    con.execute("CREATE TABLE r AS SELECT unnest($id) AS id, unnest($v) AS v", rows)
    result = relclust.cluster(con, query, k, 1, outliers_from=outliers_from)
    sums = sorted(con.execute(query).fetchall())
    con.execute("CREATE OR REPLACE TABLE r AS FROM r ORDER BY v")
    assert sums != sorted(con.execute(query).fetchall())
    assert result.verify()
    assert marked(con, result) == (k == 2)
    assert sum(result.describe().clusters["size"].to_pylist()) == 20 - (k == 2)
    con.execute("UPDATE r SET v = v * 1.000001")
    with pytest.raises(relclust.RelclustError, match="does not match"):
        result.verify()


def test_room_for_sums_never_takes_in_an_outlier_of_a_radius_of_zero(con):
    con.execute("CREATE TABLE r AS SELECT unnest(range(6)) AS i, unnest([0, 0, 0, 9, 9, 2]) AS x")
    query = "FROM (SELECT sum(2e100) AS huge, sum(x::DOUBLE) AS x FROM r GROUP BY i) m"
    result = relclust.cluster(con, query, 2, 1, scale="none")
    assert result.radius == 0 and marked(con, result) == 1
    assert sorted(result.describe().clusters["size"].to_pylist()) == [2, 3]
    for rows, z in ("x = 0", 0), ("x < 9", 1):
        alone = relclust.cluster(con, f"{query} WHERE {rows}", 1, z, outliers_from="m")
        assert alone.predict({"huge": [2e100], "x": [2.0]})["is_outlier"].to_pylist() == [True]


@pytest.mark.parametrize(
    "label",
    [
        "{'n': i::DOUBLE, 'DOUBLE': 'x'}",
        "[[i * 1e30, 1e300]]",
        "MAP {'a': i::FLOAT}",
        "MAP {i::DOUBLE: 1}",
        "union_value(n := i::DOUBLE)",
        "[(j = i)::DOUBLE FOR j IN range(12)]",
        "[(j = i)::FLOAT FOR j IN range(12)]::FLOAT[12]",
    ],
)
def test_rows_that_differ_only_in_a_nested_number_are_told_apart(con, label):
    con.execute(f"CREATE TABLE r AS SELECT i, i % 2 AS x, {label} AS l FROM range(12) t(i)")
    result = relclust.cluster(con, "SELECT x, l FROM r", 2, features=["x"], seed=1)
    con.execute("CREATE OR REPLACE TABLE r AS FROM r ORDER BY hash(i)")
    assert result.verify()


@pytest.mark.skipif(not IS_DUCKDB_2, reason="only DuckDB 2 can put names in capitals")
def test_rows_are_found_again_where_names_are_put_in_capitals(con):
    con.execute("SET preserve_identifier_case = 'uppercase'")
    con.execute("CREATE TABLE r AS SELECT i, sin(i) AS x FROM range(30) t(i)")
    result = relclust.cluster(con, "SELECT x FROM r", 2, seed=1)
    con.execute("CREATE OR REPLACE TABLE r AS FROM r ORDER BY hash(i)")
    assert result.verify()


@pytest.mark.parametrize("collated", ["by the column", "by default"])
def test_rows_that_differ_only_in_case_are_told_apart_after_a_rewrite(con, collated):
    kind = "VARCHAR COLLATE NOCASE" if collated == "by the column" else "VARCHAR"
    con.execute("SET default_collation = 'nocase'" if collated == "by default" else "SELECT 1")
    con.execute(f"CREATE TABLE t(n INTEGER, x DOUBLE, name {kind})")
    con.execute("INSERT INTO t VALUES (0, 1, 'ada'), (1, 1, 'ADA'), (2, 9, 'bo'), (3, 9, 'BO')")
    result = relclust.cluster(con, "SELECT x, name FROM t", 2)
    con.execute("CREATE TABLE held AS FROM t; DELETE FROM t")
    con.execute("INSERT INTO t FROM held ORDER BY n DESC")
    assert result.verify()
