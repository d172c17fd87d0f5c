"""`schema`, on made-up databases whose keys are known, and on public ones."""

import json
import sqlite3

import duckdb
import pytest

import relclust
from benchmarks.schemas import TRUE_JOINS, undeclared, written
from relclust.cli.main import main

CLINIC = """
    CREATE TABLE wards AS SELECT 'W' || i AS ward_code, 10 + i * 7 % 9 AS beds FROM range(6) r(i);
    CREATE TABLE staff AS SELECT i + 1 AS id, if(i < 2, NULL, 1 + i % 2) AS manager_id,
        'W' || i % 6 AS ward_code, 1 + i * 5 % 30 AS years FROM range(40) r(i);
    CREATE TABLE patients AS SELECT i + 1 AS id, 1 + i * 13 % 90 AS age FROM range(300) r(i);
    CREATE TABLE visits AS SELECT 1 + i // 3 AS patient_id, 1 + i % 3 AS visit_no,
        1 + i * 7 % 40 AS admitting_staff_id, 1 + i * 11 % 40 AS discharging_staff_id,
        1 + i * 3 % 14 AS nights FROM range(600) r(i);
    CREATE TABLE doses AS SELECT i + 1 AS id, if(i < 4, 999, 1 + i * 7 % 200) AS patient_id,
        1 + i % 3 AS visit_no, 0.5 + i % 9 AS grams FROM range(1000) r(i);
"""
CLINIC_JOINS = {
    "staff(manager_id) staff",
    "staff(ward_code) wards",
    "visits(patient_id) patients",
    "visits(admitting_staff_id) staff",
    "visits(discharging_staff_id) staff",
    "doses(patient_id) patients",
    "doses(patient_id,visit_no) visits",
}
DECLARED = """
    CREATE TABLE people (who INTEGER PRIMARY KEY, age INTEGER);
    CREATE TABLE deals (n INTEGER PRIMARY KEY, x INTEGER REFERENCES people (who), total REAL);
    INSERT INTO people VALUES (1, 30), (2, 40);
    INSERT INTO deals VALUES (7, 1, 2.5), (8, 1, 3.5), (9, NULL, 1);
"""


@pytest.fixture
def clinic(con):
    return con.execute(CLINIC)


def test_it_infers_keys_joins_and_orphans(clinic):
    before = clinic.sql("SHOW ALL TABLES").fetchall()
    found = relclust.schema(clinic)
    assert written(found) == CLINIC_JOINS  # age, years and nights lie in keys too
    assert found.keys == {
        **{name: ["id"] for name in ("doses", "patients", "staff")},
        **{"visits": ["patient_id", "visit_no"], "wards": ["ward_code"]},
    }
    joins = found.joins.to_pylist()
    assert [j["orphans"] for j in joins] == [4 * (j["child"] == "doses") for j in joins]
    assert not any(j["declared"] for j in joins)
    assert clinic.sql("SHOW ALL TABLES").fetchall() == before


def test_a_key_may_have_a_few_repeats(clinic):
    clinic.execute("INSERT INTO patients FROM patients LIMIT 3")
    found = relclust.schema(clinic)
    assert found.keys["patients"] == ["id"] and written(found) == CLINIC_JOINS
    assert "3 (0.99%)" in str(found)


@pytest.mark.parametrize("kind", ["csv", "parquet", "duckdb", "frames", "temporary", "xlsx"])
def test_every_kind_of_source(clinic, tmp_path, kind):
    names = [row[0] for row in clinic.sql("SHOW TABLES").fetchall()]
    source = tmp_path
    if kind in ("csv", "parquet"):
        for name in names:
            clinic.execute(f"COPY {name} TO '{tmp_path}/{name}.{kind}'")
    elif kind == "duckdb":
        duckdb.connect(source := tmp_path / "c.duckdb").execute(CLINIC).close()
    elif kind == "frames":
        source = {name: clinic.table(name).df() for name in names}
    elif kind == "temporary":
        source = duckdb.connect().execute(CLINIC.replace("CREATE", "CREATE TEMP"))
    else:
        with pytest.importorskip("pandas").ExcelWriter(source := tmp_path / "c.xlsx") as book:
            for name in names:
                clinic.table(name).df().to_excel(book, sheet_name=name, index=False)
    assert written(relclust.schema(source)) == CLINIC_JOINS


