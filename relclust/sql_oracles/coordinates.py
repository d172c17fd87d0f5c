"""SQL for the coordinates of staged rows, and what it takes from the data: levels and lengths."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from relclust.base.arrays import as_column, text_column
from relclust.plan.model import Output
from relclust.sources.duck.session import Session
from relclust.space.categories import Category
from relclust.space.choosing import uneven_lists
from relclust.space.columns import raw_sql
from relclust.space.features import Feature, by_column
from relclust.sql_oracles.tree import Tree


@dataclass(frozen=True)
class Selected:
    """The features of one output column, in the node that holds it."""

    node: int
    first: int  # the position of the first among all features
    features: list[Feature]
    sql: str  # see space.columns.raw_sql


@contextmanager
def selected(tree: Tree, features: Sequence[Feature]) -> Iterator[list[Selected]]:
    """The SQL holds within the block, as a category's levels are lent to DuckDB for that long."""
    found, first = [], 0
    with ExitStack() as lent:
        for name, group in by_column(features).items():
            (node, column), category, type_ = tree.place(name), group[0].category, group[0].type
            if category is None:
                sql = raw_sql(group, column)
            else:
                table = lent.enter_context(
                    tree.staging.session.borrowed(_numbered(category.levels))
                )
                same = f"{category.key_of_text('_rc_level', type_)} = {category.key(column, type_)}"
                sql = f"(SELECT min(_rc_number) FROM {table} WHERE {same})"
            found.append(Selected(node, first, group, sql))
            first += len(group)
        yield found


def category_of(tree: Tree, feature: Feature) -> Category:
    """With the distinct values of the staged rows, and the collation that tells them apart."""
    session, (node, column) = tree.staging.session, tree.place(feature.column)
    values, collation = f"SELECT {column} AS v FROM {tree.nodes[node].view}", ""
    if feature.type == "VARCHAR":
        own = session.collations(f"SELECT {column} FROM {tree.nodes[node].bag}") or ()
        collation = min(own, default=session.value("SELECT current_setting('default_collation')"))
    return _distinct(session, Category((), collation), feature.type, values)


def merged_category(session: Session, feature: Feature, parts: Sequence[Category]) -> Category:
    """Of several shards, which may spell one value in different ways."""
    with session.borrowed(_numbered([level for part in parts for level in part.levels])) as table:
        is_typed = parts[0].key("v", feature.type) == "v"
        values = f"SELECT _rc_level{f'::{feature.type}' * is_typed} AS v FROM {table}"
        return _distinct(session, parts[0], feature.type, values)


def list_length(tree: Tree, output: Output) -> int:
    """The one length of a column's lists. 0 where there is none."""
    node, column = tree.place(output.name)
    shortest, longest = tree.staging.session.rows(
        f"SELECT min(len({column})), max(len({column})) FROM {tree.nodes[node].view}"
    )[0]
    if shortest != longest:
        raise uneven_lists(output.name, shortest, longest)
    return longest or 0


def _distinct(session: Session, like: Category, type_: str, values: str) -> Category:
    rows = session.rows(
        f"SELECT decode(min(encode(v::VARCHAR))) FROM ({values}) WHERE v IS NOT NULL "
        f"GROUP BY {like.key('v', type_)}"
    )
    return Category(tuple(sorted(text for (text,) in rows)), like.collation)


def _numbered(levels: Sequence[str]) -> pa.Table:
    columns = [text_column(levels), as_column(np.arange(len(levels), dtype=float))]
    return pa.Table.from_arrays(columns, ["_rc_level", "_rc_number"])
