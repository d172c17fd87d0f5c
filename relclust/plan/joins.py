"""Read one SELECT into a block of joined tables and its outputs, given what its FROM items are."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from relclust.base.quoting import find_name, fold_case
from relclust.plan import blocks, tokens
from relclust.plan.clauses import JoinItem, TableItem, unsupported
from relclust.plan.level import Level
from relclust.plan.model import (
    MATCHED,
    Block,
    ColumnRef,
    Database,
    Equality,
    Expression,
    Relation,
)
from relclust.plan.scope import Scope, column_of
from relclust.plan.select_list import expand_columns, expand_select
from relclust.plan.tokens import Span


@dataclass(frozen=True)
class Rows:
    """A table or a SELECT, in terms of the query's relations."""

    block: Block
    outputs: list[Expression]
    keys: frozenset[ColumnRef] = frozenset()  # the columns that its own joins are on


def table_rows(r: int, relation: Relation) -> Rows:
    return Rows(Block((r,)), [column_of(r, relation, name) for name in relation.columns])


def select_rows(
    level: Level,
    given: Sequence[Rows],
    relations: Mapping[int, Relation],
    database: Database,
    keeps_names: bool,
) -> Rows:
    """`given` has one entry for each item of the level, and `relations` all that they read."""
    reader = _Reader(level, given, relations, database, keeps_names)
    block, visible = reader.read(level.tree)
    scope = reader.scope(visible)
    outputs = expand_select(level.parts.select, scope, level.parts.tables.text)
    where = reader.conjuncts(level.parts.where, scope)
    block = replace(block, conditions=(*block.conditions, *where))
    return Rows(block, outputs, frozenset(reader.keys))


class _Reader:
    """Walks over a FROM clause."""

    def __init__(
        self,
        level: Level,
        given: Sequence[Rows],
        relations: Mapping[int, Relation],
        database: Database,
        keeps_names: bool,
    ) -> None:
        self.level, self.relations = level, relations
        self.database, self.keeps_names = database, keeps_names
        self.waiting = zip(level.relations, given, strict=True)
        self.named: list[Relation] = []  # the items so far that a name can refer to
        self.values: dict[ColumnRef, Expression] = {}
        self.merged: list[ColumnRef] = []
        self.keys: set[ColumnRef] = set()

    def scope(self, visible: list[ColumnRef]) -> Scope:
        merged = [ref for ref in self.merged if ref in visible]
        prefix, database = self.level.prefix, self.database
        return Scope(self.named, self.values, self.keeps_names, visible, merged, prefix, database)

    def read(self, item: TableItem | JoinItem) -> tuple[Block, list[ColumnRef]]:
        """Take in a FROM item. Also gives the columns that it makes visible."""
        if isinstance(item, TableItem):
            relation, rows = next(self.waiting)
            refs = [(len(self.named), name) for name in relation.columns]
            self.named.append(relation)
            self.values.update(zip(refs, rows.outputs, strict=True))
            return rows.block, refs
        first, left = self.read(item.left)
        on_the_left, before = len(self.named), (set(self.keys), list(self.merged))
        second, right = self.read(item.right)
        found, right = self._on(item, left, right)
        if item.kind == "INNER":
            return blocks.joined(first, second, found), left + right
        side = blocks.side_join(item.kind, second, found, first.tables[0])
        block = replace(first, sides=(*first.sides, side))
        if item.kind == "LEFT":
            for r, relation in enumerate(self.named[on_the_left:], on_the_left):
                for name, kind in relation.columns.items():
                    self.values[r, name] = self._or_null(self.values[r, name], kind, second)
            return block, left + right
        del self.named[on_the_left:]
        self.keys, self.merged = before  # it filters as IN does, and makes no column a key
        return block, left

    def conjuncts(self, condition: Span, scope: Scope) -> list[Equality | Expression]:
        found: list[Equality | Expression] = []
        tables = self.level.parts.tables.text
        expanded = (expand_columns(c, scope, tables) for c in tokens.conjuncts(condition))
        for part in itertools.chain.from_iterable(expanded):
            if sides := tokens.equality(part):
                left, right = scope.resolve(sides[0]), scope.resolve(sides[1])
                if _are_keys(left, right):
                    if _fields(sides[0]) and _fields(sides[1]):
                        left, right = _struct(sides[0], scope), _struct(sides[1], scope)
                    found.append(self._equal(left, right, sides[2]))
                    continue
            found.append(scope.resolve(part))
        return found

    def _on(
        self, item: JoinItem, left: list[ColumnRef], right: list[ColumnRef]
    ) -> tuple[list[Equality | Expression], list[ColumnRef]]:
        """A join's conditions, and the columns of its right side that USING leaves."""
        scope = self.scope(left + right)
        shared = list(item.using)
        if "NATURAL" in item.words:
            shared = [n for _, n in right if find_name(n, (name for _, name in left)) is not None]
        found = self.conjuncts(item.on, scope) if item.on else []
        for name in {fold_case(name): name for name in shared}.values():
            first, second = (self.scope(side).unqualified(name) for side in (left, right))
            assert first is not None and second is not None
            found.append(self._equal(scope.column(first), scope.column(second), False))
            self.merged.append(first)
            right = [ref for ref in right if ref != second]
        return found, right

    def _equal(self, left: Expression, right: Expression, null_safe: bool) -> Equality | Expression:
        equality = Equality(left, right, null_safe)
        if not _are_keys(left, right):
            return Expression(equality.sql, equality.relations, equality.columns)
        self.keys |= {side.column for side in (left, right) if side.column}
        return equality

    def _or_null(self, value: Expression, kind: str, block: Block) -> Expression:
        """A column of a LEFT JOINed block, which is NULL without a match whatever it computes."""
        if value.column:
            return value
        r = next((r for r in block.tables if r in value.relations), block.tables[0])
        matched = column_of(r, self.relations[r], MATCHED)
        sql = f"CASE WHEN {matched.sql} THEN ({value.sql}) END"
        if (as_list := re.sub(r"\[\d+\]", "[]", kind)) != kind:  # DuckDB has no CASE on arrays
            if '"' in kind or "'" in kind:
                raise unsupported(f"A computed {kind} on the right of a LEFT JOIN")
            sql = f"(CASE WHEN {matched.sql} THEN ({value.sql})::{as_list} END)::{kind}"
        return Expression(sql, value.relations | {r}, value.columns | matched.columns)


def _are_keys(left: Expression, right: Expression) -> bool:
    return len(left.relations) == len(right.relations) == 1 and left.relations != right.relations


def _fields(value: Span) -> list[Span]:
    """Of a row value (a, b), which DuckDB prints in a view as main.row(a, b). Else none."""
    value = value.bare()
    if [fold_case(name) for name in value.names()] in (["row"], ["main", "row"]):
        value = value[2 * len(value.names()) - 1 :]
    return value[1:-1].commas() if value.is_row else []


def _struct(row: Span, scope: Scope) -> Expression:
    """A row value with names for its fields. DuckDB 1.5 cannot store one without."""
    fields = (f"k{i}: {scope.resolve(part).sql}" for i, part in enumerate(_fields(row)))
    return replace(scope.resolve(row), sql=f"{{{', '.join(fields)}}}")
