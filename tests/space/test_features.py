"""Categories, weights, cosine distance, durations and lists, and doubts about the defaults."""

import datetime
import json
import warnings

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import relclust
from tests import plain

pytestmark = pytest.mark.filterwarnings("ignore:The removals take")
MIXED = "SELECT x, kind, v, tag, a.n FROM a JOIN b USING (id)"
OPTIONS = {
    "features": ["x", "v"],
    "categories": ["kind", "tag"],
    "normalize": ["v"],
    "weights": {"kind": 1.5, "x": 0.5, "v": 2},
    "scale": "none",
}


def mixed(con, seed, rows):
    con.execute(f"""
        CREATE TABLE a AS SELECT i AS n, i % 4 AS id, hash(i, {seed}) % 100 / 30 AS x,
            'k' || hash(i, 1, {seed}) % 5 AS kind FROM range({rows}) t(i);
        CREATE TABLE b AS SELECT i % 4 AS id, (hash(i, 2, {seed}) % 3)::INT * 10 AS tag,
            [cos(i + {seed}) * (i + 1), sin(i * i), 0.5]::FLOAT[3] AS v FROM range({rows}) t(i)""")
    return con.sql(MIXED).to_arrow_table()


def between(first, second):
    def numbers(table):
        v = np.array(table["v"].to_pylist())
        return np.column_stack(
            [0.5 * np.array(table["x"]), 2 * v / np.linalg.norm(v, axis=1)[:, None]]
        )

    squares = cdist(numbers(first), numbers(second), "sqeuclidean")
    for name, weight in ("kind", 1.5), ("tag", 1):
        squares += weight**2 * (np.array(first[name])[:, None] != np.array(second[name]))
    return np.sqrt(squares)


@pytest.mark.parametrize("rows", [9, 90])
@pytest.mark.parametrize(
    ("method", "outliers_from"),
    [
        ("auto", None),
        ("auto", "a"),
        ("greedy", None),
        ("rcro", None),
        ("rcto1", "a"),
        ("rcto", "a"),
    ],
)
def test_a_radius_and_its_proof_stay_exact(con, tmp_path, rows, method, outliers_from):
    results = mixed(con, rows, rows)
    options = {"method": method, "outliers_from": outliers_from, "gap": 0.2, **OPTIONS}
    relclust.cluster(con, MIXED, 3, 1, **options, trials=8 if method == "rcto" else None).save(
        tmp_path / "m"
    )
    result = relclust.load(tmp_path / "m")
    distances = between(results, result.centers).min(axis=1)
    gone = np.isin(results["n"], result.removed["a"]["n"] if outliers_from else [])
    dropped = 0 if outliers_from else result.outliers_used
    assert result.radius == pytest.approx(plain.radius_after(distances[~gone], dropped))
    assert np.array(result.predict(results)["center_distance"]) == pytest.approx(
        distances, abs=1e-9
    )
    assigned = con.sql(result.assignment_sql()).to_arrow_table()
    assert np.sort(assigned["center_distance"]) == pytest.approx(np.sort(distances), abs=1e-9)
    assert result.verify(con) and json.loads((tmp_path / "m").read_text())["version"] == 2
    kept = len(assigned) - sum(assigned["is_outlier"].to_pylist())
    assert sum(result.describe(con).clusters["size"].to_pylist()) == kept
    if rows == 9:
        sets = plain.groups(results["n"].to_pylist()) if outliers_from else None
        assert result.lower_bound <= plain.optimum(between(results, results), 3, 1, sets) + 1e-9


@pytest.mark.parametrize(
    ("kind", "usual", "same", "other"),
    [
        ("VARCHAR", "'it''s'", "'it''s'", "'It''s'"),
        ("VARCHAR COLLATE NOCASE", "'a'", "'A'", "'b'"),
        ("ENUM('a', 'b')", "'a'", "'a'", "'b'"),
        ("DOUBLE", "0.0", "'-0.0'", "'nan'"),
        ("BOOLEAN", "true", "true", "false"),
        ("DATE", "'2024-01-01'", "'2024-01-01'", "'2024-01-02'"),
        (
            "UUID",
            "'00000000-0000-0000-0000-000000000001'",
            "'00000000-0000-0000-0000-000000000001'",
            "uuid()",
        ),
        ("INTEGER[]", "[1, 2]", "[1, 2]", "[1]"),
        ("STRUCT(a INT)", "{a: 1}", "{a: 1}", "{a: NULL}"),
    ],
)
def test_a_category_of_any_type(con, kind, usual, same, other):
    con.execute(f"CREATE TABLE t (c {kind})")
    for value in usual, same, other, "NULL":
        con.execute(f"INSERT INTO t VALUES ({value})")
    result = relclust.cluster(con, "FROM t", 1, categories="c", objective="means", nulls="mean")
    rows = con.sql("FROM t").to_arrow_table()
    assert result.cost == 0.25 and result.centers["c"][0].as_py() in rows["c"][:2].to_pylist()
    assert result.predict(rows)["center_distance"].to_pylist() == [0, 0, 1, 0]
    assert con.sql(result.assignment_sql()).to_arrow_table()["center_distance"].to_pylist() == [
        0,
        0,
        1,
        0,
    ]
    relclust.register(con)
    con.execute(
        "FROM relclust_fit('m', 'FROM t', k := 1, categories := ['c'], objective := 'means')"
    ).fetchall()
    predicted = con.execute("SELECT center_distance FROM relclust_predict('m', 't')").fetchall()
    assert predicted == [(0,), (0,), (1,), (None,)] and result.verify()


