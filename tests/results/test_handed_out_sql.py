"""All SQL that relclust hands out is SQL that it takes."""

import numpy as np
import pyarrow as pa
import pytest

import relclust

pytestmark = pytest.mark.filterwarnings("ignore::relclust.RelclustWarning")
QUERIES = [
    "SELECT x, y FROM a JOIN b USING (k)",
    "SELECT k, x, y FROM a JOIN b USING (k) WHERE x < 0.5 OR x > 0.7 ORDER BY x; -- the end",
    "FROM a JOIN b ON a.k = b.k",
    "SELECT x + 1, x AS twice, y FROM a, b WHERE a.k = b.k AND twice <> 0",
    "FROM pairs",
    "WITH p AS (FROM pairs WHERE y > -0.9) SELECT k, x, y FROM p",
    "WITH m AS (SELECT k, sum(y) AS y FROM b GROUP BY k) SELECT x, y FROM a JOIN m USING (k)",
    "SELECT x, y FROM a JOIN b USING (k) SEMI JOIN (FROM range(35)) r(k) USING (k)",
    "SELECT x, y FROM a LEFT JOIN (SELECT k, coalesce(y, 0) AS y FROM b) USING (k)",
    "FROM summed",
]


@pytest.fixture
def wild(con):
    """Each of a and b has one wild row."""
    con.execute("""
        CREATE TABLE a AS SELECT i % 40 AS k, if(i = 7, 5e3, sin(i)) AS x FROM range(200) r(i);
        CREATE TABLE b AS SELECT i % 40 AS k, if(i = 9, 7e3, cos(i)) AS y FROM range(120) r(i);
        CREATE VIEW pairs AS SELECT k, x, y FROM a JOIN b USING (k);
        CREATE VIEW summed AS WITH m AS (SELECT k, sum(y) AS y FROM b GROUP BY k)
            SELECT x, y FROM a JOIN m USING (k)""")
    return con


def counted(con, query, condition="true"):
    return con.sql(query.partition(";")[0]).filter(condition).count("*").fetchall()[0][0]


@pytest.mark.parametrize("query", QUERIES)
def test_clean_sql_is_the_same_join_without_the_suspects(wild, query):
    with relclust.Join(wild, query) as join:
        found, features, tree = join.suspects(), join.features, join._prepared.layout()[0]
    assert found.standing_out == 2
    sound = " AND ".join(f'"{name}" < 1000' for name in features)
    with relclust.Join(wild, found.clean_sql()) as clean:
        assert clean.count() == counted(wild, query, sound) == counted(wild, found.clean_sql())
        assert clean.features == features
        assert len(clean._prepared.layout()[0]) == len(tree)  # no tables are joined in advance
        again = clean.suspects(n=1).clean_sql()
    assert relclust.cluster(wild, again, 2).count == counted(wild, again)


@pytest.mark.parametrize("query", [QUERIES[2], *QUERIES[-2:]])
def test_assignment_sql_can_be_clustered_and_judged(wild, query):
    fit = relclust.cluster(wild, query, 2, z=2, outliers_from="**", objective="means")
    kept = f"FROM ({fit.assignment_sql()}) WHERE NOT is_outlier"
    assert relclust.cluster(wild, kept, 2).count == fit.count - fit.results_removed
    with relclust.Join(wild, fit.assignment_sql(), features=fit.features) as join:
        second, found = join.cluster(2, z=1, outliers_from="**"), join.suspects()
    assert second.count == fit.count == counted(wild, second.assignment_sql())
    assert counted(wild, found.clean_sql()) < fit.count


@pytest.mark.parametrize(
    "size, k, options", [(1000, 28, {}), (200, 28, {}), (3, 2, {"normalize": ["v"]})]
)
def test_assignment_sql_of_arrays_and_categories(size, k, options):
    vectors = np.random.default_rng(0).normal(size=30 * size)
    columns = {"v": pa.FixedSizeListArray.from_arrays(vectors, size), "kind": list("abc") * 10}
    source = {"t": pa.table(columns)}
    fit = relclust.cluster(source, "FROM t", k, categories=["kind"], method="greedy", **options)
    again = relclust.cluster(source, fit.assignment_sql(), 2, features=["center_distance"])
    assert again.count == 30


def test_the_view_of_a_model_can_be_clustered(wild):
    relclust.register(wild)
    wild.execute("FROM relclust_fit('m', 'FROM pairs', k := 2, z := 1, outliers_from := 'a')")
    query = "SELECT x, y FROM relclust.m.assignments WHERE NOT is_outlier"
    fit = f"SELECT count FROM relclust_fit('again', '{query}', k := 2)"
    assert wild.execute(fit).fetchall() == [(counted(wild, query),)]


def test_clean_sql_of_many_wide_rows(con):
    con.execute("""CREATE TABLE t AS SELECT i, sin(i) AS x, repeat(md5(i::VARCHAR), 200) AS page,
        if(i % 9 > 0, to_timestamp(i), NULL) AS seen FROM range(1000) r(i)""")
    found = relclust.suspects(con, "SELECT i, x FROM t", n=400, features=["x"])
    con.execute("SET TimeZone = 'Asia/Tokyo'")
    left = {i for i, _ in con.execute(found.clean_sql()).fetchall()}
    assert left == set(range(1000)) - set(found.rows["t"]["i"].to_pylist())
    assert relclust.cluster(con, found.clean_sql(), 2).count == 600


def test_a_working_column_is_refused_as_an_output(wild):
    with pytest.raises(relclust.RelclustError, match="keeps for its own"):
        relclust.Join(wild, "SELECT x, x AS _rc_d FROM a")
