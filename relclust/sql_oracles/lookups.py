"""From row ids back to the query's columns and to whole source rows."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Ints, as_column, from_arrow, to_arrow
from relclust.base.quoting import all_of, quote
from relclust.plan.hypergraph import Group
from relclust.space.features import Feature
from relclust.sql_oracles.matching import matching_conditions
from relclust.sql_oracles.tree import Tree

INLINE = 200  # up to this many ids go into the SQL text, where they prune the scan
_DENSE = 16  # a table of all ids up to the largest beats a sort while it is this many times as long


def results(tree: Tree, ids: Ints, features: tuple[Feature, ...] | None = None) -> pa.Table:
    """Those rows of `ids` that are results: their position _rc_at, then the output columns.

    Given `features`, their coordinates come in place of the output columns, and the rows must
    match on every edge. Otherwise `ids` are known to be results of some shard.
    """
    wanted: list[dict[str, str]] = [{} for _ in tree.nodes]
    names = [f"x{j}" for j in range(len(features or ()))]
    if features is None:
        names = [output.name for output in tree.staging.query.outputs]
    for j, name in enumerate(names):
        node, column = tree.place(name if features is None else features[j].column)
        wanted[node][f"c{j}"] = column if features is None else features[j].number(column)
    for node in range(len(tree.nodes) if features is not None else 0):
        wanted[node] |= {f"e{e}": f"_rc_e{e}" for e in tree.touching(node)}
    parts = [
        _rows_of(tree, node.bag if features is None else node.view, node.group, ids, columns)
        for node, columns in zip(tree.nodes, wanted, strict=True)
    ]
    real = np.flatnonzero(np.all([spots >= 0 for _, spots in parts], axis=0))
    for e, edge in enumerate(tree.edges if features is not None else ()):
        first, second = (
            from_arrow(rows[f"e{e}"], np.int64)[spots[real]]
            for rows, spots in (parts[edge.parent], parts[edge.child])
        )
        real = real[first == second]
    found: dict[str, tuple[pa.Field, pa.ChunkedArray]] = {}
    for (rows, spots), columns in zip(parts, wanted, strict=True):
        taken = rows.select(list(columns)).take(as_column(spots[real]))
        found |= dict(zip(columns, zip(taken.schema, taken.columns, strict=True), strict=True))
    fields, arrays = zip(*(found[f"c{j}"] for j in range(len(names))), strict=True)
    schema = [field.with_name(name) for field, name in zip(fields, names, strict=True)]
    return pa.Table.from_arrays(arrays, schema=pa.schema(schema)).add_column(
        0, "_rc_at", as_column(real)
    )


def source_rows(
    tree: Tree, relation: int, ids: Ints, column: str | None
) -> tuple[pa.Table, list[str]]:
    """Whole rows in the order of their ids, and SQL conditions that tell them by their values.

    Given a column, the conditions match each of its values in these rows instead.
    """
    staging, session = tree.staging, tree.staging.session
    with staging.unchanged(), session.borrowed(to_arrow({"id": ids})) as name:
        wanted = among("_rc_id", ids) if len(ids) <= INLINE else f"_rc_id IN (FROM {name})"
        table = session.store(f"FROM {staging.readers[relation].sql} WHERE {wanted}")
    try:
        rows = session.arrow(f"SELECT * EXCLUDE (_rc_id) FROM {table} ORDER BY _rc_id ASC")
        return rows, matching_conditions(staging, relation, table, column)
    finally:
        session.run(f"DROP TABLE {table}")


def value_ids(tree: Tree, relation: int, column: str) -> tuple[Ints, Ints]:
    """Ascending row ids, and for each the first row of the source with its value of `column`."""
    staging = tree.staging
    if (relation, column) not in staging.value_ids:
        staging.watch(relation, column)
        with staging.unchanged():
            rows = f"(SELECT _rc_id, {quote(column)} AS v FROM {staging.readers[relation].sql})"
            staged = f"SELECT _rc_r{relation} FROM {staging.tables[relation]}"
            table = staging.session.arrow(
                f"WITH ours AS (FROM {rows} WHERE _rc_id IN ({staged})) SELECT _rc_id, id FROM "
                f"ours JOIN (SELECT v, min(_rc_id) AS id FROM {rows} SEMI JOIN ours USING (v) "
                "GROUP BY v) USING (v) ORDER BY _rc_id ASC"
            )
        ids, firsts = (from_arrow(found, np.int64) for found in table.columns)
        staging.value_ids[relation, column] = ids, firsts
    return staging.value_ids[relation, column]


def _rows_of(
    tree: Tree, table: str, group: Group, ids: Ints, columns: dict[str, str]
) -> tuple[pa.Table, Ints]:
    """A node's rows, each read once, and for each row of `ids` its position among them or -1."""
    session, relations = tree.staging.session, sorted(group)
    distinct, numbers = _distinct_rows(ids[:, relations])
    wanted = {f"r{r}": column for r, column in zip(relations, distinct.T, strict=True)}
    near = all_of(among(f"_rc_r{r}", wanted[f"r{r}"]) for r in group if len(distinct) <= INLINE)
    on = all_of(f"_rc_n._rc_r{r} = _rc_w._rc_r{r}" for r in relations)
    selected = ", ".join(["_rc_turn", *(f"{sql} AS {name}" for name, sql in columns.items())])
    given = {"_rc_turn": np.arange(len(distinct))} | {f"_rc_{n}": c for n, c in wanted.items()}
    with session.borrowed(to_arrow(given)) as name:
        rows = session.arrow(
            f"SELECT {selected} FROM (FROM {table} WHERE {near}) _rc_n JOIN {name} _rc_w ON {on}"
        )
    positions = np.full(len(distinct), -1)
    positions[from_arrow(rows[0], np.int64)] = np.arange(len(rows))
    return rows, positions[numbers]


def among(column: str, ids: Ints) -> str:
    return f"{column} IN ({', '.join(map(str, np.unique(ids)))})" if len(ids) else "false"


def _distinct_rows(ids: Ints) -> tuple[Ints, Ints]:
    """The distinct rows, and for each row which of them it is. Dense ids need no sorting."""
    if ids.shape[1] > 1:
        distinct, numbers = np.unique(ids, axis=0, return_inverse=True)
        return distinct, numbers.ravel()
    column = ids[:, 0] + 1  # a LEFT JOIN gives -1
    if not len(column) or column.min() < 0 or column.max() > _DENSE * len(column):
        distinct, numbers = np.unique(ids[:, 0], return_inverse=True)
        return distinct[:, None], numbers
    seen = np.zeros(column.max() + 1, bool)
    seen[column] = True
    return np.flatnonzero(seen)[:, None] - 1, (np.cumsum(seen) - 1)[column]
