"""A join behind a view, a CTE or a subquery is planned as a join, and means what it did."""

from collections import Counter

import duckdb
import pytest

import relclust
from relclust.options.join import JoinOptions
from relclust.plan.model import MERGE_ALL
from relclust.plan.planner import plan_query
from relclust.sources.opening import open_session
from relclust.sql_oracles.staged import Request, StagedJoin
from tests import plain

TABLES = """
    CREATE TABLE a AS FROM (VALUES (1, 1, 'p'), (1, 2, 'q'), (2, 3, NULL), (3, 4, 'p'),
        (NULL, 5, 'r'), (2, 900, 'q')) t(id, x, s);
    CREATE TABLE b AS FROM (VALUES (1, 1, 7), (1, 3, 8), (2, NULL, 7), (2, 4, NULL), (9, 5, 8),
        (NULL, 2, 7)) t(id, y, k);
    CREATE TABLE c AS FROM (VALUES (7, 1, 10), (7, 2, 20), (8, 1, 30), (NULL, 3, 40)) t(k, id, z);
    CREATE VIEW v AS SELECT a.id, x, y, k FROM a JOIN b ON a.id = b.id;
"""


@pytest.fixture
def db(con):
    con.execute(TABLES)
    return con


def results(con, query, **options):
    """The plan, once its results and its own SQL are seen to be DuckDB's. The first is a number."""
    expected = con.sql(query).to_arrow_table()
    names = expected.column_names
    with relclust.Join(con, query, features=names[:1], nulls="mean", **options) as join:
        found, plan = join.farthest({names[0]: [0]}, n=10_000), join._prepared.query
    wanted = Counter(map(repr, plain.rows_of(expected, names)))
    assert Counter(map(repr, plain.rows_of(found, names))) == wanted
    again = con.sql(f"{plan.prefix} SELECT {plan.select} {plan.body}").to_arrow_table()
    assert Counter(map(repr, plain.rows_of(again, names))) == wanted
    return plan


def tables(plan):
    return " ".join(relation.name for relation in plan.relations)


