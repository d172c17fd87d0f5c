"""Read the joins that a user gives, such as "orders.buyer = people.id"."""

from __future__ import annotations

from typing import Any

from relclust.base.errors import RelclustError
from relclust.base.quoting import find_name
from relclust.plan.tokens import Span, conjuncts, equality, tokenize
from relclust.schemas.description import Description, Link

_FORM = "Write a join as child.column = parent.column, with AND between the columns of one key."


def check_joins(joins: Any) -> list[str]:
    listed = [] if joins is None else [joins] if isinstance(joins, str) else joins
    if not isinstance(listed, list | tuple) or not all(isinstance(text, str) for text in listed):
        raise RelclustError(f"joins must be a list of texts, not {joins!r}. {_FORM}")
    return list(listed)


def given_link(text: str, schema: Description) -> Link:
    """The parent is the side that names its table's key, and otherwise the right side."""
    pairs: list[list[tuple[str, str]]] = []
    for condition in conjuncts(tokenize(text)):
        left, right, _ = equality(condition) or (condition, condition[:0], False)
        pair = [_column(side, text, schema) for side in (left, right)]
        pairs.append(pair[::-1] if pairs and pair[0][0] != pairs[0][0][0] else pair)
    sides = [({t for t, _ in side}, tuple(c for _, c in side)) for side in zip(*pairs, strict=True)]
    if not sides or any(len(tables) > 1 for tables, _ in sides):
        raise RelclustError(f"The join {text!r} is not between two tables. {_FORM}")
    (a, a_columns), (b, b_columns) = ((tables.pop(), columns) for tables, columns in sides)
    if set(a_columns) == set(schema.tables[a].key) and set(b_columns) != set(schema.tables[b].key):
        return Link(b, b_columns, a, a_columns, declared=True)
    return Link(a, a_columns, b, b_columns, declared=True)


def _column(side: Span, text: str, schema: Description) -> tuple[str, str]:
    if not side.is_name or len(side.names()) < 2:
        raise RelclustError(f"Cannot read the join {text!r}. {_FORM}")
    *path, name = side.names()
    table = schema.table(".".join(path))
    if (column := find_name(name, table.columns)) is None:
        raise RelclustError(
            f"The table {table.name} has no column {name!r}. It has: {', '.join(table.columns)}."
        )
    return table.name, column
