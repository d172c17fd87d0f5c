"""The arrays that leave DuckDB in many batches, against the plain join."""

import duckdb
import numpy as np
import pytest

import relclust
from relclust.base import threads
from relclust.engine import shard
from relclust.sources.opening import open_session
from relclust.sql_oracles import buffers, export
from tests import plain


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(export, "_BATCH_VALUES", 1)
    monkeypatch.setattr(shard, "_KEPT_VALUES", 0)
    monkeypatch.setattr(threads, "_WORTH_SHARES", 100)
    monkeypatch.setattr(threads, "_WORTH_THREADS", 100)


@pytest.mark.parametrize("key", ["i % 40", "i % 40 - 20", "i % 40 + (i // 5000 << 40)"])
@pytest.mark.parametrize("deleted", ["false", "x = 4500"])
def test_late_gaps_in_ids_and_late_wide_keys_keep_their_rows(con, as_if_large, key, deleted):
    con.execute(f"""
        CREATE TABLE a AS SELECT {key} AS k, i AS id, i::DOUBLE AS x FROM range(6000) r(i);
        CREATE TABLE b AS SELECT k, sin(k) AS y FROM (SELECT DISTINCT k FROM a) WHERE k <> 3;
        DELETE FROM a WHERE {deleted}""")
    query = "SELECT x, y, id AS id0 FROM a t0 JOIN b USING (k)"
    results = con.sql(query).to_arrow_table()
    with relclust.Join(con, query, features=["x", "y"], scale="standard") as join:
        assert list(join.scale.values()) == pytest.approx([np.std(c) for c in results.columns[:2]])
        plain.check_result(results, join.cluster(4, 3, method="greedy"))
        plain.check_result(results, join.cluster(2, 2, outliers_from="t0", method="rcto", trials=2))


def test_an_embedding_is_copied_in_several_blocks(con, as_if_large):
    con.execute("""CREATE TABLE t AS SELECT if(i = 2100, NULL, list_transform(range(150),
        lambda j: if(i = 7 AND j = 140, NULL, i * 1000.0 + j)))::DOUBLE[150] AS v
        FROM range(2300) r(i)""")
    with relclust.Join(con, "SELECT v FROM t") as join:
        points = join._prepared.uniform(500, 0)
        assert join.count() == 2298
    assert np.array_equal(points.coords, points.ids * 1000.0 + np.arange(150))


@pytest.mark.parametrize("is_shared", [False, True])
def test_file_blocks_are_dropped_only_from_a_database_of_our_own(tmp_path, monkeypatch, is_shared):
    monkeypatch.setattr(buffers, "_WORTH_IT", 0)
    path = str(tmp_path / "data.duckdb")
    with duckdb.connect(path) as con:
        con.execute("CREATE TABLE t AS SELECT random() AS x FROM range(1500000)")
    held = "SELECT memory_usage_bytes FROM duckdb_memory() WHERE tag = 'BASE_TABLE'"
    with (
        duckdb.connect(path if is_shared else ":memory:", read_only=is_shared),
        open_session(path, "FROM t") as session,
    ):
        session.run("SET memory_limit = '1GiB'")
        session.value("SELECT sum(x) FROM t")
        before = session.value(held)
        buffers.drop_file_blocks(session)
        assert (session.value(held) < before) != is_shared
        assert session.value("SELECT current_setting('memory_limit')") == "1.0 GiB"
