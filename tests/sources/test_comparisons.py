"""Keys and filters on a copy, against Postgres and SQLite running the same query."""

import sqlite3
import warnings
from contextlib import closing

import pytest

import relclust
from relclust.base.errors import EmptyJoinError
from tests.sources.test_sqlite import database

pytestmark = pytest.mark.xdist_group("postgres")

TYPES = """
    CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
    CREATE COLLATION digits (provider = icu, locale = 'und-u-kn-true', deterministic = false);
    CREATE TYPE size AS ENUM ('S', 'M', 'L', 'XL');"""
JOINS = [
    "SELECT x FROM a JOIN b ON a.k = b.k",
    "SELECT x FROM b JOIN a USING (k)",
    "WITH c AS (SELECT k AS j FROM b) SELECT x FROM a, c WHERE k = j",
    "SELECT x FROM a WHERE k IN (SELECT k FROM b)",
]


def tables(a, b=("int", "1")):
    """Each x is a power of two, so that a sum of them tells which rows were found."""
    rows = [", ".join(f"({v}, {2**i})" for i, v in enumerate(t[1].split("|"))) for t in (a, b)]
    return f"""CREATE TABLE a (k {a[0]}, x float8); INSERT INTO a VALUES {rows[0]};
        CREATE TABLE b (k {b[0]}, y float8); INSERT INTO b VALUES {rows[1]}"""