def test_a_new_value_is_1_from_every_center_and_another_kind_is_refused():
    result = relclust.cluster({"t": {"c": ["a", "b"]}}, "FROM t", 2, categories=["c"])
    assert result.predict({"c": ["b", "z"]})["center_distance"].to_pylist() == [0, 1]
    with pytest.raises(relclust.RelclustError, match="'c' is BIGINT"):
        result.predict({"c": [1]})


def test_cosine_ignores_length_and_a_zero_vector_is_missing():
    rows = {"v": [[1e200, 0], [1e-200, 0], [0, 3.0], [0, 0], None, [1, None]]}
    with relclust.Join({"t": rows}, "FROM t", normalize="v") as join:
        assert (join.count(), join.count({}), join.missing) == (3, 3, {"t": 3})
        assert join.cluster(1).radius == pytest.approx(2**0.5)
        result = join.cluster(2, objective="means")
    assert result.predict(result.centers.drop_columns("cluster_id"))["cluster_id"].to_pylist() == [
        0,
        1,
    ]


def test_a_duration_is_in_seconds(con):
    query = "FROM (VALUES (INTERVAL 1 MONTH), ('30 days'), ('29 days 23:59:58.5')) t(wait)"
    with relclust.Join(con, query, features=["wait"], scale="none") as join:
        assert (
            join.cluster(1).radius == 1.5
            and join.count({"wait": (datetime.timedelta(30), None)}) == 2
        )
        result = join.cluster(1, objective="means")
    assert result.centers["wait"].to_pylist() == [datetime.timedelta(30, -0.5)] and result.verify()
    assert "29 days" in str(result)


def test_lists_must_have_one_length(con):
    with pytest.raises(relclust.RelclustError, match="lists of 'v' have from 1 to 2 elements"):
        relclust.Join({"t": {"v": [[1.0], [1, 2]]}}, "FROM t", features=["v"])
    con.execute(
        "CREATE TABLE t AS SELECT [sin(i * j) FOR j IN range(3072)] AS v FROM range(12) r(i)"
    )
    result = relclust.cluster(con, "FROM t", 2, features=["v"], objective="means", scale="none")
    points = np.array(con.sql("FROM t").to_arrow_table()["v"].to_pylist())
    squares = cdist(points, plain.matrix(result.centers, result.features), "sqeuclidean")
    assert result.cost == pytest.approx(squares.min(axis=1).mean()) and "3,072 numbers" in str(
        result
    )


def test_a_partial_scale_leaves_the_rest_robust():
    tables = {"t": {"x": [1.0, 5, 9], "y": [0.0, 2, 20]}}
    with relclust.Join(tables, "FROM t", scale={"X": 2}) as join:
        assert join.scale == {"x": 2, "y": pytest.approx(18)}


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("i % 9 AS customer_id", "'customer_id' looks like an identifier"),
        ('i % 9 AS "TrackId"', "'TrackId' looks like an identifier"),
        ("i AS ticket", "'ticket' looks like an identifier"),
        ("p AS other", "'other' looks like an identifier"),
        ("if(i % 9 = 0, 1.5, NULL) AS rare", "'rare' is missing in most rows of r"),
        ("to_seconds(i) AS wait", "'wait' is a duration"),
        ("[i, 1.5] AS emb", "'emb' is a list of numbers"),
        (
            "i % 9 AS paid, i AS year, i * i AS area, if(i % 9 = 0, NULL, 1) AS most, ['a'] w",
            None,
        ),
    ],
)
def test_doubtful_defaults_are_named(con, column, message):
    con.execute(
        "CREATE TABLE r (i INT, p INT PRIMARY KEY); "
        "INSERT INTO r SELECT range, 7 * range FROM range(200)"
    )
    query = (
        f"SELECT sin(i) AS x, {column} FROM r t"
        if "other" in column
        else f"FROM (SELECT sin(i) AS x, {column} FROM r) t"
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        relclust.Join(con, query).close()
        relclust.Join(con, query, features=["x"]).close()
    assert [message in str(warning.message) for warning in caught] == [True] * bool(message)


def test_a_category_with_a_value_for_each_row_is_named(shop):
    with pytest.warns(relclust.RelclustWarning, match="category 'sale' has 60 values"):
        relclust.Join(
            shop, "FROM sales JOIN readings USING (store)", categories=["sale", "sensor"]
        ).close()
