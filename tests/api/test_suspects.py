"""What `suspects` gives, in Python, in SQL, from the shell, and to z="auto"."""

import json
from pathlib import Path

import duckdb
import numpy as np
import pytest
from pyarrow import parquet

import relclust
from relclust.cli.main import main
from relclust.solvers.center.certified import search
from tests import plain, sensors
from tests.sensors import QUERY, blamed

ADDED = ["score", "feature", "value", "expected", "results", "reason"]
SOUND = f"{QUERY} WHERE r.id <> 3 AND s.station <> 5"


@pytest.fixture
def faulty(con):
    sensors.load(con).execute("""UPDATE readings SET temp = 900 WHERE id = 3;
        UPDATE stations SET height = -99999 WHERE station = 5""")
    return con


def test_rows_ranking_and_reasons(faulty):
    found = relclust.suspects(faulty, QUERY)
    assert blamed(found) == {("r", 3, "temp"), ("s", 5, "height")}
    assert found.rows["s"].column_names == ["station", "name", "height", "kind", *ADDED]
    assert found.ranking.column_names == ["source", "row", *ADDED, "id"]
    station = found.rows["s"].to_pylist()[0]
    assert (station["value"], station["results"]) == (-99999, 25)
    assert station["reason"].startswith("height is -99,999, where about ")
    shown = " ".join(str(found).split())
    assert f"station 5: {station['reason']}" in shown and "1 row of readings has" in shown
    assert sorted(faulty.sql(found.clean_sql()).fetchall()) == sorted(faulty.sql(SOUND).fetchall())
    assert faulty.sql(found.clean_sql()).columns == faulty.sql(QUERY).columns


def test_n_and_the_threshold(faulty):
    with relclust.Join(faulty, QUERY) as join:
        found = join.suspects(n=70)
        assert {alias: len(rows) for alias, rows in found.rows.items()} == {"r": 70, "s": 60}
        assert found.standing_out == 2 and found.ranking == join.suspects(n=70).ranking
        assert np.all(np.diff(found.ranking["score"].to_numpy()) <= 0)
        for entry in found.ranking.to_pylist():
            row = found.rows[entry["source"]].to_pylist()[entry["row"]]
            assert [row[name] for name in ADDED] == [entry[name] for name in ADDED]
        assert len(join.suspects(threshold=2)) > 2 > len(join.suspects(threshold=1000))
        assert len(join.suspects(n=0)) == 0


def test_a_row_with_no_feature_is_ranked_and_counted_exactly(con):
    con.execute("CREATE TABLE t AS SELECT i % 2 AS k, i % 7 AS score FROM range(2002) r(i)")
    joins = "".join(f" JOIN t t{i} USING (k)" for i in range(6))
    found = relclust.suspects(con, f"SELECT t.score FROM t{joins}", of="t5", n=2)
    assert found.rows["t5"]["results"].to_pylist() == [1001**6] * 2 and not found.standing_out
    assert "relclust_score" in found.rows["t5"].column_names


def test_a_left_join_and_a_feature_of_two_tables(faulty):
    query = """SELECT r.temp + s.height / 150 AS level, r.dew, s.height FROM readings r
        LEFT JOIN stations s ON s.station = r.station AND s.station <> 5"""
    found = relclust.suspects(faulty, query, nulls="mean")
    assert blamed(found) == {("r", 3, "level")}


