"""Postgres as a source, on a real server."""

import sys
import time
from contextlib import closing

import pytest

import relclust
from relclust.sources.databases import copies, urls
from relclust.sources.opening import open_session
from tests import plain
from tests.postgres import execute

pytestmark = pytest.mark.xdist_group("postgres")

SHOP = """
    CREATE TABLE t (id int PRIMARY KEY, x float8, note text);
    INSERT INTO t VALUES (3, 900, 'wild'), (1, 1, 'one'), (2, 2, 'two');
    CREATE SCHEMA other;
    CREATE TABLE other.u AS SELECT i AS id, i * 2 AS y FROM generate_series(1, 3) i"""
OURS = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'relclust'"

# Postgres's value, and DuckDB's for the same.
TYPES = {
    "1.50::numeric(9,2)": "1.50::DECIMAL(9,2)",
    "1.5::numeric": "1.5::DOUBLE",
    "9007199254740993::numeric": "9007199254740993::DECIMAL(38,0)",
    "'NaN'::numeric(9,2)": "'nan'::DOUBLE",
    "12.5::money": "12.5::DECIMAL(22,3)",
    "2::int2": "2::SMALLINT",
    "0.1::float4": "0.1::FLOAT",
    "true": "true",
    "'ab'::char(4)": "'ab'",
    r"'\x00ff'::bytea": r"'\x00\xFF'::BLOB",
    "'infinity'::date": "'infinity'::DATE",
    "'0044-03-15 BC'::date": "'0044-03-15 (BC)'::DATE",
    "'2024-01-02 03:04:05.678'::timestamp": "'2024-01-02 03:04:05.678'::TIMESTAMP",
    "'2024-01-02 03:04:05+02'::timestamptz": "'2024-01-02 01:04:05Z'::TIMESTAMPTZ",
    "'03:04:05+02'::timetz": "'03:04:05+02'::TIMETZ",
    "'1 year -3 days 04:05:06.5'::interval": "'1 year -3 days 04:05:06.5'::INTERVAL",
    "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid": "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::UUID",
    """'{"a": 1}'::jsonb""": """'{"a": 1}'::JSON""",
    "'low'::level": "'low'::ENUM('low', 'it''s high')",
    "'{low}'::level[]": "['low']::ENUM('low', 'it''s high')[]",
    "3::positive": "3::DECIMAL(4,1)",
    "'{1.5,NULL}'::float8[]": "[1.5, NULL]::DOUBLE[]",
    "'{1.5}'::numeric(3,1)[]": "[1.5]::DECIMAL(3,1)[]",
    "'{{1,2},{3,4}}'::int[]": "[[1, 2], [3, 4]]",
    "'{2024-01-02}'::date[]": "['2024-01-02'::DATE]",
    "'[1,5)'::int4range": "'[1,5)'",
}


def left_open(postgres):
    """A server takes a moment to notice that a client has gone."""
    for _ in range(50):
        if not postgres.value(OURS):
            return 0
        time.sleep(0.05)
    return postgres.value(OURS)


def test_types(postgres, con):
    listed = ", ".join(f"{value} AS c{i}" for i, value in enumerate(TYPES))
    postgres.run(f"""
        CREATE TYPE level AS ENUM ('low', 'it''s high');
        CREATE DOMAIN positive AS numeric(4,1) CHECK (VALUE > 0);
        CREATE TABLE t AS SELECT {listed}; INSERT INTO t DEFAULT VALUES;
        CREATE TABLE empty AS SELECT * FROM t LIMIT 0""")
    with relclust.connect(postgres.url()) as ours:
        assert plain.one(ours, "SELECT count(*) FROM empty") == (0,)
        for i, value in enumerate(TYPES.values()):
            found = ours.execute(f"SELECT typeof(c{i}), c{i}::VARCHAR FROM t").fetchall()
            kind, text = plain.one(con, f"SELECT typeof({value}), ({value})::VARCHAR")
            assert found == [(kind, text), (kind, None)]


@pytest.mark.parametrize("tables", ["t JOIN other.u", "{}.public.T JOIN {}.other.u"])
def test_tables_by_schema_or_search_path(postgres, tables):
    postgres.run(SHOP)
    query = f"SELECT x, y FROM {tables.format(postgres.name, postgres.name)} USING (id)"
    result = relclust.cluster(postgres.url(), query, 1, 1, outliers_from="t", scale="none")
    assert plain.rows_of(result.removed["T" if "T " in tables else "t"]) == [(3, 900, "wild", 1)]
    assert result.verify() and not left_open(postgres)
    with pytest.raises(relclust.RelclustError, match="The source has: other.u, t"):
        relclust.Join(postgres.url(), "FROM u")
    path = "&options=-csearch_path%3Dother"
    with relclust.Join(postgres.url().replace("postgresql", "postgres") + path, "FROM u") as join:
        assert join.count() == 3


