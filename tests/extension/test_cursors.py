"""The SQL functions on other cursors and connections than the registered one."""

import threading
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest

import relclust
from relclust.extension import models
from tests import plain

QUERY = "SELECT x FROM t"


@pytest.fixture
def path(tmp_path):
    with duckdb.connect(tmp_path / "data.duckdb") as con:
        con.execute("CREATE TABLE t AS SELECT range::DOUBLE AS x FROM range(9)")
    return tmp_path / "data.duckdb"


def use_every_function(con, prefix=""):
    fit = f"SELECT count FROM {prefix}relclust_fit('m', '{QUERY}', k := 2, method := 'greedy')"
    assert plain.one(con, fit) == (9,)
    assert plain.one(con, f"SELECT {prefix}relclust_count('{QUERY}')") == (9,)
    assert len(con.execute(f"FROM {prefix}relclust_sample('{QUERY}', n := 3)").fetchall()) == 3
    assert plain.one(con, f"SELECT count(*) FROM {prefix}relclust_predict('m', 't')") == (9,)
    assert plain.one(con, f"SELECT name FROM {prefix}relclust_models()") == ("m",)
    assert plain.one(con, f"FROM {prefix}relclust_drop('m')") == ("m",)


@pytest.mark.parametrize("read_only", [False, True])
def test_cursors_have_the_functions_and_the_file_is_untouched(path, read_only):
    before = path.read_bytes()
    with duckdb.connect(path, read_only=read_only) as con:
        earlier = con.cursor()
        relclust.register(con)
        middle = con.cursor()
        use_every_function(middle.cursor())
        middle.close()
        use_every_function(earlier, "relclust.")
        assert plain.one(con.duplicate(), f"SELECT relclust_count('{QUERY}')") == (9,)
    assert path.read_bytes() == before
    assert [file.name for file in path.parent.iterdir()] == [path.name]


def test_a_cursor_is_read_under_its_own_settings_and_temporary_tables(path):
    with duckdb.connect(path) as con:
        relclust.register(con)
        cursor = con.cursor()
        cursor.execute("CREATE SCHEMA s; CREATE TABLE s.t AS FROM t LIMIT 4; USE s")
        assert plain.one(cursor, f"SELECT relclust_count('{QUERY}')") == (4,)
        assert plain.one(con, f"SELECT relclust_count('{QUERY}')") == (9,)
        cursor.execute("CREATE TEMP TABLE t AS SELECT 1 AS x")
        with pytest.raises(duckdb.Error, match="temporary table"):
            plain.one(cursor, f"SELECT relclust_count('{QUERY}')")


def test_the_cursors_of_other_connections_get_nothing(path, con):
    with duckdb.connect(path) as registered:
        relclust.register(registered)
        macros = "SELECT count(*) FROM duckdb_functions() WHERE function_name LIKE '%relclust%'"
        assert plain.one(con.cursor(), macros) == (0,)


def test_a_cursor_can_be_made_after_a_rollback(path):
    with duckdb.connect(path) as con:
        con.begin()
        relclust.register(con)
        con.rollback()
        assert plain.one(con.cursor(), "SELECT count(*) FROM t") == (9,)
        relclust.register(con)
        assert plain.one(con.cursor(), f"SELECT relclust_count('{QUERY}')") == (9,)


def test_closing_the_registered_connection_ends_in_an_error_on_the_others(path):
    with duckdb.connect(path) as other:
        with duckdb.connect(path) as con:
            relclust.register(con)
        with pytest.raises(duckdb.Error):
            plain.one(other, f"SELECT relclust.relclust_count('{QUERY}')")
        relclust.register(other)
        assert plain.one(other, f"SELECT relclust.relclust_count('{QUERY}')") == (9,)


def test_cursors_may_fit_one_name_at_once(path, monkeypatch):
    together, store = threading.Barrier(3), models.store
    monkeypatch.setattr(models, "store", lambda *given: (together.wait(60), store(*given)))

    def fit(k):
        call = f"relclust_fit('m', '{QUERY}', k := {k}, method := 'greedy')"
        return plain.one(con.cursor(), f"SELECT k FROM {call}")[0]

    with duckdb.connect(path) as con, ThreadPoolExecutor(3) as pool:
        relclust.register(con)
        assert list(pool.map(fit, [1, 2, 3])) == [1, 2, 3]
        (kept,) = con.execute("SELECT k FROM relclust_models()").fetchall()
        assert plain.one(con, "SELECT count(*) FROM relclust.m.centers") == kept
