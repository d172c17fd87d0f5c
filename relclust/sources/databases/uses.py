"""Find where a query compares the columns of a copied database.

sqlglot's tree only says which column a name stands for, and where in the text it is. The query is
never printed from the tree, since that can change its meaning.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.scope import Scope, traverse_scope

from relclust.base.quoting import find_name, fold_case, quote
from relclust.plan.tokens import Span, Token, mentioned, tokenize
from relclust.sources.databases.catalog import ROW_IDS, Comparing, Table
from relclust.sources.needs import Name

_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ, exp.In)
_ORDERS = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)
_PATTERNS = (exp.Like, exp.ILike)
_SORTERS = (exp.Ordered, exp.Min, exp.Max, exp.Greatest, exp.Least)
_GROUPERS = (exp.Group, exp.Distinct, exp.Window, exp.Case, exp.Nullif)
_CONSTANTS = (exp.Literal, exp.Neg, exp.Null)
# A condition on one column C and constants L, in the words that SQLite and Postgres share.
_OPERATOR, _CONSTANT = "(?:=|==|<>|!=|<|<=|>|>=)", "(?:- )?L"
_AFTER = re.compile(
    rf"(?:{_OPERATOR} {_CONSTANT}|IS (?:NOT )?NULL|(?:NOT )?(?:I?LIKE L(?: ESCAPE L)?"
    rf"|BETWEEN {_CONSTANT} AND {_CONSTANT}|IN \( {_CONSTANT}(?: , {_CONSTANT})* \)))(?= |$)"
)
_BEFORE = re.compile(rf"(?<!\S){_CONSTANT} {_OPERATOR}$")


@dataclass(frozen=True, eq=False)
class Copy:
    """A table of the source, as it was copied."""

    table: Table
    path: str  # here, as SQL
    names: frozenset[Name]  # by which the query names it
    titles: dict[str, str]  # each column's name here, by its name in the source
    comparing: dict[str, Comparing]  # of the columns that were copied, likewise

    @property
    def create(self) -> str:
        return f"CREATE OR REPLACE {'TEMP ' * self.path.startswith('temp.')}TABLE {self.path} AS"


@dataclass(frozen=True)
class Column:
    copy: Copy
    name: str  # in the source
    span: Span | None = field(default=None, compare=False)  # where the query names it

    @property
    def sql(self) -> str:
        return quote(self.copy.titles[self.name])

    @property
    def comparing(self) -> Comparing:
        return self.copy.comparing.get(self.name, Comparing())


@dataclass(frozen=True)
class Filter:
    """A condition on one column and constants."""

    column: Column
    span: Span
    before: Span  # the tokens on each side of the column
    after: Span
    kind: str  # "equality", "order" or "pattern"
    is_negated: bool  # then NULL and false are not alike


@dataclass
class Uses:
    statement: Span
    filters: list[Filter] = field(default_factory=list)
    keys: list[tuple[Column, Column]] = field(default_factory=list)  # USING gives them no span
    grouped: list[Column] = field(default_factory=list)  # tested for equality in any other way
    sorted: list[Column] = field(default_factory=list)
    bounded: list[Column] = field(default_factory=list)  # compared by order with an expression
    hidden: list[tuple[Column, bool]] = field(default_factory=list)  # such as rowid; is it output?


def uses_of(query: str, copies: list[Copy]) -> Uses:
    """If sqlglot cannot read the query, any column that it mentions may be compared in any way."""
    uses = Uses(tokenize(query))
    try:
        tree = sqlglot.parse(query, read="duckdb")[0]
        for identifier in tree.find_all(exp.Identifier) if tree else ():
            identifier.set("this", fold_case(identifier.name))
        for scope in traverse_scope(tree) if tree else ():
            _Finder(uses, copies).visit(scope)
    except (SqlglotError, RecursionError):
        words = mentioned(query)
        named = [
            Column(c, name) for c in copies for name in c.comparing if fold_case(name) in words
        ]
        return Uses(uses.statement, bounded=named)
    return uses


@dataclass(frozen=True)
class _Finder:
    uses: Uses
    copies: list[Copy]

    def visit(self, scope: Scope) -> None:
        for node in scope.find_all(exp.Column):
            if column := self._column(scope, node):
                self._classify(scope, node, column)
            elif not node.is_star:  # it may come through a union, which hides its table
                self._other_use(node, self._namesakes(scope, node))
        sources = [alias for alias, _ in scope.references]
        for join in scope.expression.args.get("joins") or ():
            right = join.alias_or_name
            earlier = sources[: sources.index(right)] if right in sources else []
            names = [found.name for found in join.args.get("using") or ()]
            if join.method == "NATURAL":
                names = [fold_case(name) for copy in self.copies for name in copy.titles.values()]
            for name in dict.fromkeys(names):
                lefts = (self._in_source(scope, alias, name) for alias in earlier)
                a, b = next(filter(None, lefts), None), self._in_source(scope, right, name)
                if a and b:
                    self.uses.keys.append((a, b))

    def _classify(self, scope: Scope, node: exp.Column, column: Column) -> None:
        parent = node.parent
        while isinstance(parent, exp.Paren):
            parent = parent.parent
        if column.name not in column.copy.titles:
            self.uses.hidden.append((column, isinstance(parent, exp.Select)))
        elif found := self._filter(node, column):
            self.uses.filters.append(found)
        elif partner := self._partner(scope, parent, node):
            if parent and parent.this.unnest() is node:
                self.uses.keys.append((column, partner))
        else:
            self._other_use(node, [column])

    def _partner(self, scope: Scope, test: Any, node: exp.Column) -> Column | None:
        """The column that this one is tested to be equal to, also as in `a IN (SELECT b ...)`."""
        if isinstance(test, exp.In):
            query = test.args.get("query")
            inner = [s for s in scope.subquery_scopes if query and s.expression is query.this]
            other = query.this.selects[0].unalias() if query and inner else None
            return self._column(inner[0], other) if isinstance(other, exp.Column) else None
        if not isinstance(test, _EQUALITIES):
            return None
        other = (test.expression if test.this.unnest() is node else test.this).unnest()
        found = self._column(scope, other) if isinstance(other, exp.Column) else None
        return found if found and found.name in found.copy.titles else None

    def _filter(self, node: exp.Column, column: Column) -> Filter | None:
        test, span, statement = node.parent, column.span, self.uses.statement
        if not isinstance(test, (*_EQUALITIES, *_ORDERS, *_PATTERNS, exp.Is)) or span is None:
            return None
        if not all(
            part is node or isinstance(part, _CONSTANTS) for part in test.iter_expressions()
        ):
            return None
        start = statement.tokens.index(span.tokens[0])
        end, words = start + len(span), [_word(statement, token) for token in statement.tokens]
        is_first = test.this is node
        found = (
            _AFTER.match(" ".join(words[end:]))
            if is_first
            else _BEFORE.search(" ".join(words[:start]))
        )
        if not found:
            return None
        size = len(found[0].split())
        first, last = (start, end + size) if is_first else (start - size, end)
        kind = "order" if isinstance(test, _ORDERS) else "equality"
        above = test.parent
        while isinstance(above, exp.Connector | exp.Paren):
            above = above.parent
        return Filter(
            column,
            statement[first:last],
            statement[first:start],
            statement[end:last],
            "pattern" if isinstance(test, _PATTERNS) else kind,
            not isinstance(above, exp.Where | exp.Join),
        )

    def _other_use(self, node: Any, columns: list[Column]) -> None:
        """Go up through what passes a value on, to what compares it."""
        above = node.parent
        while isinstance(above, exp.Paren | exp.Alias | exp.Coalesce | exp.Tuple | exp.If):
            above = above.parent
        if isinstance(above, _ORDERS):
            is_between_columns = all(isinstance(p, exp.Column) for p in above.iter_expressions())
            (self.uses.sorted if is_between_columns else self.uses.bounded).extend(columns)
        elif isinstance(above, _SORTERS):
            self.uses.sorted.extend(columns)
            if not isinstance(above, exp.Ordered):
                self._other_use(above, columns)
        elif isinstance(above, (*_EQUALITIES, *_PATTERNS, *_GROUPERS)) or (
            isinstance(above, exp.Select)
            and (above.args.get("distinct") or above.args.get("group"))
        ):
            self.uses.grouped.extend(columns)

    def _namesakes(self, scope: Scope, node: exp.Column) -> list[Column]:
        if not any(isinstance(s.expression, exp.SetOperation) for s in _inner_scopes(scope)):
            return []
        names = ((copy, find_name(node.name, copy.comparing)) for copy in self.copies)
        return [Column(copy, name) for copy, name in names if name]

    def _column(self, scope: Scope, node: exp.Column) -> Column | None:
        """The source's column that a name stands for, with its place in the query."""
        found = self._origin(scope, node)
        start = node.parts[0].meta.get("start")
        statement = self.uses.statement
        at = next((i for i, token in enumerate(statement.tokens) if token.start == start), None)
        if found is None or at is None:
            return found
        return Column(found.copy, found.name, statement[at : at + 2 * len(node.parts) - 1])

    def _origin(self, scope: Scope, node: exp.Column) -> Column | None:
        outer: Scope | None = scope
        while outer is not None:
            aliases = [alias for alias, _ in outer.references if node.table in ("", alias)]
            for alias in aliases:
                if found := self._in_source(outer, alias, node.name):
                    return found
            if not node.table and (found := self._renamed(outer, node)):
                return found
            copy = self._copy(outer.sources.get(aliases[0])) if len(aliases) == 1 else None
            if copy and node.name in ROW_IDS:
                return Column(copy, node.name)
            if node.table and aliases:
                return None
            outer = outer.parent if outer.is_subquery else None
        return None

    def _renamed(self, scope: Scope, node: exp.Column) -> Column | None:
        """DuckDB lets a condition use a name that its own select list gives."""
        for output in getattr(scope.expression, "selects", ()):
            if output.alias == node.name and isinstance(old := output.this, exp.Column):
                aliases = (alias for alias, _ in scope.references if old.table in ("", alias))
                return next(
                    filter(None, (self._in_source(scope, a, old.name) for a in aliases)), None
                )
        return None

    def _in_source(self, scope: Scope, alias: str, name: str) -> Column | None:
        source = scope.sources.get(alias)
        if copy := self._copy(source):
            renames = source.alias_column_names if isinstance(source, exp.Table) else []
            titles = [*renames, *map(fold_case, list(copy.titles.values())[len(renames) :])]
            return Column(copy, list(copy.titles)[titles.index(name)]) if name in titles else None
        if not isinstance(source, Scope) or not isinstance(source.expression, exp.Select):
            return None
        outputs = source.expression.selects
        names = [
            *source.outer_columns,
            *(o.alias_or_name for o in outputs[len(source.outer_columns) :]),
        ]
        if name in names[: len(outputs)]:
            inner = outputs[names.index(name)].unalias()
            found = self._origin(source, inner) if isinstance(inner, exp.Column) else None
            return found if found and found.name in found.copy.titles else None
        stars = {output.text("table") for output in outputs if output.is_star}
        aliases = (alias for alias, _ in source.references if stars & {"", alias})
        return next(filter(None, (self._in_source(source, a, name) for a in aliases)), None)

    def _copy(self, source: object) -> Copy | None:
        name = tuple(part.name for part in source.parts) if isinstance(source, exp.Table) else ()
        return next((copy for copy in self.copies if name in copy.names), None)


def _inner_scopes(scope: Scope) -> Iterator[Scope]:
    for source in scope.sources.values():
        if isinstance(source, Scope):
            yield source
            yield from _inner_scopes(source)


def _word(statement: Span, token: Token) -> str:
    """L for a plain string or number, and one word for any other token."""
    if re.match(r"'|\.?\d", statement.sql[token.start : token.end]):
        return "L"
    return "?" if token.word in ("", "L") else token.word.replace(" ", "_")
