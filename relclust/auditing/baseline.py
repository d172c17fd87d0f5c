"""What an audit has learnt of a database, and how that fits the database as it is later."""

from __future__ import annotations

from dataclasses import dataclass, replace

from relclust.auditing.columns import Column
from relclust.auditing.layout import Slot
from relclust.auditing.problem import LearntRule
from relclust.schemas.description import Description, Link, TableSchema
from relclust.solvers.suspects.lessons import Lesson

KEPT_LEVELS = 2000  # of a text column, the commonest


@dataclass(frozen=True)
class TableBaseline:
    slots: tuple[Slot, ...]
    lesson: Lesson
    rules: tuple[LearntRule, ...]
    counted: dict[str, float]  # by fault, the share of the rows that a check in SQL objected to


@dataclass(frozen=True)
class DatabaseBaseline:
    schema: Description
    columns: dict[
        str, dict[str, Column]
    ]  # by table and name, also of tables that were only context
    tables: dict[str, TableBaseline]

    def trimmed(self) -> DatabaseBaseline:
        """The same without all that grows with the tables."""
        columns = {
            table: {
                n: replace(c, levels=c.levels and c.levels[:KEPT_LEVELS]) for n, c in ours.items()
            }
            for table, ours in self.columns.items()
        }
        tables = {
            n: replace(t, lesson=t.lesson.trimmed(KEPT_LEVELS)) for n, t in self.tables.items()
        }
        return DatabaseBaseline(self.schema, columns, tables)


def carried_over(old: Description, tables: dict[str, TableSchema]) -> Description:
    """The tables as they are now, with the keys and joins of an earlier schema that still fit."""

    def has(table: str, columns: tuple[str, ...]) -> bool:
        return table in tables and set(columns) <= set(tables[table].columns)

    def fits(link: Link) -> bool:
        return has(link.child, link.child_columns) and has(link.parent, link.parent_columns)

    known = {
        name: replace(
            was, path=now.path, columns=now.columns, rows=now.rows, key=was.key * has(name, was.key)
        )
        for name, now in tables.items()
        if (was := old.tables.get(name))
    }
    return Description(tables | known, tuple(filter(fits, old.links)))