def reasons(plan):
    return {"/".join(item.path): item.reason for item in plan.items if item.reason}


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT x, y FROM v", "a b"),
        ("SELECT q, r + 1 AS n FROM v AS w(p, q, r) WHERE p < 2", "a b"),
        ("SELECT a.x, b.y FROM v a JOIN v b USING (id)", "a b a b"),
        ("SELECT * EXCLUDE (id) REPLACE (y * x AS y) FROM (FROM v ORDER BY y) a", "a b"),
        ("""SELECT "order".*, ' , order.*' AS t FROM v AS "order" """, "a b"),
        ("SELECT x, y FROM a JOIN b ON (a.id, x) = (b.id, y)", "a b"),
        ("SELECT COLUMNS('x|y') + 1 FROM v AS a WHERE COLUMNS(a.* EXCLUDE (k)) > 0", "a b"),
        ("SELECT x, w FROM v JOIN (VALUES (1, 0.5), (2, 1.5)) t(id, w) USING (id)", "a b t"),
        ("SELECT x, id_1 FROM (FROM a, b) WHERE id = id_1", "a b"),
        ("WITH a AS (FROM a WHERE x > 1), b AS (FROM a JOIN b USING (id)) FROM b", "a b"),
        ("WITH a AS (SELECT 1 AS id) SELECT x FROM v JOIN a USING (id)", "a b a"),
        ("WITH t(p) AS (WITH t AS (FROM v) SELECT x, y FROM t) FROM t", "a b"),
        ("WITH n AS (SELECT max(y) m FROM b) FROM (FROM v WHERE y < (FROM n))", "a b"),
        (
            "SELECT z, one, n FROM c LEFT JOIN "
            "(SELECT 1 one, k, coalesce(y, 0) n FROM b) USING (k)",
            "c b",
        ),
        (
            "SELECT z, t FROM c LEFT JOIN (SELECT k, x + y AS t FROM v WHERE x < 3) USING (k)",
            "c a b",
        ),
        ("SELECT z, e FROM c LEFT JOIN (SELECT k, [1, y]::INT[2] e FROM b) USING (k)", "c b"),
        (
            "SELECT z FROM c LEFT JOIN (SELECT k, true AS hit FROM v) USING (k) WHERE hit IS NULL",
            "c a b",
        ),
        (
            "SELECT z, n FROM c LEFT JOIN "
            "(SELECT a.id, y IS NULL AS n FROM a LEFT JOIN b ON x = y) USING (id)",
            "c a b",
        ),
        ("SELECT z, x, y FROM c LEFT JOIN (a JOIN b USING (id)) USING (k)", "c a b"),
        ("SELECT x, z FROM (SELECT x, k FROM a LEFT JOIN b USING (id)) JOIN c USING (k)", "a b c"),
        ("SELECT x FROM v WHERE EXISTS (FROM c a WHERE a.k = v.k AND a.id = x)", "a b"),
        ("FROM (SELECT x FROM a WHERE x IN (SELECT y FROM b WHERE b.id = a.id))", "a"),
        ("SELECT n + 1::TINYINT AS m, t < '10' AS less FROM (SELECT 127 n, '9' t FROM v)", "a b"),
        ("SELECT x, d * 2 AS e FROM (SELECT x, x - 1 AS d FROM a) WHERE -d < 0", "a"),
        (
            "WITH RECURSIVE r(x) AS (SELECT 1 UNION SELECT x + 1 FROM r WHERE x < 3) "
            "FROM r JOIN v USING (x)",
            "r a b",
        ),
        ("SELECT x, z FROM a CROSS JOIN b JOIN c ON c.k = b.k AND c.id = a.id", "a b c"),
        ("SELECT x, y FROM a, b JOIN c USING (k) WHERE a.id = c.id", "a b c"),
        ("SELECT x, x / 3e0 AS third FROM v WHERE x::FLOAT / 10 > 0.1e0", "a b"),
    ],
)
def test_joins_are_merged(db, query, expected):
    assert tables(results(db, query)) == expected
    db.execute(f"CREATE VIEW stored AS {query}")
    plan = results(db, "FROM stored")
    assert tables(plan) == ("stored" if loses_its_brackets(query) else expected)


def loses_its_brackets(query):
    """DuckDB 1.5 prints a view without the brackets around a join."""
    return duckdb.__version__.startswith("1.") and "JOIN (a " in query


@pytest.mark.parametrize("kind", ["SEMI", "ANTI"])
@pytest.mark.parametrize(
    "query",
    [
        "SELECT x, id FROM a {} JOIN b USING (id)",
        "FROM b NATURAL {} JOIN c",
        "SELECT x FROM a {} JOIN b ON x > y + 2 OR x = k - 6",
        "SELECT x FROM a {} JOIN b ON a.id IS NOT DISTINCT FROM b.id",
        "SELECT x FROM a {} JOIN b ON a.id = b.id SEMI JOIN b ON x = y",
        "SELECT x, y FROM a JOIN b USING (id) {} JOIN c ON c.k = b.k AND c.id = x",
        "SELECT x, y FROM a, b {} JOIN c ON c.k = b.k",
        "SELECT x, y FROM a CROSS JOIN b {} JOIN c ON c.k = b.k AND c.id = a.id AND z > 10",
        "SELECT x, y FROM a CROSS JOIN b {} JOIN c ON c.z // 20 = a.id AND c.k::DOUBLE = b.k",
        "SELECT x, y FROM a LEFT JOIN b USING (id) {} JOIN v ON v.k = b.k AND v.id = a.id",
        "SELECT x, k FROM a LEFT JOIN b USING (id) {} JOIN c USING (k)",
        "SELECT z FROM c {} JOIN v ON v.k = c.k AND y > 1",
        "SELECT z FROM c {} JOIN v ON v.k = c.k AND v.x = c.id",
        "SELECT z FROM c {} JOIN (a LEFT JOIN b USING (id) JOIN c d ON d.id = x) ON d.z = c.z + 10",
        "SELECT z, x FROM c LEFT JOIN (FROM a {} JOIN b ON x = y + 1) USING (id)",
        "SELECT x FROM v {} JOIN (SELECT k FROM c GROUP BY k HAVING count(*) > 1) USING (k)",
    ],
)
def test_semi_and_anti_joins(db, query, kind):
    direct = results(db, query.format(kind))
    db.execute(f"CREATE VIEW stored AS {query.format(kind)}")
    plan = results(db, "FROM stored") if kind == "ANTI" else planned(db, "FROM stored")
    assert tables(plan) == ("stored" if loses_its_brackets(query) else tables(direct))


