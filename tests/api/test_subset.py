"""`subset`, against DuckDB running the plain join on the source and on what is written."""

import json
import sqlite3
from collections import Counter

import duckdb
import numpy as np
import pytest

import relclust
from datasets import published
from relclust.cli.main import main

FIRM = """
    CREATE TYPE grade AS ENUM ('low', 'mid', 'top');
    CREATE TABLE offices (id INT PRIMARY KEY, city TEXT);
    CREATE TABLE staff (id INT PRIMARY KEY, manager_id INT, office_id INT REFERENCES offices (id),
        grade grade, pay DECIMAL(9, 2), badge UUID);
    INSERT INTO offices SELECT i, 'city ' || i FROM range(12) r(i);
    INSERT INTO staff SELECT i, if(i, i // 2, NULL), i * 7 % 11, ['low', 'mid', 'top'][1 + i % 3],
        if(i = 77, NULL, 1000 + i * 37 % 900), md5(i::TEXT)::UUID FROM range(200) r(i);
    CREATE TABLE trips AS SELECT i AS id, 60 + i * 13 % 130 AS staff_id, i * 5 % 12 AS office_id,
        'kind ' || if(i = 555, 9, i % 6) AS kind, i * 7919 % 1009 AS km,
        if(i = 99, NULL, 'note ' || i) AS note, DATE '2024-01-01' + (i % 365)::INT AS day
        FROM range(900) r(i);
    CREATE TABLE calls AS SELECT i AS id, 50 + i % 120 AS staff_id, i * 31 % 257 AS seconds
        FROM range(400) r(i);
    CREATE TABLE unrelated AS SELECT 1.5 AS x;
"""
QUERY = """SELECT t.kind, t.km, t.day, t.note, s.grade, s.pay, c.seconds
    FROM trips t JOIN staff s ON t.staff_id = s.id JOIN calls c ON c.staff_id = s.id"""
REFERENCES = [
    *(("trips", "staff_id", "staff"), ("trips", "office_id", "offices")),
    *(("staff", "manager_id", "staff"), ("staff", "office_id", "offices")),
    ("calls", "staff_id", "staff"),
]


@pytest.fixture
def firm(con):
    return con.execute(FIRM)


def missed(con, query, results, categories):
    """What the plain join has, and the results lack."""
    con.register("chosen", results)
    found = set()
    for name, kind, *_ in con.sql(f"DESCRIBE {query}").fetchall():
        tests = {"null": f'bool_or("{name}" ISNULL)'}
        if not kind.startswith(("VARCHAR", "ENUM")):
            tests |= {"least": f'min("{name}")', "greatest": f'max("{name}")'}
        for title, sql in tests.items():
            whole, part = (
                con.sql(f"SELECT {sql} FROM ({q})").fetchall() for q in (query, "FROM chosen")
            )
            found |= {(name, title, None)} if whole != part else set()
        if name in categories:
            levels = (
                f'SELECT "{name}"::TEXT FROM ({query}) EXCEPT SELECT "{name}"::TEXT FROM chosen'
            )
            found |= {(name, "level", v) for (v,) in con.sql(levels).fetchall() if v is not None}
    con.unregister("chosen")
    return found


def rows_of(table):
    return Counter(str(row) for row in table.to_pylist())


def assert_runs_on(path, query, results):
    with relclust.connect(path) as small:
        assert rows_of(results) <= rows_of(small.sql(query).to_arrow_table())


@pytest.mark.parametrize("n", [1, 4, 9, 30])
def test_it_covers_or_says_what_is_left(firm, n, on_both_paths):
    chosen = relclust.subset(firm, QUERY, n, categories=["kind", "grade"])
    assert len(chosen.results) == n
    assert rows_of(chosen.results) <= rows_of(firm.sql(QUERY).to_arrow_table())
    said = {
        (c, k, v if k == "level" else None)
        for c, k, v in map(dict.values, chosen.uncovered.to_pylist())
    }
    assert said == missed(firm, QUERY, chosen.results, ["kind", "grade"])
    assert bool(said) == (n < 9)


