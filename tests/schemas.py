"""Seeded random acyclic joins with duplicates, NULLs, dangling rows and skew."""

from dataclasses import dataclass

import duckdb
import numpy as np
import pyarrow as pa

from tests import plain

SHOP = """
    SELECT s.amount, t.area, r.temp, t.name, r.sensor
    FROM sales s JOIN stores t USING (store) JOIN readings r USING (store)
"""


@dataclass
class Case:
    con: duckdb.DuckDBPyConnection
    query: str  # each table t<i> gives the feature x<i> and the labels id<i> and g<i>
    tables: int
    results: pa.Table

    @property
    def features(self):
        return [f"x{i}" for i in range(self.tables)]

    def sets(self, outliers_from):
        """For "t0" the results of each row, and for "t0.g" of each value."""
        columns = [("g" if "." in name else "id") + name[1] for name in outliers_from]
        return [members for c in columns for members in plain.groups(self.results[c].to_pylist())]


def random_join(con, seed, rows, least, most, tables=None, unique_ids=True):
    """A join of `least` to `most` results, each edge on a key of its own or a shared one."""
    rng = np.random.default_rng(seed)
    while True:
        count = tables or int(rng.integers(1, 5))
        for t in range(count):
            n = int(rng.integers(max(2, rows // 3), rows + 1))
            columns = {f"k{c}": _keys(rng, n, rows) for c in range(3)}
            columns |= {"x": _values(rng, n), "g": [f"g{v}" for v in rng.integers(0, 4, n)]}
            table = pa.table(columns)
            table = pa.concat_tables([table, table[: int(rng.integers(0, 3))]])
            ids = [f"r{i if unique_ids else i % n}" for i in range(len(table))]
            con.register("fresh", table.append_column("id", pa.array(ids)))
            con.execute(f"CREATE OR REPLACE TABLE t{t} AS FROM fresh")
        con.unregister("fresh")
        select = ", ".join(
            f"t{t}.x AS x{t}, t{t}.id AS id{t}, t{t}.g AS g{t}" for t in range(count)
        )
        query = f"SELECT {select} FROM t0"
        for t in range(1, count):
            query += (
                f" JOIN t{t} ON t{t}.k{rng.integers(3)} = t{rng.integers(t)}.k{rng.integers(3)}"
            )
        if con.execute(f"SELECT count(*) FROM ({query})").fetchall()[0][0] <= most:
            results = plain.materialize(con, query, [f"x{t}" for t in range(count)])
            if len(results) >= least:
                return Case(con, query, count, results)


def _keys(rng, n, rows):
    kind = rng.integers(3)
    if kind == 0:
        keys = rng.permutation(n)
    else:
        keys = rng.integers(0, max(2, rows // 3), n) if kind == 1 else rng.zipf(1.7, n) % rows
    return pa.array(keys, mask=rng.random(n) < 0.05)


def _values(rng, n):
    kind = rng.integers(4)
    values = [
        rng.normal(size=n),
        rng.integers(0, 3, n) * 1.0,
        rng.standard_cauchy(n),
        rng.random(n) + 5 * rng.integers(0, 3, n),
    ][kind]
    return pa.array(np.where(rng.random(n) < 0.02, np.nan, values), mask=rng.random(n) < 0.03)


def chain(kind, rows, keys, tables=3, seed=0):
    """Tables whose many-to-many edges are each on another key, and the query that joins them."""
    rng = np.random.default_rng(seed)
    draw = {
        "normal": lambda: rng.normal(size=rows),
        "ties": lambda: rng.integers(0, 4, rows) * 1.0,
        "tails": lambda: rng.standard_cauchy(rows),
    }[kind]
    source = {
        f"t{t}": pa.table(
            {"a": rng.integers(0, keys, rows), "b": rng.integers(0, keys, rows), "x": draw()}
        ).append_column("id", pa.array([f"r{i}" for i in range(rows)]))
        for t in range(tables)
    }
    select = ", ".join(f"t{t}.x AS x{t}, t{t}.id AS id{t}" for t in range(tables))
    joins = " ".join(f"JOIN t{t} ON t{t}.a = t{t - 1}.b" for t in range(1, tables))
    return source, f"SELECT {select} FROM t0 {joins}"