def test_times_are_given_as_times(con):
    con.execute("""CREATE TABLE t AS SELECT i, if(i = 4, DATE '1900-01-01',
        DATE '2024-01-01' + (hash(i) % 300)::INT) AS day FROM range(200) r(i)""")
    found = relclust.suspects(con, "SELECT day FROM t")
    assert found.ranking["value"][0].as_py().year == 1900
    assert "day is 1900-01-01, where about 2024-0" in str(found)
    assert len(found.plot().axes) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "x"}, "^of names 'x', which is not in the query"),
        ({"of": []}, "of is empty"),
        ({"of": None}, "of must be a name"),
        ({"n": -1}, "^n "),
        ({"threshold": 0}, "^threshold "),
        ({"query": "SELECT name FROM stations"}, "no feature"),
    ],
)
def test_bad_input(faulty, options, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.suspects(faulty, **{"query": QUERY} | options)


def test_a_small_table_says_so_and_the_others_are_judged(shop):
    query = "SELECT area, temp FROM stores s JOIN readings r USING (store)"
    found = relclust.suspects(shop, query)
    assert found.rows["r"]["temp"].to_pylist() == [900] and len(found.rows["s"]) == 0
    assert "s was not judged: it is too small, with 3 rows" in str(found)
    with pytest.warns(relclust.RelclustWarning, match="too small"):
        assert len(relclust.suspects(shop, query, of="s").plot().axes) == 0


def test_text_stays_text(con, tmp_path):
    wild = "<script>$x^$\x1b[2J"
    table = {"name": [f"{wild}{i}" for i in range(50)], wild: [*range(49), 1e6]}
    found = relclust.suspects({"t": table}, "FROM t")
    found.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "\x1b" not in str(found) + page and "<script>" not in page + found._repr_html_()
    assert page.index("1 of 50 rows stands out") < page.index("<img") < page.index("<table")


@pytest.mark.parametrize("objective", ["center", "means"])
def test_z_auto_clusters_the_rest(faulty, objective, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "DEFAULT_WORK", 3e7)
    result = relclust.cluster(faulty, QUERY, 3, "auto", objective=objective)
    assert result.z == 2 and result.removed["s"]["station"].to_pylist() == [5]
    far = plain.distances(faulty.sql(SOUND).to_arrow_table(), result)
    assert result.cost == pytest.approx(far.max() if objective == "center" else np.mean(far**2))
    assert result.results_removed == 1500 - len(far) and "readings (id 3): temp is 900" in str(
        result
    )
    assert (result.lower_bound > result.cost / 2.01) == (objective == "center")
    result.save(tmp_path / "model.json")
    assert relclust.load(tmp_path / "model.json").verify(faulty)
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.index("of the results: ") < page.index("temp is 900") < page.index("<table")


def test_z_auto_on_clean_data_and_where_it_cannot_be(con):
    with relclust.Join(sensors.load(con), QUERY) as join:
        result = join.cluster(2, "auto", outliers_from="r", objective="median")
        assert (result.z, result.results_removed) == (0, 0) and result.verify()
        with pytest.raises(relclust.RelclustError, match="default method"):
            join.cluster(2, "auto", method="greedy")
        with pytest.raises(relclust.RelclustError, match="numbers for z"):
            join.sweep([2, 3], "auto")


def test_sql_and_the_command_line_agree(faulty, tmp_path, monkeypatch, capsys):
    found = relclust.suspects(faulty, QUERY)
    monkeypatch.chdir(tmp_path)
    faulty.execute("ATTACH 'w.duckdb' AS f; COPY FROM DATABASE memory TO f; DETACH f")
    relclust.register(faulty)
    listed = faulty.execute(
        f"SELECT reason, value, row->>'station' FROM relclust_suspects($${QUERY}$$, of := 's')"
    ).fetchall()
    assert listed == [(found.rows["s"]["reason"][0].as_py(), -99999, "5")]
    assert not faulty.execute(f"FROM relclust_suspects($${SOUND}$$)").fetchall()

    assert main(["suspects", "w.duckdb", QUERY, "--json", "--out", "out"]) == 0
    assert json.loads(capsys.readouterr().out)["ranking"] == found.ranking.to_pylist()
    assert parquet.read_table("out/suspects_r.parquet")["id"].to_pylist() == [3]
    with duckdb.connect("w.duckdb", read_only=True) as file:
        assert len(file.sql(Path("out/clean.sql").read_text()).fetchall()) == 1474
    assert main(["suspects", "w.duckdb", QUERY, "--out", "out"]) == 1
    assert main(["suspects", "w.duckdb", QUERY, "--check"]) == 3
    assert main(["suspects", "w.duckdb", SOUND, "--check", "-n", "3"]) == 0
