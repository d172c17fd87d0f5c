"""Every summary says which rows took no part, and a data test that judged nothing fails."""

import json
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pytest

import relclust
from relclust.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::relclust.RelclustWarning")
CAUSES = ("filtered", "null_key", "no_partner", "null_feature", "null_in_partner")
QUERY = "SELECT x, y FROM c JOIN p USING (k)"
ORPHANS = "300 of the 1,000 rows of c"


def random_tables(seed):
    rng = np.random.default_rng(seed)

    def column(values):
        return pa.array(values, mask=rng.random(len(values)) < 0.15)

    def table(size, feature):
        keys = {name: column(rng.integers(0, 14, size)) for name in "kj"}
        return pa.table({"n": np.arange(size), feature: column(rng.normal(size=size)), **keys})

    return {"a": table(60, "x"), "b": table(25, "y"), "c": table(12, "w")}


def counted_plainly(con, alias, feature, tables, filters, keys):
    """Each row's cause, from the listed join."""
    where = " AND ".join(filters.values()) or "true"
    joined = f"SELECT {alias}.n FROM {tables} WHERE {where}"
    null_key = " OR ".join(f"{key} IS NULL" for key in keys) or "false"
    found = con.execute(f"""SELECT CASE
        WHEN n IN ({joined} AND x + y + w IS NOT NULL) THEN 'used'
        WHEN ({filters.get(alias, "true")}) IS NOT TRUE THEN 'filtered'
        WHEN {null_key} THEN 'null_key'
        WHEN n NOT IN ({joined} AND {alias}.n IS NOT NULL) THEN 'no_partner'
        WHEN {feature} IS NULL THEN 'null_feature' ELSE 'null_in_partner' END, count(*)
        FROM {alias} GROUP BY 1""").fetchall()
    counts, rows = dict(found), sum(count for _, count in found)
    causes = {cause: counts.get(cause, 0) for cause in CAUSES}
    return {"rows": rows, "unused": rows - counts["used"], **causes}


SHAPES = {
    "chain": ("a JOIN b ON a.k = b.k JOIN c ON b.j = c.j", {}, ["k", "kj", "j"]),
    "filters": (
        "a JOIN b ON a.k = b.k JOIN c ON b.j = c.j",
        {"a": "a.j < 11", "b": "b.n % 5 > 0"},
        ["k", "kj", "j"],
    ),
    "cycle": ("a JOIN b ON a.k = b.k JOIN c ON b.j < c.j AND c.k < a.j", {}, ["k", "k", ""]),
    "left": ("a JOIN b ON a.k = b.k LEFT JOIN c ON b.j = c.j", {}, ["k", "k", ""]),
    "null-safe": ("a JOIN b ON a.k IS NOT DISTINCT FROM b.k CROSS JOIN c", {}, ["", "", ""]),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["frames", "connection", "parquet"])
def test_counts_agree_with_the_listed_join(con, tmp_path, shape, kind):
    source, (tables, filters, keys) = random_tables(len(shape + kind)), SHAPES[shape]
    for name, rows in source.items():
        con.from_arrow(rows).create(name)
        con.table(name).write_parquet(str(tmp_path / f"{name}.parquet"))
    source = {"frames": source, "connection": con, "parquet": tmp_path}[kind]
    query = f"SELECT x, y, w FROM {tables} WHERE {' AND '.join(filters.values()) or 'true'}"
    with relclust.Join(source, query) as join:
        assert join.unused == {
            alias: counted_plainly(con, alias, feature, tables, filters, own)
            for alias, feature, own in zip("abc", "xyw", keys, strict=True)
        }


def test_filled_rows_take_part():
    with relclust.Join(random_tables(0), "SELECT x FROM a", nulls="mean") as join:
        assert join.missing["a"] > 0 and join.unused["a"]["unused"] == 0
        assert "every row" in join.explain() and "filled with the mean" in join.explain()


@pytest.fixture
def orphans(tmp_path):
    """300 rows of c have no parent, and `few` is too small to judge."""
    path = str(tmp_path / "orphans.duckdb")
    with duckdb.connect(path) as con:
        con.execute("""CREATE TABLE p AS SELECT i AS k, sin(i) AS y FROM range(70) r(i);
            CREATE TABLE c AS SELECT i % 100 AS k, cos(i * i) AS x FROM range(1000) r(i);
            CREATE TABLE few AS SELECT if(i = 0, 1e6, i) AS x FROM range(6) r(i)""")
    return path


@pytest.mark.parametrize("objective", ["center", "means", None])
def test_every_form_of_a_summary_tells_of_orphans(orphans, tmp_path, objective):
    with relclust.Join(orphans, QUERY) as join:
        result = join.cluster(2, objective=objective) if objective else join.suspects()
        result.report(tmp_path / "report.html")
        texts = [str(result), result._repr_html_(), (tmp_path / "report.html").read_text()]
        for text in [*texts, join.explain()]:
            assert ORPHANS in text and "300 with no partner" in text
    if objective:
        result.save(tmp_path / "model.json")
        assert ORPHANS in str(relclust.load(tmp_path / "model.json"))


@pytest.mark.parametrize("command", [["fit", "-k", "2"], ["suspects"]])
def test_json_tells_of_orphans(orphans, capsys, command):
    assert main([command[0], orphans, QUERY, "--json", *command[1:]]) == 0
    assert json.loads(capsys.readouterr().out)["unused"]["c"]["no_partner"] == 300


def test_sql_tells_of_orphans(orphans):
    con = relclust.connect(orphans)
    relclust.register(con)
    for rows in (f"relclust_fit('m', '{QUERY}', k := 2)", "relclust_models()"):
        assert con.execute(f"SELECT unused->>'$.c.no_partner' FROM {rows}").fetchall() == [("300",)]


@pytest.mark.parametrize(
    "arguments, status",
    [
        (["FROM few"], 3),
        (["FROM few", "-n", "3"], 3),
        (["SELECT x FROM c WHERE k = 0 AND x > 0"], 3),
        (["SELECT y FROM c JOIN p USING (k)", "--of", "c"], 3),
        (["SELECT y FROM c JOIN p USING (k)", "--of", "c", "-n", "2"], 3),
        ([QUERY], 0),
    ],
)
def test_a_check_fails_where_nothing_was_judged(orphans, capsys, arguments, status):
    assert main(["suspects", orphans, *arguments, "--check"]) == status
    assert ("Nothing was judged" in capsys.readouterr().out) == bool(status)


def test_the_dbt_test_fails_where_nothing_was_judged(con):
    """dbt passes a test that gives no rows and no error."""
    test = (Path(__file__).parents[2] / "sql/dbt/tests/sound_weather.sql").read_text()
    con.execute("""CREATE TABLE weather AS SELECT sin(i) AS temp, cos(i * i) AS humid,
        sin(i * 7) AS wind_speed FROM range(300) r(i)""")
    relclust.register(con)
    assert con.execute(test).fetchall() == []
    con.execute("DELETE FROM weather WHERE rowid >= 5")
    with pytest.raises(duckdb.Error, match="Nothing was judged.*too small"):
        con.execute(test).fetchall()


def test_a_cleaned_fit_says_that_nothing_was_judged(orphans):
    printed = str(relclust.cluster(orphans, "FROM few", 2, z="auto"))
    assert "nothing could be judged" in printed and "too small" in printed
