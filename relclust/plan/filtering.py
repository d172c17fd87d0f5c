"""Write a query again with more filters, as a join that can be planned like the first."""

from __future__ import annotations

from collections.abc import Iterable

from relclust.base.quoting import any_of, quote
from relclust.plan.model import Equality, Output, Query
from relclust.plan.tokens import tokenize


def without_rows(query: Query, conditions_by_table: Iterable[list[str]]) -> str:
    """SQL for the query's results in which no condition holds.

    Each table's conditions make a filter of their own. One filter that read several tables would
    force those to be joined in advance.
    """
    body = tokenize(query.body)
    tables, *where = (part.text for part in body.cut(body.find("WHERE")))
    filters = [f"({condition})" for condition in where] + [
        f"CASE WHEN {any_of(conditions)} THEN false ELSE true END"
        for conditions in conditions_by_table
        if conditions
    ]
    select = ", ".join(f"{_value(query, o)} AS {quote(o.name)}" for o in query.outputs)
    sql = f"{query.prefix}\nSELECT {select}\n{tables}".lstrip()
    return f"{sql}\nWHERE " + "\nAND ".join(filters) if filters else sql


def _value(query: Query, output: Output) -> str:
    """A column that is a key only inside a view is a feature by default, and must stay one.

    The view's joins are written out here, so the column is given as an expression, which is no key.
    """
    parts = [*query.equalities, *(part for side in query.sides for part in side.parts)]
    keys = {side.column for e in parts if isinstance(e, Equality) for side in (e.left, e.right)}
    column, sql = output.expression.column, output.expression.sql
    is_inner_key = query.merged and column and column in keys and not output.is_key
    return f"coalesce({sql})" if is_inner_key else sql