def test_unused_columns_come_later_from_the_same_snapshot(postgres):
    postgres.run(SHOP + "; CREATE VIEW v AS SELECT id, x, 1 / (id - 1) AS broken FROM t")
    with open_session(postgres.url(), "SELECT x FROM v", defers_columns=True) as session:
        assert session.rows("SELECT x FROM v") == [(1,), (2,), (900,)]
        with pytest.warns(relclust.RelclustWarning, match="'broken' of v .* division by zero"):
            copies.complete(session)
    with open_session(postgres.url(), "SELECT x FROM t", defers_columns=True) as session:
        assert session.rows("FROM t") == [(None, 1, None), (None, 2, None), (None, 900, None)]
        postgres.run("SET lock_timeout = 500; DELETE FROM t; ALTER TABLE t ADD late int")
        copies.complete(session, "t")
        assert session.rows("FROM t") == [(1, 1, "one"), (2, 2, "two"), (3, 900, "wild")]
        assert not left_open(postgres)


def test_a_lost_snapshot_is_replaced_only_by_one_that_agrees(postgres):
    postgres.run(SHOP)
    sessions = [open_session(postgres.url(), "SELECT x FROM t", defers_columns=True) for _ in "ab"]
    postgres.run(OURS.replace("count(*)", "pg_terminate_backend(pid, 2000)"))
    with sessions[0] as same, sessions[1] as stale:
        copies.complete(same)
        assert same.value("SELECT max(note) FROM t") == "wild"
        postgres.run("UPDATE t SET x = 5 WHERE id = 1")
        with pytest.raises(relclust.RelclustError, match="has changed"):
            copies.complete(stale)


def test_it_cannot_write_and_reads_only_what_is_granted(postgres):
    postgres.run(f"""{SHOP}; CREATE SEQUENCE s; CREATE VIEW v AS SELECT nextval('s') AS n;
        CREATE ROLE guest LOGIN PASSWORD 'pw'; GRANT SELECT (x) ON t TO guest""")
    with pytest.raises(relclust.RelclustError, match="read-only transaction"):
        relclust.Join(postgres.url(), "FROM v")
    with relclust.Join(postgres.url("pw", "guest"), "FROM t") as join:
        assert join.features == ["x"]
    with pytest.raises(relclust.RelclustError, match="permission denied"):
        relclust.Join(postgres.url("pw", "guest"), "FROM other.u")
    assert not left_open(postgres)


def test_a_locked_table(postgres, monkeypatch):
    from relclust.sources.databases.postgres import _SETTINGS

    monkeypatch.setitem(_SETTINGS, "lock_timeout", "50ms")
    postgres.run(SHOP)
    with closing(postgres.connect()) as writer:
        execute(writer, "BEGIN; LOCK t")
        with pytest.raises(relclust.RelclustError, match="is locked"):
            relclust.Join(postgres.url(), "FROM t")


def test_the_password_is_never_shown(postgres, tmp_path, caplog):
    postgres.run(SHOP)
    with caplog.at_level("DEBUG"), relclust.Join(postgres.url(), "SELECT x FROM t") as join:
        result = join.cluster(1, 1, outliers_from="t")
        result.save(tmp_path / "model.json")
        shown = [repr(join), join.explain(), repr(result), result._repr_html_(), caplog.text]
    shown.append((tmp_path / "model.json").read_text())
    assert [text for text in shown if "s3cr" in text or "wörd" in text] == []


def test_a_password_is_escaped_once():
    for typed in ("p@ss/1%", "p%40ss%2F1%25"):
        url = urls.postgres_url(f"postgresql+psycopg://me:{typed}@127.0.0.1/db")
        assert url.full.startswith("postgresql://me:p%40ss%2F1%25@127.0.0.1/db?")
        assert "ss%2F" not in repr(url)


def test_a_missing_extra(postgres, monkeypatch):
    monkeypatch.setitem(sys.modules, "adbc_driver_postgresql.dbapi", None)
    with pytest.raises(relclust.RelclustError, match=r"\.\[postgres\]"):
        relclust.Join(postgres.url(), "FROM t")


def test_a_fit_reads_other_columns_only_of_the_tables_that_lose_rows(postgres):
    postgres.run(SHOP + "; CREATE VIEW v AS SELECT id, y, 1 / (id - 1) AS broken FROM other.u")
    with relclust.Join(
        postgres.url(), "SELECT x, y FROM t JOIN v USING (id)", scale="none"
    ) as join:
        postgres.run("UPDATE t SET x = 0, note = 'late'")
        assert join.cluster(1, 1, outliers_from="t.note").removed["t"]["note"][0].as_py() == "wild"


