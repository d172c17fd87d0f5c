"""Whatever the state of the user's connection, an answer is that of their plain query."""

import contextlib
import json
import os
import shutil

import duckdb
import pytest

import relclust
from relclust.sources.duck import settings
from relclust.sources.duck.setting_kinds import kind_of
from relclust.sources.opening import open_session
from tests import plain

TABLES = """
    CREATE TABLE a AS SELECT i AS n, ['p', 'P', 'q', NULL][1 + i % 4] AS tag,
        if(i = 4, 900, i * 7 % 13) AS x,
        TIMESTAMPTZ '2024-01-01 00:00:00+00' + to_hours(3 * i) AS seen FROM range(16) r(i);
    CREATE TABLE b AS FROM (VALUES ('p', 1), ('q', 4), ('Q', 9), ('p', 2)) v(tag, y);
"""
QUERY = """
    SELECT x / 2 AS half, y, day(seen) AS day, year(seen) AS year, a.tag
    FROM a JOIN b ON a.tag = b.tag
    WHERE n NOT IN (SELECT n FROM a ORDER BY nullif(n, 2) LIMIT 1)
"""
CHANGES = {
    **{"TimeZone": "Asia/Tokyo", "Calendar": "japanese", "default_collation": "nocase"},
    **{"default_order": "DESC", "default_null_order": "NULLS_FIRST", "threads": "1"},
    **{"arrow_output_version": "1.4", "preserve_identifier_case": "false"},
    **{"lambda_syntax": "DISABLE_SINGLE_ARROW", "dialect_compatibility_mode": "spark"},
    **{"disabled_optimizers": "filter_pushdown,join_order", "memory_limit": "200MB"},
    **{"disabled_filesystems": "LocalFileSystem", "temp_directory": "", "pivot_limit": "1"},
    **{"asof_loop_join_threshold": "0", "max_execution_time": "60000"},
}
STATES = {"plain": "", "transaction": "BEGIN", "locked": "SET lock_configuration = true"}


def all_settings():
    with duckdb.connect() as con:
        return dict(con.execute(f"SELECT name, value FROM {settings.ALL_SETTINGS}").fetchall())


def flipped():
    """Each switch the other way, less those that make DuckDB fail or print on purpose."""
    other = {"true": "false", "false": "true"}
    return {
        name: other[value]
        for name, value in all_settings().items()
        if value in other and not any(word in name for word in ("debug", "force", "progress"))
    }


def change(con, values):
    for name, value in values.items():
        with contextlib.suppress(duckdb.Error):  # not in this version, or only at the start
            con.execute(f"SET {name} = '{value}'")


def check(con, query=QUERY):
    expected = con.execute(f"SELECT half::DOUBLE, y, day, year, tag FROM ({query})").fetchall()
    with relclust.Join(con, query, scale="none") as join:
        everything = join.farthest({"half": [0], "y": [0], "day": [0], "year": [0]}, 1000)
        found = [tuple(row.values())[:5] for row in everything.to_pylist()]
        assert sorted(found) == sorted(expected)
        assert {tuple(row.values()) for row in join.sample(9, seed=0).to_pylist()} <= set(expected)
        result = join.cluster(1, 1, outliers_from="a", method="rcto1")
        assert result.removed["a"]["x"].to_pylist() == [900]
    return len(expected)


def test_every_setting_is_classed():
    assert [name for name in all_settings() if kind_of(name) is None] == []
    assert kind_of("a_new_setting") is None


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("share", range(4))
def test_settings_against_the_plain_query(share, state):
    """A quarter of the settings at a time. RELCLUST_EACH_SETTING=1 tries them one by one."""
    changes = sorted((flipped() | CHANGES).items())[share::4]
    changes = [pair for pair in changes if pair[0] != "lock_configuration"]
    for group in [[c] for c in changes] if os.getenv("RELCLUST_EACH_SETTING") else [changes]:
        with duckdb.connect() as con:
            con.execute(TABLES)
            relclust.register(con)
            change(con, dict(group))
            con.execute(STATES[state])
            before = con.execute(f"SELECT name, value FROM {settings.ALL_SETTINGS}").fetchall()
            count = check(con)
            assert con.execute(f"SELECT relclust_count($q${QUERY}$q$)").fetchall() == [(count,)]
            after = con.execute(f"SELECT name, value FROM {settings.ALL_SETTINGS}").fetchall()
            assert after == before, group


