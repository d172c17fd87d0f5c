"""A name in a query means the column, table or macro that it means in DuckDB."""

import pytest

import relclust
from tests import plain


@pytest.fixture
def db(con):
    con.execute("""
        CREATE TABLE p AS FROM (VALUES (1, 1.0), (2, 5.0), (9, 7.0)) t(id, u);
        CREATE TABLE q AS FROM (VALUES (1, 9.0, 'x'), (1, -3.0, 'y'), (2, 4.0, NULL)) t(id, w, s);
        CREATE TABLE c AS FROM (VALUES (1, 0.5), (2, 1.5), (2, 2.5)) t(id, z);
        CREATE TABLE o AS FROM (VALUES
            (1, {'id': 2}, '{"a": [1, 2]}'::JSON, [1, 2], 'day', DATE '2020-03-04', 7),
            (2, {'id': 1}, '{"a": [1]}', [9], 'year', DATE '2021-03-04', 8)
        ) t(id, c, j, l, unit, "localtime", "year");
        CREATE MACRO above(v) AS TABLE FROM q WHERE w > v;
    """)
    return con


def assert_same_rows(con, query):
    expected = con.sql(query).to_arrow_table()
    with relclust.Join(con, query, features=["u"]) as join:
        found = join.farthest({"u": [0]}, n=100)
    rows = (plain.rows_of(table, expected.column_names) for table in (found, expected))
    assert sorted(next(rows), key=repr) == sorted(next(rows), key=repr)


@pytest.mark.parametrize(
    "query",
    [
        "SELECT u, w FROM p JOIN q USING (id) WHERE COLUMNS(*) IS NOT NULL",
        "SELECT u, w FROM p JOIN q USING (id) WHERE COLUMNS('^(u|w)$') > 0 AND id > 0",
        r"SELECT u, COLUMNS('^(w|z)$') * u AS 'by_\1' FROM p, q, c",
        "SELECT u, COLUMNS(q.* EXCLUDE (w, s)) FROM p LEFT JOIN q USING (id)",
        "SELECT u, q.* LIKE 'i%' FROM p LEFT JOIN q USING (id)",
        "SELECT COLUMNS(* RENAME (u AS w, w AS u)) FROM p JOIN q USING (id)",
        "SELECT z AS u, o.c.id FROM o JOIN c ON o.c.id = c.id",
        "SELECT main.p.u, memory.main.q.w FROM p JOIN q ON main.p.id = q.id",
        "SELECT u, z, id FROM c, p JOIN q USING (id) WHERE id = 1",
        "SELECT u, z FROM c, p JOIN q USING (id) WHERE EXISTS (FROM range(2) r(i) WHERE i = id)",
        "SELECT u, extract(year FROM localtime) - year AS y FROM p JOIN o USING (id)",
        "SELECT u, date_trunc(unit, localtime) + INTERVAL '2' later FROM p JOIN o USING (id)",
        "SELECT u, 'é' || json_array_length(j -> 'a') || (year).abs() AS n FROM p, o",
        "SELECT u, [id + u FOR id IN l.list_filter(lambda u: u > 1)] AS v FROM p, o",
        "SELECT * EXCLUDE (id, w) LIKE '_' FROM p JOIN q USING (id)",
        "WITH s AS (FROM p USING SAMPLE 9), t AS (FROM s) SELECT a.u FROM t a JOIN t b USING (id)",
        "SELECT u, year FROM p JOIN o ON p.id = ANY(o.l)",
    ],
)
def test_names(db, query):
    assert_same_rows(db, query)


@pytest.mark.parametrize(
    ("setup", "query"),
    [
        ('CREATE TEMP MACRO f("my v" DOUBLE) AS "my v" // 2', "SELECT f(id) AS u FROM p"),
        ("SET VARIABLE n = 2; CREATE VIEW v AS FROM p WHERE id = getvariable('n')", "FROM v"),
        ("CREATE TEMP TABLE p AS SELECT 7 * u AS u FROM p", "FROM query('SELECT * FROM p')"),
        ("CREATE TEMP TABLE p AS SELECT 7 * u AS u FROM p", "FROM query_table('' || 'p')"),
    ],
)
def test_temporary_objects(db, setup, query):
    db.execute(setup)
    assert_same_rows(db, query)


@pytest.mark.parametrize("table", ["query('FROM p')", "query_table('' || 'p')", "above(0)"])
def test_sql_functions_refuse_what_a_temporary_object_hides(db, table):
    relclust.register(db)
    db.execute("CREATE TEMP TABLE p AS FROM p LIMIT 1; CREATE TEMP MACRO above(v) AS TABLE FROM c")
    with pytest.raises(Exception, match="is a temporary"):
        db.execute(f"SELECT relclust_count($$FROM {table}$$)").fetchall()


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELECT #2 FROM p", r"The \* or #"),
        ("FROM p, q WHERE greatest(*COLUMNS('^(u|w)$')) > 3", "unpacking"),
        ("WITH s AS (FROM p USING SAMPLE 2) FROM s WHERE id IN (SELECT id FROM s)", "at random"),
        ("WITH s AS (SELECT random()), t AS (FROM s) FROM s, t", "at random"),
        ("FROM p JOIN q USING (id), c WHERE EXISTS (SELECT 1 WHERE id < z)", "name of its table"),
        ("FROM p WHERE (SELECT hash(p)) > 0", "whole row"),
        ("SELECT * EXCLUDE (id) x FROM p", "The select item"),
        ("FROM p ORDER BY unnest([1, 2])", "ORDER BY"),
        ("SELECT 1 FROM p ORDER BY count(*)", "ORDER BY"),
        ("SELECT u, s::INT FROM p JOIN q ON p.id = q.id + 8", "rows of q that join nothing"),
    ],
)
def test_refusals(db, query, message):
    with pytest.raises(relclust.RelclustError, match=message):
        relclust.Join(db, query)


@pytest.mark.parametrize(
    ("table", "alias"), [("above(-5)", "above"), ("(SELECT *, random() FROM q) v", "v")]
)
def test_assignments_find_removed_rows_again(db, table, alias):
    query = f"SELECT u, w FROM p JOIN {table} USING (id)"
    result = relclust.cluster(db, query, 1, 1, outliers_from=alias, scale="none")
    marked = f"SELECT list(w) FROM ({result.assignment_sql()}) WHERE is_outlier"
    assert plain.one(db, marked) == ([-3],)


def test_capitals_where_the_parser_lowers_them(db):
    db.execute("SET preserve_identifier_case = false")
    assert_same_rows(db, "SELECT P.U AS u, Q.W + 1 AS v FROM p P JOIN q Q ON P.Id = Q.ID + 0")
