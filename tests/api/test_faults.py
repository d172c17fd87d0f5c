"""Errors, interrupts, threads and changing tables leave the user's connection as it was."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest

import relclust
from relclust.sources.duck.session import Session
from tests import plain
from tests.schemas import SHOP


def catalog(con):
    return con.execute("""
        SELECT table_name FROM information_schema.tables
        UNION ALL SELECT database_name FROM duckdb_databases()
        UNION ALL SELECT name || value FROM duckdb_settings() ORDER BY 1
    """).fetchall()


@pytest.mark.parametrize("in_transaction", [False, True])
def test_an_interrupt_at_any_statement_leaves_nothing(shop, monkeypatch, in_transaction):
    if in_transaction:
        shop.execute("BEGIN; DELETE FROM sales WHERE sale < 30")
    before, running, left = catalog(shop), Session.running, 0

    def interrupting(session, sql):
        nonlocal left
        left -= 1
        if left == 0:
            raise KeyboardInterrupt
        return running(session, sql)

    monkeypatch.setattr(Session, "running", interrupting)
    for left_at_first in range(1, 1000, 3):
        left = left_at_first
        try:
            result = relclust.cluster(shop, SHOP, 1, 1, outliers_from="r", method="rcto1")
            break
        except KeyboardInterrupt:
            assert catalog(shop) == before
    assert left_at_first > 20 and result.count == (300 if in_transaction else 600)
    if in_transaction:
        shop.execute("ROLLBACK")
    assert plain.one(shop, "SELECT count(*) FROM sales") == (60,)


@pytest.mark.parametrize("query", ["SELECT nothing FROM sales", "SELECT name::INT FROM stores"])
def test_an_error_leaves_the_transaction_open(shop, query):
    shop.execute("BEGIN; INSERT INTO stores VALUES (4, 'west', 1)")
    with pytest.raises(relclust.RelclustError):
        relclust.Join(shop, query)
    shop.execute("COMMIT")
    assert plain.one(shop, "SELECT count(*) FROM stores") == (4,)


ENDLESS = {
    "staging": "relclust.Join(con, 'FROM (SELECT sum(i % 7) FROM range(10000000000000) r(i))')",
    "kernel": "join.cluster(50, method='greedy')",
    "search": "relclust.cluster(con, 'FROM a', 40, 10, time_limit=1000, gap=0)",
    "sql": "con.execute('FROM relclust_fit($$m$$, $$FROM a, b$$, k := 999)').fetchall()",
}


@pytest.mark.parametrize("phase", ENDLESS)
def test_ctrl_c_stops_what_would_run_for_hours(phase):
    script = f"""
import duckdb, relclust, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
con = duckdb.connect()
relclust.register(con)
for t in "ab":
    columns = ", ".join(f"random() AS {{t}}{{j}}" for j in range(30))
    con.execute(f"CREATE TABLE {{t}} AS SELECT {{columns}} FROM range(100000)")
relclust.cluster(con, "SELECT a0, b0 FROM a, b", 2, 1, time_limit=0.2)
join = relclust.Join(con, "FROM a, b")
try:
    try:
        print("started", flush=True)
        {ENDLESS[phase]}
    except (RuntimeError, duckdb.Error) as error:  # DuckDB may report the stopped function first
        assert "interrupt" in str(error).lower()
        signal.pthread_sigmask(signal.SIG_BLOCK, [])  # which runs a handler that is pending
        raise KeyboardInterrupt
except KeyboardInterrupt:
    print(join.count(), con.execute("SELECT count(*) FROM a").fetchall()[0][0])
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            assert child.stdout.readline() == "started\n"
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "10000000000 100000\n"
        finally:
            child.kill()


def test_two_joins_on_one_connection(shop):
    before = catalog(shop)
    with relclust.Join(shop, SHOP) as first:
        with relclust.Join(shop, SHOP + "WHERE s.amount > 50") as second:
            assert first.count({}) > second.count({}) and catalog(shop) == before
        assert len(first.sample(3)) == 3 and first.cluster(2).verify()


def test_threads_with_their_own_connections(shop):
    def radius(k):
        return relclust.cluster(shop.cursor(), SHOP, k, 1, outliers_from="r").radius

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(radius, [1, 2] * 4)) == [radius(1), radius(2)] * 4


def test_temporary_tables_frames_and_macros_are_seen(shop):
    shop.register("readings", shop.sql("FROM readings WHERE temp < 900").to_arrow_table())
    shop.execute("CREATE TEMP TABLE sales AS FROM sales LIMIT 6; CREATE TEMP MACRO up(x) AS x + 1")
    query = SHOP.replace("s.amount", "up(s.amount) AS more")
    assert relclust.cluster(shop, query, 2).count == len(shop.execute(query).fetchall()) == 58


def test_changed_tables_are_never_mixed_in(shop):
    with relclust.Join(shop, SHOP) as join:
        before = join.cluster(2, 3)
        shop.execute("DELETE FROM sales WHERE sale > 5; UPDATE readings SET temp = 0")
        after = join.cluster(2, 3)
        assert (after.centers, after.outliers) == (before.centers, before.outliers)
        assert join.count({"temp": (1, None)}) == 600
        with pytest.raises(relclust.RelclustError, match="table sales has changed"):
            join.cluster(1, 1, outliers_from="r")


def test_changed_files_are_never_mixed_in(shop, tmp_path):
    shop.execute(f"COPY readings TO '{tmp_path}/r.parquet'")
    with relclust.Join(tmp_path, "SELECT temp FROM r") as join:
        shop.execute(f"COPY (FROM readings LIMIT 3) TO '{tmp_path}/r.parquet'")
        assert join.count({}) == 30
        with pytest.raises(relclust.RelclustError, match="r.parquet has changed"):
            join.cluster(1, 1, outliers_from="r")


def test_a_closed_connection():
    con = duckdb.connect()
    con.close()
    with pytest.raises(relclust.RelclustError, match="Keep the connection open"):
        relclust.Join(con, "FROM t")