def test_a_model_under_a_locked_configuration(con):
    con.execute(TABLES + "SET TimeZone = 'Asia/Tokyo'; SET lock_configuration = true")
    relclust.register(con)
    query = "SELECT x, seen FROM a WHERE day(seen) = 1"
    con.execute(f"FROM relclust_fit('m', '{query}', k := 2)")
    assert con.execute("SELECT count FROM relclust.m.summary").fetchall() == [(5,)]
    assert con.execute("SELECT count(*) FROM relclust.m.assignments").fetchall() == [(5,)]
    drawn = con.execute(f"SELECT DISTINCT day(seen) FROM relclust_sample('{query}')").fetchall()
    assert drawn == [(1,)]


def test_names_in_capitals(con):
    con.execute(TABLES)
    change(con, {"preserve_identifier_case": "uppercase"})
    query = "SELECT x AS wide, y, a.tag FROM a JOIN b USING (tag)"
    result = relclust.cluster(con, query, 2, 1, outliers_from="a")
    assert result.features == con.sql(query).columns[:2]
    assert result.verify() and len(result.describe().clusters) == 2


@pytest.mark.parametrize("state", ["", "BEGIN"])
@pytest.mark.parametrize("temp", ["", "TEMP"])
def test_a_collation_stays_with_its_column(con, temp, state):
    con.execute(f"""
        CREATE {temp} TABLE a(k VARCHAR COLLATE NOCASE, s VARCHAR, l VARCHAR[], x INT);
        INSERT INTO a VALUES ('k', 'k', ['k'], 1), ('K', 'K', ['K'], 2); {state}""")
    for query in (
        "SELECT x FROM a WHERE s = 'k'",
        "SELECT x FROM a WHERE k = 'k'",
        "SELECT p.x FROM (FROM a) p JOIN (FROM a) q ON p.s = q.k",
        "WITH c AS (FROM a) SELECT p.x FROM c p JOIN c q ON p.k = q.s JOIN c r ON r.s = q.s",
    ):
        assert relclust.Join(con, query).count() == len(con.execute(query).fetchall())


def test_a_python_function_in_a_transaction(con):
    con.create_function("up", lambda x: x + 1, ["BIGINT"], "BIGINT")
    con.execute(TABLES + "BEGIN")
    with pytest.raises(relclust.RelclustError, match="lacks Python functions"):
        relclust.Join(con, "SELECT up(x) FROM a")


def test_a_later_setting_does_not_reach_an_open_join(con):
    con.execute(TABLES)
    with relclust.Join(con, QUERY) as join:
        before = join.count({}), join.sample(20, seed=1)
        change(con, CHANGES | {"arrow_lossless_conversion": "true"})
        assert (join.count({}), join.sample(20, seed=1)) == before


@pytest.mark.parametrize("state", ["BEGIN", "SET integer_division = true; " + STATES["locked"], ""])
@pytest.mark.parametrize(
    "place", ["", "USE other", "USE other.s", "USE s", "SET search_path = 'other.s,shop.s'"]
)
def test_catalogs_and_search_paths(tmp_path, place, state):
    with duckdb.connect(tmp_path / "shop.duckdb") as con:
        con.execute("ATTACH ':memory:' AS other; CREATE SCHEMA other.s; CREATE SCHEMA shop.s")
        for n, schema in enumerate(["shop.main", "shop.s", "other.main", "other.s"], 2):
            con.execute(f"CREATE TABLE {schema}.t AS SELECT range AS x FROM range({n})")
        con.execute("CREATE VIEW shop.s.v AS SELECT x AS y FROM t")
        con.execute(f"{place}; {state}")
        for query in ("FROM t", "FROM t, shop.s.v", "FROM other.t, s.t u"):
            assert relclust.Join(con, query).count() == len(con.execute(query).fetchall())


@pytest.mark.parametrize("state", ["", "BEGIN", "SET TimeZone = 'Asia/Tokyo'; " + STATES["locked"]])
@pytest.mark.parametrize(
    ("restriction", "readable"),
    [
        ("SET enable_external_access = false", ""),
        ("SET disabled_filesystems = 'LocalFileSystem'", ""),
        ("SET allowed_directories = ['{}/a']; SET enable_external_access = false", "a"),
        ("SET allowed_paths = ['{}/b/f.csv']; SET enable_external_access = false", "b"),
        (
            "SET allowed_paths = ['{}/b/f.csv']; SET enable_external_access = false;"
            "SET disabled_filesystems = 'LocalFileSystem'",
            "",
        ),
        ("", "ab"),
    ],
)
def test_files_are_as_readable_as_for_the_user(con, tmp_path, restriction, readable, state):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "f.csv").write_text("x\n1\n2\n")
    con.execute(f"{restriction.format(tmp_path)}; {state}")
    for folder in "ab":
        query = f"FROM read_csv('{tmp_path}/' || '{folder}/f.csv')"
        if folder in readable:
            assert relclust.Join(con, query).count() == 2
        else:
            with pytest.raises(relclust.RelclustError, match="disabled"):
                relclust.Join(con, query)