@pytest.mark.parametrize("kind", ["duckdb", "sqlite", "postgres"])
def test_what_is_declared_needs_no_telling_name(kind, con, tmp_path, request):
    if kind == "duckdb":
        source = con.execute(DECLARED)
    elif kind == "sqlite":
        sqlite3.connect(source := tmp_path / "d.sqlite").executescript(DECLARED).connection.close()
    else:
        database = request.getfixturevalue("postgres")
        database.run(DECLARED)
        source = database.url()
    found = relclust.schema(source)
    assert found.keys == {"deals": ["n"], "people": ["who"]}
    assert [list(join.values()) for join in found.joins.to_pylist()] == [
        ["deals", ["x"], "people", ["who"], True, 0]
    ]


def test_a_given_join_overrules(clinic):
    found = relclust.schema(clinic, ["patients.id = visits.admitting_staff_id"])
    assert written(found) ^ CLINIC_JOINS == {
        "visits(admitting_staff_id) staff",
        "visits(admitting_staff_id) patients",
    }


@pytest.mark.parametrize(
    ("join", "message"),
    [
        ("visit.a = staff.id", "Did you mean 'visits'"),
        ("visits.nope = staff.id", "no column 'nope'"),
        ("visits.nights > 3", "child.column = parent.column"),
    ],
)
def test_a_wrong_join_is_refused(clinic, join, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.schema(clinic, [join])


@pytest.mark.parametrize("table", ["doses", "visits", "staff", "wards"])
def test_a_query_keeps_each_row_of_its_table_once(clinic, table):
    """Among them are two joins to one parent, a table that refers to itself, and orphans."""
    query = relclust.schema(clinic).query(table)
    assert len(clinic.sql(query).fetchall()) == len(clinic.table(table))
    with relclust.Join(clinic, query, nulls="mean") as join:
        assert join.count() == len(clinic.table(table))
        assert not [name for name in join.features if name.endswith("id")]


def test_a_cycle_an_empty_table_and_odd_names(con):
    con.execute("""
        CREATE TABLE "te""ams" AS SELECT i AS team_id, 10 * i AS player_id, i / 2 AS "a b"
            FROM range(5) r(i);
        CREATE TABLE players AS SELECT i AS player_id, i % 5 AS team_id, i / 3 AS "from"
            FROM range(50) r(i);
        CREATE TABLE fines (fine_id INT, player_id INT, amount DOUBLE);
    """)
    found = relclust.schema(con)
    assert written(found) == {
        'te"ams(player_id) players',
        'players(team_id) te"ams',
        "fines(player_id) players",
    }
    assert relclust.Join(con, found.query("players")).count() == 50
    assert con.sql(found.query("fines")).fetchall() == []
    assert "te&quot;ams" in found._repr_html_()
    assert len(found.plot().axes[0].texts) == 3 + 2 * 3
    with pytest.raises(relclust.RelclustError, match="There is no table 'fine'"):
        found.query("fine")
    with pytest.raises(relclust.RelclustError, match="has no table"):
        relclust.schema(duckdb.connect())


def test_sql_and_the_command_line_agree_with_python(tmp_path, capsys):
    duckdb.connect(path := str(tmp_path / "c.duckdb")).execute(CLINIC).close()
    found = relclust.schema(path)
    assert main(["schema", path, "--json", "--query", "doses"]) == 0
    assert json.loads(capsys.readouterr().out) == {
        "keys": found.keys,
        "joins": found.joins.to_pylist(),
        "query": found.query("doses"),
    }
    with relclust.connect(path) as con:
        relclust.register(con)
        joins = con.sql("FROM relclust_schema()").to_arrow_table()
        assert joins.to_pylist() == found.joins.to_pylist()
        assert dict(con.sql("FROM relclust_keys()").fetchall()) == found.keys
        assert con.sql("SELECT relclust_query('doses')").fetchall() == [(found.query("doses"),)]


@pytest.mark.parametrize("name", ["chinook", "northwind", "sakila", "tpch", "flights", "forum"])
def test_public_databases(name, request):
    fixture = {"tpch": "small_tpch", "flights": "flights"}.get(name)
    source = request.getfixturevalue(fixture) if fixture else undeclared(name)
    if source is None:
        pytest.skip("RELCLUST_DATA does not have it")
    assert written(relclust.schema(source)) == set(TRUE_JOINS[name])