@pytest.mark.parametrize("zone", ["'Asia/Tokyo'", "-11"])
def test_days_are_those_of_the_database(postgres, zone):
    postgres.run(f"""ALTER DATABASE {postgres.name} SET timezone = {zone};
        CREATE TABLE t AS SELECT '2024-03-01 00:00Z'::timestamptz + i * '1h'::interval AS seen,
            i::float8 AS x FROM generate_series(0, 23) i;
        CREATE VIEW v AS SELECT x, seen::date AS day FROM t""")
    for rows in ("v WHERE day = '2024-03-01'", "t WHERE seen::date = '2024-03-01'"):
        with relclust.Join(postgres.url(), f"SELECT x FROM {rows}") as join:
            assert join.count() == postgres.value(f"SELECT count(*) FROM {rows}") < 24


@pytest.mark.parametrize(
    "load",
    [
        "TRUNCATE high; INSERT INTO high VALUES (7), (8)",
        "ALTER TABLE high RENAME TO old; ALTER TABLE t DETACH PARTITION old; "
        "ALTER TABLE t ATTACH PARTITION spare FOR VALUES FROM (5) TO (9)",
        "DROP TABLE high; CREATE TABLE high PARTITION OF t DEFAULT; INSERT INTO t VALUES (7), (8)",
    ],
)
def test_a_table_that_is_reloaded_after_the_snapshot_is_read_again(postgres, monkeypatch, load):
    postgres.run("""CREATE TABLE t (x float8) PARTITION BY RANGE (x);
        CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (5);
        CREATE TABLE high PARTITION OF t FOR VALUES FROM (5) TO (9);
        CREATE TABLE spare (x float8); INSERT INTO t VALUES (1), (6); CREATE VIEW v AS TABLE t""")
    loads, copy = [f"BEGIN; INSERT INTO spare VALUES (7), (8); {load}; COMMIT"], copies._copy

    def load_and_copy(*arguments):
        postgres.run(loads.pop() if loads else "")
        return copy(*arguments)

    monkeypatch.setattr(copies, "_copy", load_and_copy)
    with open_session(postgres.url(), "FROM v") as session:
        assert session.value("SELECT sum(x) FROM v") == postgres.value("SELECT sum(x) FROM v") == 16


def test_no_unused_column_stops_a_fit(postgres):
    odd = {
        "CASE i WHEN 1 THEN '{{a}}'::text[] ELSE '{b}' END": '["b"]',
        "ROW(2)::public.date": "(2)",
        "'x'::public.int4": "x",
        "ARRAY['{1}'::row_of]": '{"{1}"}',
        "'{294276-01-01}'::timestamp[]": "['294276-01-01 00:00:00']",
        "ARRAY['-4000000 hours'::interval, NULL]": "['-4000000:00:00', NULL]",
        "'{0001-01-01 BC}'::date[]": "['0001-01-01 (BC)']",
        "1e400::numeric": "inf",
        "1 / (i - 1)": None,
    }
    listed = ", ".join(f"{value} AS c{i}" for i, value in enumerate(odd))
    postgres.run(f"""CREATE TYPE public.date AS (n int); CREATE TYPE public.int4 AS ENUM ('x');
        CREATE DOMAIN row_of AS int[];
        CREATE VIEW v AS SELECT 9.0::float8 ^ i AS x, {listed} FROM generate_series(1, 3) i""")
    with open_session(postgres.url(), "SELECT x FROM v", defers_columns=True) as session:
        with pytest.warns(relclust.RelclustWarning, match="'c8' of v is shown as NULL"):
            copies.complete(session)
        assert session.rows("SELECT COLUMNS('c')::VARCHAR FROM v")[2] == tuple(odd.values())


def test_schemas_with_the_names_of_duckdbs_catalogs(postgres):
    for name in ("temp", "memory", "system"):
        postgres.run(f"CREATE SCHEMA {name}; CREATE TABLE {name}.t AS SELECT 1.5 AS x, 'a' AS note")
    for table in ("temp.t", "memory.t", f"{postgres.name}.temp.t", f"{postgres.name}.system.t"):
        result = relclust.cluster(postgres.url(), f"SELECT x FROM {table}", 1)
        assert result.centers["x"].to_pylist() == [1.5]
    with relclust.Join(postgres.url() + "&options=-csearch_path%3Dtemp", "FROM t") as join:
        assert join.count() == 1
    postgres.run("CREATE TABLE t AS SELECT 2.5 AS y")
    for tables in ("system.t", "temp.t a, t b"):
        with pytest.raises(relclust.RelclustError, match=f'Write "{postgres.name}"'):
            relclust.Join(postgres.url(), f"FROM {tables}")
    relclust.connect(postgres.url()).close()
