"""The table to segment, and the tree of tables that hangs from it.

The tree comes from the schema or from the user's query. Either way it holds plain SQL, so that a
saved model can run it on a later database.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Column:
    """A column or an expression, of the table to segment or of a branch."""

    name: str
    sql: str
    type: str
    is_default: bool = True  # it gives features without being named


@dataclass(eq=False)
class Branch:
    """A table whose rows belong to the rows of the table above it, as orders do to customers."""

    name: str
    source: str  # SQL that can follow FROM, with its alias
    on: list[tuple[str, str, str]]  # for each key: its own side, an operator, and the upper side
    columns: list[Column]
    filters: list[str] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    is_required: bool = False  # a row above counts only if it has a partner here
    is_default: bool = True

    def walk(self) -> Iterator[Branch]:
        yield self
        for branch in self.branches:
            yield from branch.walk()


@dataclass(frozen=True)
class Subject:
    """The table whose rows are segmented."""

    name: str
    alias: str
    source: str  # SQL that can follow FROM, without the alias
    types: dict[str, str]  # of its stored columns
    key: tuple[str, ...]  # the columns that tell a reader which row is meant
    columns: list[Column]
    branches: list[Branch]
    filters: list[str] = field(default_factory=list)
    prefix: str = ""  # a WITH clause