@pytest.mark.parametrize(
    ("query", "count"),
    [
        ("FROM wide", 2 * 30_000**2),
        ("FROM wide SEMI JOIN big ON wide.x = big.x * 2", 30_000**2),
        ("SELECT x FROM big ANTI JOIN big o ON big.x < o.x", 1),
        ("SELECT x FROM big SEMI JOIN wide USING (x)", 60_000),
        ("SELECT x, y FROM wide SEMI JOIN big ON big.x = wide.x AND big.x = y", 60_000),
        (
            "SELECT p.x FROM big p CROSS JOIN big q "
            "SEMI JOIN big ON big.id = p.id AND big.id = q.id",
            2 * 30_000**2,
        ),
    ],
)
def test_a_large_join_is_never_listed(con, query, count):
    con.execute("""
        SET memory_limit = '200MB'; SET max_temp_directory_size = '10MB';
        CREATE TABLE big AS SELECT range % 2 AS id, range AS x FROM range(60000);
        CREATE VIEW wide AS SELECT p.x, q.x AS y FROM big p JOIN big q USING (id)""")
    staged = StagedJoin(Request(JoinOptions(con, query, max_bag_rows=10**6)))
    assert staged.count() == count
    staged.close()


@pytest.mark.parametrize(
    ("inner", "reason"),
    [
        ("SELECT id, sum(x) AS x FROM v GROUP BY id", "it has GROUP BY"),
        ("WITH g AS (SELECT DISTINCT id, x FROM v) FROM g", "it has DISTINCT"),
        ("SELECT id, x FROM v ORDER BY ALL LIMIT 3", "it has LIMIT"),
        ("SELECT id, rank() OVER (ORDER BY x) AS x FROM v", "window"),
        ("SELECT id, x FROM v WHERE random() < 2", "random()"),
        ("SELECT id, x FROM v WHERE chance() < 2", "chance()"),
        ("SELECT id, x FROM a FULL JOIN b USING (id)", "FULL JOIN"),
        (
            "WITH r AS (FROM a USING SAMPLE 99) SELECT id, x FROM r WHERE x IN (SELECT x FROM r)",
            "CTE r",
        ),
        ("SELECT b.id, if(x = 1, '1', s)::INT AS x FROM a JOIN b ON x = y AND x = b.id", "failed"),
    ],
)
def test_what_is_no_join_stays_whole(db, inner, reason):
    db.execute(f"CREATE MACRO chance() AS random(); CREATE VIEW w AS {inner}")
    plan = results(db, "SELECT x, z FROM w JOIN c USING (id)")
    assert tables(plan) == "w c" and reason in reasons(plan)["w"]


def test_explain_says_what_is_merged_and_why_the_rest_is_not(db):
    query = "FROM v JOIN (SELECT k, max(z) z FROM c GROUP BY k) g USING (k) SEMI JOIN c USING (k)"
    with relclust.Join(db, query) as join:
        text = " ".join(join.explain().split())
    assert "merged v" in text and "read whole g, since it has GROUP BY" in text
    assert "semi join c, as a filter on b" in text


