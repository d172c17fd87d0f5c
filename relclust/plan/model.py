"""What the planner makes of a query. Relations are numbered in the order of the FROM clause."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

ColumnRef = tuple[int, str]


class Database(Protocol):
    """What the planner asks of DuckDB. None of it runs a query."""

    def describe(self, sql: str) -> list[tuple[str, str]]:
        """A SELECT's column names and types."""

    def binds(self, sql: str) -> bool: ...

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


@dataclass(frozen=True)
class Output:
    name: str
    type: str
    expression: Expression
    is_key: bool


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

    def is_local(self, expression: Expression) -> bool:
        """Can it be evaluated on the rows of one relation, before any join?"""
        return len(expression.relations) == 1 and min(expression.relations) not in self.lookups

    def aliases(self, relations: frozenset[int]) -> str:
        return ", ".join(self.relations[r].alias for r in sorted(relations))