def test_many_levels_need_no_step_each(firm, monkeypatch):
    monkeypatch.setattr("relclust.array_oracles.covering._STEP_ROWS", 1)
    query = QUERY.replace("t.kind", "s.id AS who")
    chosen = relclust.subset(firm, query, 22, categories=["who"])
    assert missed(firm, query, chosen.results, ["who"]) == set()


def test_the_rest_are_the_farthest(con):
    con.execute(
        "CREATE TABLE t AS SELECT i * i * 7 % 1013 AS x, i * 31 % 997 AS y FROM range(500) r(i)"
    )
    chosen = relclust.subset(con, "FROM t", 12, scale="none").results.to_pandas().to_numpy()
    points = con.table("t").df().to_numpy()
    for i in range(4, 12):
        gaps = np.linalg.norm(np.vstack([chosen[i], points])[:, None] - chosen[:i], axis=2).min(1)
        assert gaps[0] == gaps.max()


@pytest.mark.parametrize("name", ["small.duckdb", "folder"])
def test_what_it_writes_has_no_broken_reference(firm, tmp_path, name):
    """Staff refer to their managers, all the way up."""
    before = firm.sql("SHOW ALL TABLES").fetchall()
    chosen = relclust.subset(firm, QUERY, 12)
    assert missed(firm, QUERY, chosen.results, ["kind", "grade"]) == set()
    assert (
        set(chosen.tables) == {"trips", "staff", "calls", "offices"}
        and len(chosen.tables["staff"]) < 80
    )
    chosen.write(path := tmp_path / name)
    assert_runs_on(path, QUERY, chosen.results)
    with relclust.connect(path) as small:
        for child, column, parent in REFERENCES:
            broken = f"FROM {child} WHERE {column} NOT IN (SELECT id FROM {parent})"
            assert small.sql(broken).fetchall() == []
        for table in chosen.tables:
            assert Counter(small.table(table).fetchall()) <= Counter(firm.table(table).fetchall())
        if name != "folder":
            assert small.sql("DESCRIBE staff").fetchall() == firm.sql("DESCRIBE staff").fetchall()
            assert sum(relclust.schema(small).joins["declared"].to_pylist()) == 1
    with pytest.raises(relclust.RelclustError, match="exists"):
        chosen.write(path)
    assert firm.sql("SHOW ALL TABLES").fetchall() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "query",
    [
        "SELECT s.pay, t.km FROM staff s LEFT JOIN trips t ON t.staff_id = s.id AND t.id < 4",
        "SELECT a.pay, b.pay AS above FROM staff a JOIN staff b ON a.manager_id = b.id",
        "SELECT pay FROM staff s SEMI JOIN trips t ON t.staff_id = s.id AND km > 500",
        "SELECT pay FROM staff s ANTI JOIN trips t ON t.staff_id = s.id",
        "SELECT km, pay FROM far",
        "SELECT kind, note FROM trips",
        "SELECT km, NULL::INT AS nothing FROM trips",
        "SELECT NULL::INT AS nothing, kind FROM trips",
    ],
)
def test_other_queries_run_on_the_file(firm, tmp_path, query):
    firm.execute("CREATE VIEW far AS FROM trips JOIN staff s ON staff_id = s.id WHERE km > 700")
    chosen = relclust.subset(firm, query, 10)
    assert len(chosen.results) == 10 and missed(firm, query, chosen.results, ["kind"]) == set()
    chosen.write(tmp_path / "s.duckdb")
    assert_runs_on(tmp_path / "s.duckdb", query, chosen.results)


@pytest.mark.parametrize("n", [7, 50])
def test_identical_rows_are_separate_results(con, n):
    con.execute("CREATE TABLE t AS SELECT i % 2 AS x FROM range(20) r(i)")
    chosen = relclust.subset(con, "FROM t", n)
    assert len(chosen.results) == len(chosen.tables["t"]) == min(n, 20)


