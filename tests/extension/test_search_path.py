"""A model's view reads the tables that its fit read."""

import pytest

import relclust
from tests import plain


@pytest.mark.parametrize(
    "path, query, count",
    [
        ("empty,live,old", "FROM t", 5),
        ("empty,old,live", "FROM t", 9),
        ("empty,other.live,old", "FROM t", 7),
        ("empty", "FROM t", 3),
        ("empty,live", "FROM v", 5),
        ("old", "FROM live.v", 5),
        ("empty,live,old", "FROM query_table('t')", 5),
        ("old", "FROM live.centers", 4),
        ("other.live", "SELECT live.t.x FROM live.t", 7),
        ("live", "FROM t WHERE x IN (FROM main.t)", 3),
    ],
)
def test_assignments_under_a_search_path(con, path, query, count):
    con.execute("""CREATE SCHEMA empty; CREATE SCHEMA live; CREATE SCHEMA old;
        ATTACH ':memory:' AS other; CREATE SCHEMA other.live""")
    sizes = {"memory.live.t": 5, "old.t": 9, "other.live.t": 7, "t": 3, "memory.live.centers": 4}
    for name, size in sizes.items():
        con.execute(f"CREATE TABLE {name} AS FROM range({size}) r(x)")
    con.execute(f"CREATE VIEW live.v AS FROM t; SET search_path = '{path}'")
    relclust.register(con)
    fit = f"SELECT count FROM relclust_fit('live', $${query}$$, k := 2, method := 'greedy')"
    assert plain.one(con, fit) == (count,)
    for later in (path, "memory.old", "other.live"):
        con.execute(f"SET search_path = '{later}'")
        assert plain.one(con, "SELECT count(*) FROM relclust.live.assignments") == (count,)
