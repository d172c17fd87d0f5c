"""Postgres as a source, on a real server."""

import socket
import sys
import time
import traceback
from contextlib import closing

import pytest

import relclust
from relclust.sources.databases import copies, urls
from relclust.sources.opening import open_session
from tests import plain
from tests.postgres import PASSWORD, execute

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
        with pytest.raises(relclust.RelclustError, match="division by zero"):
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
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        closed = f"127.0.0.1:{unused.getsockname()[1]}"
        for url, cause in (
            (postgres.url(PASSWORD + "x"), "password authentication failed"),
            (f"postgresql://me:{PASSWORD}@{closed}/db", "Connection refused"),
            (f"postgres://{closed}/db?user=me@home&password={PASSWORD}", "Connection refused"),
            (f"postgresql://me:{PASSWORD}@{closed}/db?nonsense=1", "nonsense"),
            (f"postgresql://me:{PASSWORD}?a=b@{closed}/db", "%3F|not of the form"),
            (f"mysql://me:{PASSWORD}@{closed}/db", "no mysql:// URL"),
            (f"host=127.0.0.1 password={PASSWORD}", "does not exist"),
        ):
            with pytest.raises(relclust.RelclustError, match=cause) as caught:
                relclust.Join(url, "FROM t")
            shown += traceback.format_exception(caught.value)
    assert [text for text in shown if "s3cr" in text or "wörd" in text] == []


def test_a_password_is_escaped_once():
    for typed in ("p@ss/1%", "p%40ss%2F1%25"):
        url = urls.postgres_url(f"postgresql+psycopg://me:{typed}@127.0.0.1/db")
        assert url.full.startswith("postgresql://me:p%40ss%2F1%25@127.0.0.1/db?")
        assert "ss%2F" not in repr(url)


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "adbc_driver_postgresql.dbapi", None)
    with pytest.raises(relclust.RelclustError, match=r"\.\[postgres\]"):
        relclust.Join("postgresql://127.0.0.1:1/db", "FROM t")


def test_a_fit_reads_other_columns_only_of_the_tables_that_lose_rows(postgres):
    postgres.run(SHOP + "; CREATE VIEW v AS SELECT id, y, 1 / (id - 1) AS broken FROM other.u")
    with relclust.Join(
        postgres.url(), "SELECT x, y FROM t JOIN v USING (id)", scale="none"
    ) as join:
        postgres.run("UPDATE t SET x = 0, note = 'late'")
        assert join.cluster(1, 1, outliers_from="t.note").removed["t"]["note"][0].as_py() == "wild"
