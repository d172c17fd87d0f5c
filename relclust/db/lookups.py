"""From row ids back to the query's columns and to whole source rows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from relclust.arrays import Ints, from_arrow, to_arrow
from relclust.db.tree import Tree
from relclust.features import Feature, is_numeric
from relclust.quoting import all_of, literal, quote

_INLINE = 200  # up to this many ids go into the SQL text, where they prune the scan


def results(tree: Tree, ids: Ints, features: tuple[Feature, ...] | None = None) -> pa.Table:
    """Those rows of `ids` that are results: their position _rc_at, then the output columns.

    Given `features`, their coordinates come in place of the output columns, and the rows must
    match on every edge. Otherwise `ids` are known to be results of some shard.
    """
    session, query = tree.staging.session, tree.staging.query

    def output(column: str) -> str:
        return "n{}.{}".format(*tree.place(column))

    columns = [f"{output(o.name)} AS {quote(o.name)}" for o in query.outputs]
    if features is not None:
        columns = [f"{f.number(output(f.column))} AS x{j}" for j, f in enumerate(features)]
    joins = []
    for i, node in enumerate(tree.nodes):
        near = all_of(_among(f"_rc_r{r}", ids[:, r]) for r in node.group if len(ids) <= _INLINE)
        on = all_of(f"n{i}._rc_r{r} = w.r{r}" for r in node.group)
        rows = node.bag if features is None else node.view
        joins.append(f"LEFT JOIN (FROM {rows} WHERE {near}) n{i} ON {on}")
    # As a join condition, the edges would tempt the optimizer to compute the join itself.
    linked = [f"n{x.parent}._rc_e{e} = n{x.child}._rc_e{e}" for e, x in enumerate(tree.edges)]
    present = [f"n{i}._rc_row IS NOT NULL" for i in range(len(joins))]
    real = all_of(present if features is None else present + linked)
    wanted = to_arrow({"turn": np.arange(len(ids)), **{f"r{r}": c for r, c in enumerate(ids.T)}})
    with session.borrowed(wanted) as name:
        return session.arrow(
            f"WITH found AS MATERIALIZED (SELECT if({real}, w.turn, NULL) AS _rc_at, "
            f"{', '.join(columns)} FROM {name} w {' '.join(joins)}) "
            "FROM found WHERE _rc_at IS NOT NULL ORDER BY _rc_at"
        )


def source_rows(
    tree: Tree, relation: int, ids: Ints, column: str | None
) -> tuple[pa.Table, list[str]]:
    """Whole rows in the order of their ids, and SQL conditions that tell them by their values.

    Given a column, the conditions match each of its values in these rows instead.
    """
    session, source = tree.staging.session, tree.staging.query.relations[relation]
    with _unchanged(tree), session.borrowed(to_arrow({"id": ids})) as name:
        wanted = _among("_rc_id", ids) if len(ids) <= _INLINE else f"_rc_id IN (FROM {name})"
        table = session.store(f"FROM {tree.staging.readers[relation].sql} WHERE {wanted}")
    try:
        matched = [column] if column else _telling(tree, relation, table)
        texts = ", ".join(f"{quote(name)}::VARCHAR" for name in matched)
        conditions = [
            all_of(
                _equals(
                    f"{quote(source.alias)}.{quote(name)}", source.columns[name], text, not column
                )
                for name, text in zip(matched, row, strict=True)
            )
            for row in dict.fromkeys(session.rows(f"SELECT {texts} FROM {table} ORDER BY _rc_id"))
        ]
        return session.arrow(f"SELECT * EXCLUDE (_rc_id) FROM {table} ORDER BY _rc_id"), conditions
    finally:
        session.run(f"DROP TABLE {table}")


def value_ids(tree: Tree, relation: int, column: str) -> tuple[Ints, Ints]:
    """Ascending row ids, and for each the first row of the source with its value of `column`."""
    rows = f"(SELECT _rc_id, {quote(column)} AS v FROM {tree.staging.readers[relation].sql})"
    staged = f"SELECT _rc_r{relation} FROM {tree.staging.tables[relation]}"
    with _unchanged(tree):
        table = tree.staging.session.arrow(
            f"WITH ours AS (FROM {rows} WHERE _rc_id IN ({staged})) SELECT _rc_id, id FROM ours "
            f"JOIN (SELECT v, min(_rc_id) AS id FROM {rows} SEMI JOIN ours USING (v) GROUP BY v) "
            "USING (v) ORDER BY _rc_id"
        )
    return from_arrow(table[0], np.int64), from_arrow(table[1], np.int64)


def _telling(tree: Tree, relation: int, removed: str) -> list[str]:
    """The columns that tell the removed rows from the rest.

    A view's other columns may differ on its next run, as now() does. They are left out if the
    columns that the query uses are enough.
    """
    staging = tree.staging
    reader, used = staging.readers[relation], staging.used(relation)
    if reader.kind == "copy" and used:
        same = all_of(f"a.{quote(name)} IS NOT DISTINCT FROM b.{quote(name)}" for name in used)
        if not staging.session.value(
            f"SELECT count(*) FROM {reader.sql} a SEMI JOIN {removed} b ON {same} "
            f"WHERE a._rc_id NOT IN (SELECT _rc_id FROM {removed})"
        ):
            return used
    return list(staging.query.relations[relation].columns)


@contextmanager
def _unchanged(tree: Tree) -> Iterator[None]:
    with tree.staging.session.snapshot():
        tree.staging.check_unchanged()
        yield


def _equals(column: str, kind: str, text: str | None, bytewise: bool) -> str:
    if text is None:
        return f"{column} IS NULL"
    if (is_numeric(kind) and "[" not in kind) or kind in ("UUID", "INTERVAL"):
        return f"{column} = {literal(text)}::{kind}"
    if bytewise:  # a collation could make two different rows look the same
        return f"encode({column}::VARCHAR) = encode({literal(text)})"
    return f"{column}{'' if kind == 'VARCHAR' else '::VARCHAR'} = {literal(text)}"


def _among(column: str, ids: Ints) -> str:
    return f"{column} IN ({', '.join(map(str, np.unique(ids)))})" if len(ids) else "false"
