"""SQLite files as a source."""

import sqlite3
from contextlib import closing
from pathlib import PureWindowsPath

import pytest

import relclust
from relclust.sources.databases import copies, sqlite
from relclust.sources.opening import open_session
from tests import plain

SHOP = """
    CREATE TABLE t (id INTEGER PRIMARY KEY, x REAL, note TEXT, day TEXT);
    CREATE INDEX by_x ON t (x DESC);
    INSERT INTO t VALUES (7, 1, 'one', '2024-01-01'), (-5, 900, 'wild', '2024-01-02'),
        (9, 2, 'two', NULL);
    CREATE TABLE u (id INT PRIMARY KEY, y) WITHOUT ROWID;
    INSERT INTO u VALUES (9, 1), (7, 0.5), (-5, 0);
    CREATE VIEW v AS SELECT id, x * 2 AS x, note FROM t;"""


def database(folder, script):
    """Its name says nothing of what it is."""
    with closing(sqlite3.connect(folder / "data #1.csv")) as con:
        con.executescript(script)
    return folder / "data #1.csv"


@pytest.mark.parametrize(("table", "removing"), [("t", "t"), ("t", "t.note"), ("v", "v")])
def test_removed_rows_are_whole(tmp_path, table, removing):
    path, query = database(tmp_path, SHOP), f"SELECT x, y FROM {table} JOIN u USING (id)"
    result = relclust.cluster(path, query, 1, 1, outliers_from=removing, scale="none")
    (row,) = plain.rows_of(result.removed[table])
    assert (row[0], row[2]) == (-5, "wild") and result.verify()
    with relclust.connect(path) as con:
        outliers = f"SELECT y FROM ({result.assignment_sql()}) WHERE is_outlier"
        assert con.execute(outliers).fetchall() == [(0,)]


@pytest.mark.parametrize(
    ("declared", "values", "kind", "expected"),
    [
        ("", "(1), (2.5)", "DOUBLE", ["1.0", "2.5"]),
        ("INT", "(9007199254740993), ('')", "BIGINT", ["9007199254740993", None]),
        ("", "(1.234), ('2.5'), ('NA')", "DOUBLE", ["1.234", "2.5", None]),
        ("INT", "(1), ('K1A')", "VARCHAR", ["1", "K1A"]),
        ("TEXT", "('12'), (''), ('NA')", "VARCHAR", ["12", "", "NA"]),
        ("TEXT", "('2024-01-02'), ('')", "DATE", ["2024-01-02", None]),
        ("TEXT", "('2024-01-02'), ('2024-13-01')", "VARCHAR", ["2024-01-02", "2024-13-01"]),
        ("DATETIME", "('2024-01-02T03:04:05')", "TIMESTAMP", ["2024-01-02 03:04:05"]),
        ("BOOLEAN", "(1), (0)", "BOOLEAN", ["true", "false"]),
        ("BLOB", "(x'00')", "BLOB", [r"\x00"]),
        ("TEXT", "(CAST(x'61ff' AS TEXT))", "VARCHAR", [r"a\xff"]),
        ("REAL", "(NULL)", "DOUBLE", [None]),
    ],
)
def test_a_type_holds_every_value(tmp_path, monkeypatch, declared, values, kind, expected):
    monkeypatch.setattr(sqlite, "_BATCH_ROWS", 1)
    path = database(tmp_path, f"CREATE TABLE t (v {declared}); INSERT INTO t VALUES {values}")
    with relclust.connect(path) as con:
        found = con.execute("SELECT typeof(v), v::VARCHAR FROM t").fetchall()
    assert found == [(kind, value) for value in expected]


@pytest.mark.parametrize(("collation", "count"), [("NOCASE", 2), ("BINARY", 1)])
def test_keys_compare_as_they_do_in_sqlite(tmp_path, collation, count):
    path = database(
        tmp_path,
        f"""CREATE TABLE a (k TEXT COLLATE {collation}, x); INSERT INTO a VALUES ('p', 1), ('P', 2);
        CREATE TABLE b (k TEXT); INSERT INTO b VALUES ('p')""",
    )
    query = "SELECT x FROM a JOIN b ON a.k = b.k"
    with relclust.Join(path, query) as join, closing(sqlite3.connect(path)) as con:
        assert join.count() == len(con.execute(query).fetchall()) == count


def test_a_word_among_numbers_is_named(tmp_path):
    path = database(tmp_path, "CREATE TABLE t (x, y); INSERT INTO t VALUES (1, 1), (2, 'soon')")
    with pytest.raises(relclust.RelclustError, match="column 'y': 'soon' is not a number"):
        relclust.Join(path, "FROM t")


@pytest.mark.parametrize(
    ("query", "read"),
    [
        ("SELECT x FROM t", "x"),
        ("SELECT u.*, x FROM t JOIN u USING (id)", "id x"),
        ("SELECT * FROM (SELECT count(*) AS n, max(X) FROM t)", "x"),
        ("FROM t", "id x note day"),
        ("SELECT x FROM (SELECT DISTINCT * FROM t)", "id x note day"),
        ("SELECT x FROM t NATURAL JOIN u", "id x note day"),
        ("SELECT hash(a) FROM t a", "id x note day"),
        ("SELECT b FROM t _(a, b)", "id x note day"),
        ("SELECT COLUMNS('^n') FROM t", "id x note day"),
        ("SELECT y FROM u WHERE id IN (SELECT #1 FROM t)", "id x note day"),
        ("FROM query_table('t')", "id x note day"),
    ],
)
def test_only_what_the_query_needs_is_read(tmp_path, query, read):
    with open_session(database(tmp_path, SHOP), query, defers_columns=True) as session:
        counts = session.arrow("SELECT count(COLUMNS(*)) FROM t").to_pylist()[0]
        assert [name for name, count in counts.items() if count] == read.split()
        assert not session.binds("FROM v")


