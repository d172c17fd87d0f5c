"""From row ids back to the query's columns and to whole source rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from relclust.base.arrays import Floats, Ints, as_column, from_arrow, to_arrow
from relclust.base.quoting import all_of, quote
from relclust.plan.hypergraph import Group
from relclust.space.columns import coordinates_of
from relclust.space.features import Feature
from relclust.sql_oracles.coordinates import selected
from relclust.sql_oracles.matching import matching_conditions
from relclust.sql_oracles.tree import Tree

INLINE = 200  # up to this many ids go into the SQL text, where they prune the scan
_FEW = 2  # for less than this part of a table, DuckDB picks the rows; for more, a scan is quicker
_DENSE = 16  # a table of all ids up to the largest beats a sort while it is this many times as long


def results(tree: Tree, ids: Ints, extra: Sequence[tuple[int, str]] = ()) -> pa.Table:
    """Those of the results that this shard has: their position _rc_at, and the output columns.

    After those comes a column for each (node, SQL) that is `extra`.
    """
    names = [output.name for output in tree.staging.query.outputs]
    real, fields, columns = _looked_up(tree, ids, [*map(tree.place, names), *extra], False)
    names += ["_rc_extra"] * len(extra)
    schema = pa.schema([field.with_name(name) for field, name in zip(fields, names, strict=True)])
    return pa.Table.from_arrays(columns, schema=schema).add_column(0, "_rc_at", as_column(real))


def coordinates(tree: Tree, ids: Ints, features: tuple[Feature, ...]) -> tuple[Ints, Floats]:
    """The positions of those rows of `ids` that match on every edge, and their coordinates."""
    with selected(tree, features) as wanted:
        real, _, columns = _looked_up(tree, ids, [(c.node, c.sql) for c in wanted], True)
    parts = [coordinates_of(c.features, values) for c, values in zip(wanted, columns, strict=True)]
    return real, np.hstack(parts)


def whole_rows(tree: Tree, relation: int, ids: Ints) -> pa.Table:
    """Any number of source rows, whose ids ascend."""
    staging = tree.staging
    with staging.unchanged(relation):
        reader = staging.readers[relation].sql
        if len(ids) <= INLINE:
            rows = staging.session.arrow(f"FROM {reader} WHERE {among('_rc_id', ids)}")
        elif _FEW * len(ids) < staging.session.value(f"SELECT count(*) FROM {reader}"):
            with staging.session.borrowed(to_arrow({"id": ids})) as name:
                rows = staging.session.arrow(f"FROM {reader} WHERE _rc_id IN (FROM {name})")
        else:
            rows = staging.session.arrow(f"FROM {reader}")
    found, rows = from_arrow(rows[0], np.int64), rows.remove_column(0)
    if np.array_equal(found, ids):
        return rows
    if np.all(found[1:] > found[:-1]):
        return rows.filter(as_column(np.isin(found, ids)))
    order = np.argsort(found)
    return rows.take(as_column(order[np.searchsorted(found[order], ids)]))


def _looked_up(
    tree: Tree, ids: Ints, wanted: list[tuple[int, str]], must_match: bool
) -> tuple[Ints, list[pa.Field], list[pa.ChunkedArray]]:
    """The positions of the results that are here, and for them each (node, SQL) that is wanted."""
    parts = []
    for i, node in enumerate(tree.nodes):
        columns = {f"c{c}": sql for c, (at, sql) in enumerate(wanted) if at == i}
        columns |= {f"e{e}": f"_rc_e{e}" for e in tree.touching(i) if must_match}
        parts.append(
            _rows_of(tree, node.view if must_match else node.bag, node.group, ids, columns)
        )
    real = np.flatnonzero(np.all([spots >= 0 for _, spots in parts], axis=0))
    for e, edge in enumerate(tree.edges if must_match else ()):
        first, second = (
            from_arrow(rows[f"e{e}"], np.int64)[spots[real]]
            for rows, spots in (parts[edge.parent], parts[edge.child])
        )
        real = real[first == second]
    taken = [
        rows.remove_column(0).take(as_column(spots[real])) if rows.num_columns > 1 else rows
        for rows, spots in parts
    ]
    fields = [taken[at].field(f"c{c}") for c, (at, _) in enumerate(wanted)]
    return real, fields, [taken[at][f"c{c}"] for c, (at, _) in enumerate(wanted)]


def source_rows(
    tree: Tree, relation: int, ids: Ints, column: str | None
) -> tuple[pa.Table, list[str]]:
    """Whole rows in the order of their ids, and SQL conditions that tell them by their values.

    Given a column, the conditions match each of its values in these rows instead.
    """
    staging, session = tree.staging, tree.staging.session
    with staging.unchanged(relation), session.borrowed(to_arrow({"id": ids})) as name:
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
        with staging.unchanged(relation):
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
    named = [f"{sql} AS {name}" for name, sql in columns.items()]
    if len(relations) == 1 and len(distinct) <= INLINE:  # `near` picks just these rows
        selected = ", ".join([f"_rc_r{relations[0]}", *named])
        rows = session.arrow(f"SELECT {selected} FROM {table} WHERE {near}")
        turns = np.searchsorted(distinct[:, 0], from_arrow(rows[0], np.int64))
    else:
        on = all_of(f"_rc_n._rc_r{r} = _rc_w._rc_r{r}" for r in relations)
        selected = ", ".join(["_rc_turn", *named])
        given = {"_rc_turn": np.arange(len(distinct))} | {f"_rc_{n}": c for n, c in wanted.items()}
        with session.borrowed(to_arrow(given)) as name:
            rows = session.arrow(
                f"SELECT {selected} FROM (FROM {table} WHERE {near}) _rc_n "
                f"JOIN {name} _rc_w ON {on}"
            )
        turns = from_arrow(rows[0], np.int64)
    positions = np.full(len(distinct), -1)
    positions[turns] = np.arange(len(rows))
    return rows, positions[numbers]


def among(column: str, ids: Ints) -> str:
    """DuckDB scans a large table two or three times as fast for a subquery as for a plain list."""
    listed = ", ".join(map(str, np.unique(ids)))
    return f"{column} IN (SELECT unnest([{listed}]::BIGINT[]))" if len(ids) else "false"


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
