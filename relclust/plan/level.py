"""One SELECT, with the items of its FROM as they are named there. Refuses what is not a join."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePath

from relclust.base import limits
from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import all_of, find_name, fold_case, quote
from relclust.plan import clauses, tokens
from relclust.plan.clauses import Clauses, JoinItem, TableItem, unsupported
from relclust.plan.model import Database, Expression, Relation
from relclust.plan.tokens import Span

Columns = list[tuple[str, str]]  # names and types
# The working columns inside the SQL that we give to users, which may come back as a query.
_HANDED_OUT = re.compile(r"_rc_(gone|in|d|c\d*|v\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class Level:
    parts: Clauses
    prefix: str  # the WITH clause under which it binds
    tree: TableItem | JoinItem
    items: tuple[TableItem, ...]
    relations: tuple[Relation, ...]  # one for each item
    tested: tuple[bool, ...]  # whether a SEMI or ANTI join only tests the item
    columns: Columns  # of the result, as DuckDB binds them

    @property
    def body(self) -> str:
        """FROM and WHERE, with our alias on table functions without one, as DuckDB's may differ."""
        tables = self.parts.tables.edited(
            [
                (item.source, f"{item.source.text} AS {quote(relation.alias)} ")
                for item, relation in zip(self.items, self.relations, strict=True)
                if item.alias is None and item.source.names() and not item.source.is_name
            ]
        )
        return f"FROM {tables}" + (f"\nWHERE {self.parts.where.text}" if self.parts.where else "")


def read_level(
    statement: Span, database: Database, outer: str | None = None, columns: Columns | None = None
) -> Level:
    """DuckDB binds it first, so its names are known to resolve.

    `outer` is a WITH clause with all the CTEs that it reads, if its own does not hold them.
    `columns` are its own, where DuckDB has already bound it under a name.
    """
    parts = clauses.split_clauses(statement)
    if len(parts.tables.find("JOIN", ",")) >= limits.TABLES:
        raise _too_many_tables()
    columns = columns or database.describe(f"{outer or ''} SELECT * FROM ({statement.text})")
    prefix = parts.prefix.text if outer is None else outer
    tree = clauses.split_tables(parts.tables)
    items, tested = zip(*clauses.table_items(tree), strict=True)
    if len(items) > limits.TABLES:
        raise _too_many_tables()
    relations: list[Relation] = []
    ctes, unnamed = list(clauses.ctes(parts.prefix)), 0
    for item, is_tested in zip(items, tested, strict=True):
        unnamed += item.alias is None and item.source.is_group
        relation = _relation(item, unnamed, ctes, prefix, database)
        earlier = (r.alias for r, gone in zip(relations, tested, strict=False) if not gone)
        if not is_tested and find_name(relation.alias, earlier) is not None:
            raise RelclustError(
                f"Two tables are both called {relation.alias!r}. Give each its own alias."
            )
        relations.append(relation)
    return Level(parts, prefix, tree, items, tuple(relations), tested, columns)


def _relation(
    item: TableItem, unnamed: int, ctes: list[str], prefix: str, database: Database
) -> Relation:
    span, source = item.source, item.source.text
    path = tuple(span.names()) if span.is_name else ()
    if span.tokens[0].is_string:
        name = PurePath(span.tokens[0].text).name.split(".")[0]
    elif span.names():
        name = span.names()[-1]
    else:
        name = item.alias or f"unnamed_subquery{unnamed if unnamed > 1 else ''}"
    alias = item.alias or name
    if item.column_aliases:
        source = f"(SELECT * FROM {source} AS {quote(alias)}{item.column_aliases})"
    if item.column_aliases or (len(path) == 1 and find_name(name, ctes) is not None):
        path = ()
    try:
        columns = dict(database.describe(f"{prefix} SELECT * FROM {source}"))
    except StatementError as error:
        raise unsupported(f"{source}, which refers to another FROM item,") from error
    check_names((column for column in columns if not _HANDED_OUT.fullmatch(column)), alias)
    return Relation(alias, source, path, name, columns)


def check_names(columns: Iterable[str], owner: str) -> None:
    """Refuse a column that could be mistaken for one of our working columns."""
    if reserved := [column for column in columns if fold_case(column).startswith("_rc_")]:
        raise RelclustError(
            f"Column {reserved[0]!r} of {owner} starts with _rc_, which relclust keeps for "
            "its own columns. Rename it in a subquery."
        )


def check_row_by_row(level: Level, outputs: list[Expression], database: Database) -> None:
    """Refuse expressions whose value is not settled by the rows of one result."""
    parts = level.parts
    if computed := [e.sql for e in outputs if e.column is None]:
        # WHERE takes no aggregate, window or unnest, also where a macro hides one.
        where = all_of(f"({sql}) IS NULL" for sql in computed)
        if not database.binds(f"{level.prefix} SELECT 1 FROM {parts.tables.text} WHERE {where}"):
            raise unsupported("An aggregate, window function or unnest")
    may_aggregate = not any(output.relations for output in outputs)
    if parts.order and (may_aggregate or any(t.word == "UNNEST" for t in parts.order.tokens)):
        raise unsupported("An ORDER BY that can change the number of results")
    for span in (parts.select, parts.tables, parts.where) if len(level.relations) > 1 else ():
        if draw := tokens.random_draw(span, ignoring=span.nested()):
            raise unsupported(f"{draw}, which differs for each result of the join,")
    if len(outputs) != len(level.columns):
        raise unsupported("A select item that expands to several columns")


def check_drawn_once(statement: Span, level: Level) -> None:
    """DuckDB runs a CTE once. We run it once for the FROM clause, and again for each other use."""
    drawn: list[str] = []
    relations = [r for r, tested in zip(level.relations, level.tested, strict=True) if not tested]
    for name, cte in clauses.ctes(level.parts.prefix).items():
        if not tokens.random_draw(cte) and not any(_uses(cte[1:], other) for other in drawn):
            continue
        drawn.append(name)
        direct = sum(fold_case(r.source.strip('"')) == fold_case(name) for r in relations)
        uses = _uses(statement[statement.tokens.index(cte.tokens[-1]) :], name)
        if uses - max(0, direct - 1) > 1:
            raise RelclustError(
                f"The CTE {name} is drawn at random and used in several places, which would see "
                "different rows. Store it in a temporary table first."
            )


def _uses(span: Span, table: str) -> int:
    return sum(
        token.is_name
        and fold_case(token.text) == fold_case(table)
        and span.word(at - 1) in ("FROM", "JOIN", ",", "(", ":")
        and span.word(at + 1) != "."
        for at, token in enumerate(span.tokens)
    )


def _too_many_tables() -> RelclustError:
    return RelclustError(
        f"The query joins more than {limits.TABLES} tables. Join some of them in a subquery."
    )