def ours(source, query):
    """The sum of x. No column may be warned of."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*may give other rows")
        try:
            result = relclust.cluster(source, query, 1, objective="means", scale="none")
        except EmptyJoinError:
            return 0
    return round(result.centers["x"][0].as_py() * result.sizes["size"][0].as_py())


def in_sqlite(path, query):
    with closing(sqlite3.connect(path)) as con:
        con.execute("PRAGMA automatic_index = off")  # some versions miss RTRIM's matches in one
        return con.execute(f"SELECT total(x) FROM ({query})").fetchone()[0]


def in_postgres(postgres, query):
    return postgres.value(f"SELECT coalesce(sum(x), 0) FROM ({query}) q")


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (
            ("numeric", "123456789012345678.00|123456789012345679|0.5"),
            ("int8", "123456789012345679"),
        ),
        (("numeric", "0.1|0.10000000000000000001"), ("numeric(3,1)", "0.1")),
        (("char(3)", "'p'|'q r'"), ("varchar", "'p '|'p'|'q r  '")),
        (("char(3)", "'p'|'q'"), ("text", "'p '|'q'")),
        (("text COLLATE blind", "'Zoë'|'zoe'|'Zack'"), ("text", "'ZOE'")),
    ],
)
def test_keys_in_postgres(postgres, a, b):
    postgres.run(TYPES + tables(a, b))
    for query in JOINS:
        assert ours(postgres.url(), query) == in_postgres(postgres, query), query


@pytest.mark.parametrize(
    ("a", "conditions"),
    [
        (("size", "'S'|'M'|'L'|'XL'|NULL"), "k > 'M'; 'L' >= a.k; k NOT BETWEEN 'M' AND 'L'"),
        (("char(3)", "'p'|'pq'|NULL"), "k = 'p  '; k LIKE 'p'; k LIKE 'p__'; NOT k IN ('pq ', '')"),
        (('text COLLATE "en-x-icu"', "'a'|'B'|'c'|'it''s'"), "k < 'b'; k /* c */ >= 'C' OR x = 1"),
        (("text COLLATE digits", "'a01'|'a1'|'a10'|'a9'"), "k = 'a1'; k > 'a9'"),
        (("text", r"'a_b'|'axb'"), r"k LIKE 'a\_b'"),
        (("float4", "0.1|-0.5"), "k = 0.1; k > 0.1; k <= -0.5"),
        (("inet", "'10.0.0.9'|'10.0.0.10'"), "k > '10.0.0.9'"),
    ],
)
def test_filters_in_postgres(postgres, a, conditions):
    postgres.run(TYPES + tables(a))
    for condition in conditions.split("; "):
        query = f"SELECT x FROM (SELECT * FROM a) a WHERE {condition}"
        assert ours(postgres.url(), query) == in_postgres(postgres, query), query


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (("TEXT", "'2023-05-06'|'2023-05-07'"), ("TEXT", "'2023-05-06'|'2023-05-07 00:00'|'n/a'")),
        (("INT", "3|4|70"), ("TEXT", "'3.0'|'3.5'|'070'|'70'|'x'")),
        (("REAL", "1.5|2"), ("TEXT", "'1.50'|'two'")),
        (("TEXT COLLATE RTRIM", "'p '|'q'"), ("TEXT", "'p'|'q  '")),
        (("TEXT COLLATE NOCASE", "'É'|'Q'"), ("TEXT", "'é'|'q'")),
    ],
)
def test_keys_in_sqlite(tmp_path, a, b):
    path = database(tmp_path, tables(a, b))
    for query in JOINS:
        assert ours(path, query) == in_sqlite(path, query), query


@pytest.mark.parametrize(
    ("a", "conditions"),
    [
        (("TEXT COLLATE RTRIM", "'p '|'q'"), "k = 'p'; k <> 'q '"),
        (("TEXT", "'Pat'|'pam'|'9'|'10'"), "k LIKE 'pa%'; k > 5; k = 10"),
        (("INT", "1|20|'many'"), "k = 1; k > 3"),
        (("INT", "1|20|''"), "k > 3; k <> ''; k IS NOT NULL"),
        (("TEXT", "'2023-05-06 00:00:00'|'2023-05-07 09:00:00'"), "k > '2023-05-06'; k < '2024'"),
    ],
)
def test_filters_in_sqlite(tmp_path, a, conditions):
    path = database(tmp_path, tables(a))
    for condition in conditions.split("; "):
        query = f"SELECT x FROM a WHERE {condition}"
        assert ours(path, query) == in_sqlite(path, query), query


def test_the_sql_of_a_fit_keeps_to_the_source(postgres):
    postgres.run(TYPES + tables(("size", "'S'|'M'|'L'|'XL'")))
    result = relclust.cluster(postgres.url(), "SELECT x FROM a WHERE k > 'M'", 1)
    with relclust.connect(postgres.url()) as con:
        assert con.execute(f"SELECT sum(x) FROM ({result.assignment_sql()})").fetchone() == (12,)


def test_row_ids_are_sqlites(tmp_path):
    script = tables(("TEXT", "1|2|3|4|5"), ("INT", "1|3|5|90"))
    path = database(
        tmp_path, f"{script}; DELETE FROM a WHERE x = 2; UPDATE a SET oid = 90 WHERE x = 8"
    )
    for inner in (
        "rowid AS id, x FROM a",
        "t._rowid_ AS id, * FROM a t",
        "oid id, x FROM a WHERE rowid > 3",
    ):
        query = f"SELECT x FROM (SELECT {inner}) s JOIN b ON s.id = b.k"
        assert ours(path, query) == in_sqlite(path, query), query


def test_what_cannot_be_followed_is_named(postgres, tmp_path):
    postgres.run(TYPES + tables(("text COLLATE digits", "'a01'|'a1'"), ("size", "'S'|'L'")))
    path = database(tmp_path, tables(("", "1|2"), ("TEXT", "'1'")))
    for source, query, table in (
        (postgres.url(), "SELECT a.x FROM a JOIN a AS c ON a.k = c.k", "a"),
        (postgres.url(), "SELECT sum(x) AS x FROM a GROUP BY k", "a"),
        (postgres.url(), "SELECT y FROM b WHERE k > upper('m')", "b"),
        (path, "SELECT x FROM a JOIN b ON a.k = b.k", "a"),
    ):
        with pytest.warns(relclust.RelclustWarning, match=f"other rows .* column 'k' of {table}"):
            relclust.Join(source, f"FROM ({query})").close()
