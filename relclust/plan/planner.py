"""Turn one SELECT into relations, equalities, other conditions and outputs."""

from __future__ import annotations

import itertools
from dataclasses import replace
from pathlib import PurePath

from relclust.base import limits
from relclust.base.errors import RelclustError, StatementError
from relclust.base.quoting import all_of, find_name, fold_case, quote
from relclust.plan import clauses, tokens
from relclust.plan.clauses import Clauses, JoinItem, TableItem, unsupported
from relclust.plan.model import ColumnRef, Database, Equality, Expression, Output, Query, Relation
from relclust.plan.scope import Scope
from relclust.plan.select_list import expand_columns, expand_select
from relclust.plan.tokens import Span


def plan_query(text: str, database: Database) -> Query:
    """Analyse one SELECT statement. DuckDB binds it first, so its names are known to resolve."""
    statement = tokens.tokenize(text)
    statement = statement.cut(statement.find(";"))[0]
    parts = clauses.split_clauses(statement)
    if len(parts.tables.find("JOIN", ",")) >= limits.TABLES:
        raise _too_many_tables()
    columns = database.describe(f"SELECT * FROM ({statement.text})")
    reader = _Reader(parts, database)
    scope = reader.scope(reader.read(clauses.split_tables(parts.tables)))
    expressions = expand_select(parts.select, scope, parts.tables.text)
    reader.require(reader.conjuncts(parts.where, scope))
    _check_row_by_row(parts, expressions, scope)
    _check_drawn_once(statement, parts.prefix, reader.relations)
    if len(expressions) != len(columns):
        raise unsupported("A select item that expands to several columns")
    return Query(
        text=statement.text,
        prefix=parts.prefix.text,
        body=reader.from_clause() + (f"\nWHERE {parts.where.text}" if parts.where else ""),
        select=", ".join(item.text for item in parts.select.commas()) or "*",
        relations=tuple(reader.relations),
        outputs=tuple(
            Output(name, kind, _placed(expression), expression.column in reader.keys)
            for (name, kind), expression in zip(columns, expressions, strict=True)
        ),
        equalities=tuple(reader.equalities),
        conditions=tuple(reader.conditions),
        lookups=reader.lookups,
    )