def test_a_cycle_of_keys_and_an_orphan_in_sqlite(tmp_path):
    sqlite3.connect(source := tmp_path / "s.sqlite").executescript("""
        CREATE TABLE "a/b" (id INT PRIMARY KEY, c INT REFERENCES c (id), x REAL);
        CREATE TABLE c (id INT PRIMARY KEY, up INT REFERENCES "a/b" (id));
        INSERT INTO "a/b" VALUES (1, 1, 0), (2, 2, 5), (3, 3, 6), (4, 99, 9);
        INSERT INTO c VALUES (1, 2), (2, 1), (3, 3);
    """).connection.close()
    chosen = relclust.subset(source, 'SELECT x FROM "a/b"', 2)
    assert {n: t["id"].to_pylist() for n, t in chosen.tables.items()} == {
        "a/b": [1, 2, 4],
        "c": [1, 2],
    }
    assert "1 by a/b.c" in str(chosen) and "1 by a/b.c" in chosen._repr_html_()
    chosen.write(tmp_path / "s.duckdb")
    assert_runs_on(tmp_path / "s.duckdb", 'SELECT x FROM "a/b"', chosen.results)
    chosen.write(tmp_path / "folder")
    assert len(list((tmp_path / "folder").iterdir())) == 2


def test_mistakes_are_named(firm):
    for query, n, message in [
        (QUERY, 0, "at least 1"),
        ("FROM trip", 5, "trip"),
        ("SELECT km FROM trips WHERE km < 0", 5, "trips"),
    ]:
        with pytest.raises(relclust.RelclustError, match=message):
            relclust.subset(firm, query, n)
    with pytest.warns(relclust.RelclustWarning, match="rows behind it are not in"):
        relclust.subset(firm, "FROM (SELECT kind, sum(km) AS km FROM trips GROUP BY kind) k", 3)


def test_sql_and_the_command_line_agree_with_python(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    duckdb.connect("f.duckdb").execute(FIRM).close()
    chosen = relclust.subset("f.duckdb", QUERY, 12)
    assert main(["subset", "f.duckdb", QUERY, "-n", "12", "--json", "--out", "s.duckdb"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [row["km"] for row in printed["results"]] == chosen.results["km"].to_pylist()
    assert_runs_on("s.duckdb", QUERY, chosen.results)
    assert main(["subset", "f.duckdb", QUERY, "--out", "f.duckdb", "--force"]) == 1
    with relclust.connect("f.duckdb") as con:
        relclust.register(con)
        rows = con.sql(
            f"FROM relclust_subset($${QUERY}$$, n := 12, stored_as := 's')"
        ).to_arrow_table()
        assert rows_of(rows) == rows_of(chosen.results)
        assert rows_of(con.table("relclust.s.trips").to_arrow_table()) == rows_of(
            chosen.tables["trips"]
        )
        assert con.sql("FROM relclust_drop('s')").fetchall() == [("s",)]


def test_fifty_results_cover_five_tables_of_sakila(tmp_path):
    if (source := published.fetched("sakila")) is None:
        pytest.skip("RELCLUST_DATA does not have it")
    query = """SELECT r.rental_date, r.return_date, f.rating, f.length, f.rental_rate,
        f.replacement_cost, f.rental_duration, f.original_language_id::DOUBLE AS language, c.name
        FROM rental r JOIN inventory USING (inventory_id) JOIN film f USING (film_id)
        JOIN film_category USING (film_id) JOIN category c USING (category_id)"""
    chosen = relclust.subset(source, query, 50)
    assert len(chosen.results) == 50 and len(chosen.uncovered) == 0
    assert missed(relclust.connect(source), query, chosen.results, ["rating", "name"]) == set()
    chosen.write(tmp_path / "s.duckdb")
    assert_runs_on(tmp_path / "s.duckdb", query, chosen.results)