def test_explain_puts_a_key_from_a_left_join_in_words(db):
    inner = "SELECT x, one FROM a LEFT JOIN (SELECT id, 1 AS one FROM b) q USING (id)"
    with relclust.Join(db, f"SELECT x, z FROM ({inner}) v JOIN c ON c.id = one") as join:
        assert "has a match" in join.explain() and "_rc_" not in join.explain()


def test_a_random_column_of_the_query_keeps_its_view_whole(db):
    assert tables(results(db, "SELECT x + floor(random()) AS x FROM v")) == "v"


def test_a_bag_past_the_limit_keeps_only_its_view_whole(db):
    db.execute("CREATE VIEW w AS SELECT x + y AS t, z FROM v JOIN c USING (k)")
    plan = results(db, "FROM w", max_bag_rows=2)
    assert tables(plan) == "v c" and "max_bag_rows" in reasons(plan)["w/v"]


def planned(con, query):
    with open_session(con, query) as session:
        return plan_query(query, session, MERGE_ALL)


@pytest.mark.parametrize(
    ("step", "depth", "is_merged"), [("x + 1", 45, True), ("x + x", 20, False)]
)
def test_chains_of_views(db, step, depth, is_merged):
    db.execute("CREATE VIEW v0 AS FROM v")
    for i in range(depth):
        db.execute(f"CREATE VIEW v{i + 1} AS SELECT {step} AS x, y FROM v{i} AS t")
    assert (tables(results(db, f"FROM v{depth}")) == "a b") == is_merged


def test_views_past_the_limit_on_tables(db):
    db.execute("CREATE VIEW v0 AS SELECT x FROM a")
    for i in range(7):
        db.execute(f"CREATE VIEW v{i + 1} AS SELECT x FROM v{i} p JOIN v{i} q USING (x)")
    plan = planned(db, "FROM v7")
    assert len(plan.relations) == 64 and all("64" in why for why in reasons(plan).values())


@pytest.mark.parametrize("state", ["", "BEGIN", "USE o.s", "CREATE TEMP TABLE a AS FROM a LIMIT 3"])
def test_names_in_a_view_bind_where_the_view_is(db, state):
    db.execute("""
        ATTACH ':memory:' AS o; CREATE SCHEMA o.s;
        CREATE TABLE o.s.a AS SELECT id, -x AS x FROM a; CREATE TABLE o.main.b AS FROM b LIMIT 3;
        CREATE VIEW o.s.v(p) AS SELECT x, y FROM a JOIN main.b USING (id)
            WHERE x > (SELECT min(x) FROM a)""")
    db.execute(state)
    assert tables(results(db, "SELECT p, v.y FROM o.s.v, memory.main.v AS w")) == "a b a b"
    assert tables(results(db, "SELECT x, y FROM memory.main.v")) == "a b"


def test_a_macro_of_the_views_schema(db):
    db.execute("""
        CREATE SCHEMA s; CREATE MACRO f(n) AS n + 1; CREATE MACRO s.f(n) AS n + 2;
        CREATE VIEW s.w AS SELECT f(x) AS x, y FROM v""")
    results(db, "FROM s.w")


def test_a_view_from_before_a_setting(db):
    db.execute("CREATE VIEW w AS SELECT x, y FROM v WHERE x / 2 <> 1; SET integer_division = true")
    results(db, "FROM w")


def test_views_of_files(db, tmp_path):
    db.execute(f"""
        COPY a TO '{tmp_path}/a.parquet'; COPY b TO '{tmp_path}/b.csv';
        CREATE VIEW stored AS FROM '{tmp_path}/a.parquet';
        CREATE VIEW w AS SELECT x, b.y FROM stored JOIN '{tmp_path}/b.csv' USING (id)""")
    assert tables(results(db, "FROM w")) == "stored b"


def test_temporary_views_and_uncommitted_rows(db):
    db.execute("CREATE TEMP VIEW w AS FROM v WHERE x > 1; BEGIN; INSERT INTO a VALUES (9, 6, 'n')")
    assert tables(results(db, "SELECT x, y FROM w")) == "a b"