class _Reader:
    """Collects relations and conditions on a walk over the FROM clause."""

    def __init__(self, parts: Clauses, database: Database) -> None:
        self.prefix = parts.prefix.text
        self.ctes = clauses.ctes(parts.prefix)
        self.tables, self.database = parts.tables, database
        self.relations: list[Relation] = []
        self.equalities: list[Equality] = []
        self.conditions: list[Expression] = []
        self.lookups: dict[int, Expression] = {}
        self.keys: set[ColumnRef] = set()
        self.merged: list[ColumnRef] = []
        self.unnamed = 0
        self.added_aliases: dict[int, str] = {}  # by their position in the text

    def scope(self, visible: list[ColumnRef]) -> Scope:
        merged = [ref for ref in self.merged if ref in visible]
        return Scope(self.relations, visible, merged, self.prefix, self.database)

    def from_clause(self) -> str:
        """With our alias on each table function that had none, since DuckDB's may differ."""
        text, origin = self.tables.text, self.tables.tokens[0].start
        for at, alias in sorted(self.added_aliases.items(), reverse=True):
            text = f"{text[: at - origin]} AS {quote(alias)} {text[at - origin :]}"
        return f"FROM {text}"

    def read(self, item: TableItem | JoinItem) -> list[ColumnRef]:
        """Take in a FROM item, and return the columns that it makes visible."""
        if isinstance(item, TableItem):
            self.relations.append(self._relation(item))
            return [(len(self.relations) - 1, name) for name in self.relations[-1].columns]
        left, right = self.read(item.left), self.read(item.right)
        scope = self.scope(left + right)
        shared = list(item.using)
        if "NATURAL" in item.words:
            shared = [n for _, n in right if find_name(n, (name for _, name in left)) is not None]
        found = self.conjuncts(item.on, scope) if item.on else []
        for name in {fold_case(name): name for name in shared}.values():
            first, second = (self.scope(side).unqualified(name) for side in (left, right))
            assert first is not None and second is not None
            found.append(Equality(scope.column(first), scope.column(second)))
            self.keys |= {first, second}
            self.merged.append(first)
            right = [ref for ref in right if ref != second]
        if "LEFT" in item.words:
            self._look_up(found, left[0][0])
        else:
            self.require(found)
        return left + right

    def conjuncts(self, condition: Span, scope: Scope) -> list[Equality | Expression]:
        found: list[Equality | Expression] = []
        expanded = (expand_columns(c, scope, self.tables.text) for c in tokens.conjuncts(condition))
        for part in itertools.chain.from_iterable(expanded):
            if sides := tokens.equality(part):
                left, right = scope.resolve(sides[0]), scope.resolve(sides[1])
                if len(left.relations) == len(right.relations) == 1 and (
                    left.relations != right.relations
                ):
                    if sides[0].bare().is_row and sides[1].bare().is_row:
                        left, right = _struct(sides[0], scope), _struct(sides[1], scope)
                    found.append(Equality(left, right, sides[2]))
                    self.keys |= {side.column for side in (left, right) if side.column}
                    continue
            found.append(scope.resolve(part))
        return found

    def require(self, found: list[Equality | Expression]) -> None:
        self.equalities += [part for part in found if isinstance(part, Equality)]
        self.conditions += [_placed(part) for part in found if isinstance(part, Expression)]

    def _look_up(self, found: list[Equality | Expression], leftmost: int) -> None:
        lookup = len(self.relations) - 1
        sides = [s for p in found for s in ((p.left, p.right) if isinstance(p, Equality) else (p,))]
        others = frozenset(r for side in sides for r in side.relations) - {lookup}
        self.lookups[lookup] = Expression(
            all_of(part.sql for part in found),
            (others or frozenset({leftmost})) | {lookup},
            frozenset(ref for side in sides for ref in side.columns),
        )

    def _relation(self, item: TableItem) -> Relation:
        span, source = item.source, item.source.text
        path = tuple(span.names()) if span.is_name else ()
        if span.tokens[0].is_string:
            name = PurePath(span.tokens[0].text).name.split(".")[0]
        elif span.names():
            name = span.names()[-1]
        else:
            self.unnamed += item.alias is None
            name = item.alias or f"unnamed_subquery{self.unnamed if self.unnamed > 1 else ''}"
        alias = item.alias or name
        if item.alias is None and span.names() and not path:
            self.added_aliases[span.tokens[-1].end] = alias
        if item.column_aliases:
            source = f"(SELECT * FROM {source} AS {quote(alias)}{item.column_aliases})"
        if item.column_aliases or (len(path) == 1 and find_name(name, self.ctes) is not None):
            path = ()
        if find_name(alias, (relation.alias for relation in self.relations)) is not None:
            raise RelclustError(f"Two tables are both called {alias!r}. Give each its own alias.")
        if len(self.relations) >= limits.TABLES:
            raise _too_many_tables()
        try:
            columns = dict(self.database.describe(f"{self.prefix} SELECT * FROM {source}"))
        except StatementError as error:
            raise unsupported(f"{source}, which refers to another FROM item,") from error
        if reserved := [column for column in columns if fold_case(column).startswith("_rc_")]:
            raise RelclustError(
                f"Column {reserved[0]!r} of {alias} starts with _rc_, which relclust keeps for "
                "its own columns. Rename it in a subquery."
            )
        return Relation(alias, source, path, name, columns)


def _struct(row: Span, scope: Scope) -> Expression:
    """A row value with names for its fields. DuckDB 1.5 cannot store one without."""
    fields = (
        f"k{i}: {scope.resolve(part).sql}" for i, part in enumerate(row.bare()[1:-1].commas())
    )
    return replace(scope.resolve(row), sql=f"{{{', '.join(fields)}}}")


def _placed(expression: Expression) -> Expression:
    """A constant is evaluated with the first relation."""
    return expression if expression.relations else replace(expression, relations=frozenset({0}))


def _check_row_by_row(parts: Clauses, outputs: list[Expression], scope: Scope) -> None:
    """Refuse expressions whose value is not settled by the rows of one result."""
    if computed := [e.sql for e in outputs if e.column is None]:
        # WHERE takes no aggregate, window or unnest, also where a macro hides one.
        where = all_of(f"({sql}) IS NULL" for sql in computed)
        if not scope.database.binds(
            f"{scope.prefix} SELECT 1 FROM {parts.tables.text} WHERE {where}"
        ):
            raise unsupported("An aggregate, window function or unnest")
    may_aggregate = not any(output.relations for output in outputs)
    if parts.order and (may_aggregate or any(t.word == "UNNEST" for t in parts.order.tokens)):
        raise unsupported("An ORDER BY that can change the number of results")
    for span in (parts.select, parts.tables, parts.where) if len(scope.relations) > 1 else ():
        if draw := tokens.random_draw(span, ignoring=span.nested()):
            raise unsupported(f"{draw}, which differs for each result of the join,")


def _check_drawn_once(statement: Span, prefix: Span, relations: list[Relation]) -> None:
    """DuckDB runs a CTE once. We run it once for the FROM clause, and again for each other use."""
    drawn: list[str] = []
    for name, cte in clauses.ctes(prefix).items():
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