def test_a_private_database_has_the_users_limits(con, tmp_path):
    limits = {"memory_limit": "256 MiB", "max_temp_directory_size": "64 MiB", "threads": "1"}
    limits |= {"autoload_known_extensions": "false", "autoinstall_known_extensions": "false"}
    limits |= {"allow_community_extensions": "false", "max_expression_depth": "200"}
    change(con, limits | {"temp_directory": tmp_path / "spill", "lock_configuration": "true"})
    con.execute("BEGIN")
    with open_session(con, "SELECT 1") as session:
        for name in [*limits, "lock_configuration"]:
            asked = f"SELECT current_setting('{name}')"
            assert session.rows(asked) == con.execute(asked).fetchall()
        assert session.value("SELECT current_setting('temp_directory')").startswith(str(tmp_path))


def test_register_after_a_rollback(shop):
    for _ in range(2):
        shop.execute("BEGIN")
        relclust.register(shop)
        shop.execute("ROLLBACK")
    relclust.register(shop)
    assert shop.execute("SELECT relclust_count('FROM sales')").fetchall() == [(60,)]


def database(path, rows):
    with duckdb.connect(path) as con:
        con.execute(f"CREATE TABLE t AS SELECT range AS x FROM range({rows})")
    return path


@pytest.mark.parametrize(
    ("holder", "put"),
    [
        *(("join", os.replace), ("connect", os.replace), ("duckdb", os.replace)),
        *(("join", shutil.copyfile), ("connect", shutil.copyfile)),
    ],
)
def test_a_replaced_file_is_read_anew(tmp_path, holder, put):
    path = database(tmp_path / "d.duckdb", 10)
    held = {
        "join": lambda: relclust.Join(path, "FROM t"),
        "connect": lambda: relclust.connect(path),
        "duckdb": lambda: duckdb.connect(path, read_only=True),
    }
    with held[holder]() as old:
        for rows in (20, 30):
            put(database(tmp_path / f"{rows}.duckdb", rows), path)
            with relclust.Join(path, "FROM d.t") as first, relclust.Join(path, "FROM t") as second:
                assert first.count() == second.count() == rows
        if holder == "join" and put is os.replace:
            assert old.count({}) == 10
        elif holder == "join":
            with pytest.raises(relclust.RelclustError, match="d.duckdb has changed"):
                old.count({})


def test_a_file_is_read_under_default_settings(tmp_path):
    path = database(tmp_path / "d.duckdb", 10)
    with duckdb.connect(path, read_only=True) as other:
        other.execute("SET default_order = 'DESC'")
        result = relclust.cluster(path, "FROM (FROM t ORDER BY x LIMIT 1)", 1)
    assert result.centers["x"].to_pylist() == [0]


def test_errors_as_json_stay_text(con):
    con.execute("SET errors_as_json = true; SET lock_configuration = true")
    with pytest.raises(relclust.RelclustError, match="nothing") as caught:
        relclust.Join(con, "FROM nothing")
    with pytest.raises(json.JSONDecodeError):
        json.loads(str(caught.value).partition(": ")[2])


@pytest.mark.parametrize("state", ["", "BEGIN", "SET lock_configuration = true"])
def test_a_copied_view_or_macro_divides_as_it_did(con, state):
    con.execute(
        "CREATE TEMP MACRO half(x) AS x / 2; "
        "CREATE TEMP VIEW v AS SELECT range / 2 AS x FROM range(9)"
    )
    con.execute("SET integer_division = true")
    con.execute("CREATE TEMP VIEW w AS SELECT range / 2 AS y FROM range(9)")
    con.execute(state)
    query = "SELECT x, half(y::INT) AS h, y / 2 AS d FROM v JOIN w ON x = y"
    with relclust.Join(con, query) as join:
        assert set(plain.rows_of(join.sample(300, seed=0))) == set(con.execute(query).fetchall())
        assert join.count() == len(con.execute(query).fetchall())


def test_a_pivot_in_a_subquery(con):
    con.execute(
        "CREATE TABLE t AS SELECT range % 3 AS id, 'c' || range % 2 AS c, range AS x FROM range(12)"
    )
    with relclust.Join(con, "SELECT c0, c1 FROM (PIVOT t ON c USING sum(x)) p") as join:
        assert join.count() == 3
