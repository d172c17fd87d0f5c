"""What the planner makes of a query.

Relations are numbered in the order of the FROM clause, with those of a merged view in its place.
One that a SEMI or ANTI join only tests has a negative number, and no part in a result.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

ColumnRef = tuple[int, str]
Path = tuple[str, ...]  # the aliases that lead to a FROM item, from the outermost query inwards
INTEGERS = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"}
MARK = "_rc_marked"  # see Merging.marked
MATCHED = "_rc_in"  # a column that is true in each row, and so NULL where a LEFT JOIN found none


class Database(Protocol):
    """What the planner asks of DuckDB. None of it reads the user's rows."""

    tables: list[str]  # the source's own tables, of which some are held as views

    def rows(self, sql: str) -> list[tuple[Any, ...]]: ...

    def describe(self, sql: str) -> list[tuple[str, str]]:
        """A SELECT's column names and types."""

    def binds(self, sql: str) -> bool: ...

    def collations(self, sql: str) -> frozenset[str] | None: ...

    def parse(self, sql: str) -> dict[str, Any] | None: ...


@dataclass(frozen=True)
class Relation:
    alias: str
    source: str  # SQL that can follow FROM
    path: tuple[str, ...]  # the parts of its name, where it is a table or a view
    name: str  # what the user may call it besides the alias
    columns: dict[str, str]


@dataclass(frozen=True)
class Expression:
    sql: str  # the user's text, with each column written as "alias"."column"
    relations: frozenset[int]
    columns: frozenset[ColumnRef]
    column: ColumnRef | None = None  # set where it is nothing but a column


@dataclass(frozen=True)
class Equality:
    """A join condition whose sides each read one relation."""

    left: Expression
    right: Expression
    null_safe: bool = False

    @property
    def operator(self) -> str:
        return "IS NOT DISTINCT FROM" if self.null_safe else "="

    @property
    def sql(self) -> str:
        return f"({self.left.sql}) {self.operator} ({self.right.sql})"

    @property
    def relations(self) -> frozenset[int]:
        return self.left.relations | self.right.relations

    @property
    def columns(self) -> frozenset[ColumnRef]:
        return self.left.columns | self.right.columns


@dataclass(frozen=True)
class Output:
    name: str
    type: str
    expression: Expression
    is_key: bool


@dataclass(frozen=True)
class Block:
    """Tables that are joined on conditions, and then LEFT, SEMI or ANTI joined to other blocks."""

    tables: tuple[int, ...]
    conditions: tuple[Equality | Expression, ...] = ()
    sides: tuple[SideJoin, ...] = ()


@dataclass(frozen=True)
class SideJoin:
    kind: str  # "LEFT", "SEMI" or "ANTI"
    block: Block
    on: Expression  # its relations are those of results that have to be in one bag for it
    parts: tuple[Equality | Expression, ...]  # the conditions of `on`


@dataclass(frozen=True)
class Item:
    """A FROM item at any depth, as the user may name it."""

    path: Path
    name: str
    table: tuple[str, ...]  # the parts of its name, where it is a table or a view
    columns: tuple[str, ...]
    relation: int | None  # None: it is merged, and other items stand for it
    is_tested: bool = False  # it is on the right of a SEMI or ANTI join, or inside one that is
    reason: str = ""  # why a view, CTE or subquery stays one relation


@dataclass(frozen=True)
class Merging:
    """Which views, CTEs and subqueries may be merged into the join."""

    only: frozenset[Path] | None = None  # None: all that can be
    whole: Mapping[Path, str] = field(default_factory=dict)  # not these, each for a reason
    # For some of those, SQL that reads no CTE of the query, and gives the rows and then MARK.
    marked: Mapping[Path, str] = field(default_factory=dict)


MERGE_ALL, MERGE_NONE = Merging(), Merging(only=frozenset())


@dataclass(frozen=True)
class Query:
    text: str
    prefix: str  # the WITH clause
    body: str  # the FROM and WHERE clauses
    select: str
    relations: tuple[Relation, ...]
    outputs: tuple[Output, ...]
    equalities: tuple[Equality, ...]
    conditions: tuple[Expression, ...]
    lookups: dict[int, Expression]  # the ON of each relation that is LEFT JOINed
    sides: tuple[SideJoin, ...] = ()
    tested: dict[int, Relation] = field(default_factory=dict)
    items: tuple[Item, ...] = ()
    derived: tuple[Output, ...] = ()  # computed from outputs, and staged like them, but not shown

    @property
    def computed(self) -> dict[str, Output]:
        """The outputs and the derived columns, by name."""
        return {output.name: output for output in (*self.outputs, *self.derived)}

    @property
    def merged(self) -> tuple[Path, ...]:
        """The views, CTEs and subqueries whose tables are planned as a part of the join."""
        return tuple(item.path for item in self.items if item.relation is None)

    def is_local(self, expression: Expression) -> bool:
        """Can it be evaluated on the rows of one relation, before any join?"""
        return len(expression.relations) == 1 and min(expression.relations) not in self.lookups

    def aliases(self, relations: frozenset[int]) -> str:
        return ", ".join(self.relations[r].alias for r in sorted(relations))
