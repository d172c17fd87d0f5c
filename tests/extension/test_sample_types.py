"""relclust_sample gives each value in the query's own type."""

import duckdb
import pytest

import relclust
from tests.sources.test_every_type import create, texts

TAGGED = '"union", flag'
NOT_FROM_JSON = "bignum, bit, blob, tuple"


@pytest.mark.parametrize("nesting", ["plain", "deep"])
@pytest.mark.parametrize("left_out", [TAGGED, NOT_FROM_JSON])
def test_a_sample_keeps_its_values(con, nesting, left_out):
    create(con, nesting)
    relclust.register(con)
    names = [
        f"'{name.strip(chr(34))}'" for name in [*left_out.split(", "), "doc", "any", "timestamp_tz"]
    ]
    query = f"SELECT COLUMNS(lambda c: c NOT IN ({', '.join(names)})) FROM t"
    con.execute(f"CREATE TABLE kept AS {query}")
    sample = "relclust_sample('FROM kept', n := 40, seed := 1, features := ['x'])"
    assert texts(con, sample) == texts(con, "kept")


def test_types_that_cannot_be_sampled_together_are_named(con):
    relclust.register(con)
    con.execute("CREATE TABLE t AS SELECT 1 AS x, '1'::BIT AS b, union_value(s := chr(97)) AS u")
    with pytest.raises(duckdb.Error, match="a BIT together with a UNION"):
        con.execute("FROM relclust_sample('FROM t')").fetchall()