@pytest.mark.parametrize("mode", ["WAL", "DELETE"])
def test_writers_go_on_and_never_mix_into_the_rows(tmp_path, mode):
    path = database(tmp_path, f"PRAGMA journal_mode = {mode}; {SHOP}")
    with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as writer:
        writer.execute("UPDATE t SET note = 'logged' WHERE id = 7")
        with open_session(path, "SELECT x FROM t", defers_columns=True) as session:
            writer.execute("UPDATE t SET x = x + 1, note = 'late'")
            if mode == "WAL":
                copies.complete(session)
                assert session.rows("SELECT x, note FROM t")[:2] == [(900, "wild"), (1, "logged")]
            else:
                with pytest.raises(relclust.RelclustError, match="has changed"):
                    copies.complete(session)


def test_nothing_is_left_beside_the_file(tmp_path):
    path = database(tmp_path, f"PRAGMA journal_mode = WAL; {SHOP}")
    before = path.read_bytes()
    relclust.cluster(path, "SELECT x FROM t", 1, 1, outliers_from="t")
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_a_locked_or_damaged_file(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite, "_LOCK_SECONDS", 0.01)
    path = database(tmp_path, SHOP)
    with closing(sqlite3.connect(path)) as writer:
        writer.execute("BEGIN EXCLUSIVE")
        with pytest.raises(relclust.RelclustError, match="It is locked"):
            relclust.Join(path, "FROM t")
    whole = path.read_bytes()
    for damaged in (whole[:50], whole[:5000], whole[:4096] + b"\xff" * (len(whole) - 4096)):
        path.write_bytes(damaged)
        with pytest.raises(relclust.RelclustError, match="It is damaged"):
            relclust.Join(path, "FROM t")


@pytest.mark.parametrize(
    ("written", "as_sqlite_reads"),
    [
        ("'2024-02-03 04:05:06.500 +02:00'", None),  # Sequelize
        ("'2024-02-03T04:05:06.5000000Z'", None),  # .NET
        ("'2024-02-03T04:05+02:00'", None),
        ("'2024-02-03 04:05:06.5 +0200 EET m=+0.01'", "'2024-02-03 04:05:06.5+02:00'"),  # Go
        ("'2024-02-03T04:05:06+01:00[Europe/Paris]'", "'2024-02-03 04:05:06+01:00'"),  # Java
        ("1706933106500", "1706933106.5, 'unixepoch'"),  # JDBC
        ("1706933106", "1706933106, 'unixepoch'"),
        ("2460343.75", None),
    ],
)
def test_times_as_drivers_write_them(tmp_path, written, as_sqlite_reads):
    usual = "'2024-02-03 01:00:00'"  # as CURRENT_TIMESTAMP gives
    path = database(
        tmp_path, f"CREATE TABLE t (v DATETIME); INSERT INTO t VALUES ({written}), ({usual})"
    )
    with relclust.connect(path) as ours, closing(sqlite3.connect(path)) as theirs:
        days = theirs.execute(f"SELECT julianday({as_sqlite_reads or written}), julianday({usual})")
        expected = [round((day - 2440587.5) * 86400, 2) for day in days.fetchone()]
        assert [
            second for (second,) in ours.execute("SELECT epoch(v) FROM t").fetchall()
        ] == expected


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"\\nas\sales\a #1.db", "file:////nas/sales/a%20%231.db"),
        (r"\\?\UNC\nas\sales\a.db", "file:////nas/sales/a.db"),
        (r"\\?\C:\a.db", "file:///C:/a.db"),
        (r"C:\a.db", "file:///C:/a.db"),
    ],
)
def test_a_windows_path_gives_a_uri_without_a_host(path, uri):
    assert sqlite.file_uri(PureWindowsPath(path)) == uri


@pytest.mark.parametrize("per_second", [1, 1000])
def test_counted_times_are_times_where_the_query_compares_them_with_a_date(tmp_path, per_second):
    path, days = tmp_path / "counted.db", range(19_780, 19_800)  # from 2024-02-27
    with sqlite3.connect(path) as lite:
        lite.execute("CREATE TABLE t (seen TIMESTAMP, v REAL)")
        lite.executemany(
            "INSERT INTO t VALUES (?, 1.5)", [(d * 86_400 * per_second,) for d in days]
        )
    with relclust.Join(path, f"FROM t WHERE seen >= {19_787 * 86_400 * per_second}") as join:
        assert join.count() == 13
    for condition in "seen >= '2024-03-05'", "DATE '2024-03-05' <= t.seen":
        with pytest.warns(relclust.RelclustWarning, match="'seen' of t are read as times"):
            join = relclust.Join(path, f"FROM t WHERE {condition}")
        with join:
            assert join.count() == 13
