"""A problem is all the findings in one table that have one cause, already put in words."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from relclust.auditing.layout import Slot
from relclust.base.arrays import Array, Bools, Floats, Ints
from relclust.views.suspect_plots import Panel


@dataclass(frozen=True, eq=False)
class Problem:
    """Each array has one entry for each finding."""

    table: str
    kind: str
    fault: str  # completes "12 rows have ..."
    rows: Ints  # positions in the table
    columns: Array  # of names
    scores: Floats
    expected: Array  # of text or None, as are the next two
    reasons: Array
    values: Array | None = None  # where they are not those of the cells
    condition: str = ""  # SQL on the table as t, which holds for these rows and maybe for others
    telling: tuple[str, ...] = ()  # other columns by which these rows can be told from sound ones
    panel: Panel | None = None
    partners: tuple[Slot, ...] = ()  # the columns of other tables that the rows were judged by

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Bools | Ints) -> Problem:
        names = ("rows", "columns", "scores", "expected", "reasons")
        values = None if self.values is None else self.values[which]
        return replace(self, values=values, **{name: getattr(self, name)[which] for name in names})


@dataclass(frozen=True)
class LearntRule:
    table: str
    rule: str
    sql: str  # lists the rows that break it
    share: float  # of the rows that it applies to, which keep it


def objects(values: Iterable[object]) -> Array:
    listed = list(values)
    return np.fromiter(listed, object, len(listed))


def in_one_column(
    table: str, column: str, kind: str, fault: str, score: float, found: list[tuple[int, str]]
) -> Problem:
    """Findings of one score, each given as a row's position and a reason."""
    rows, size = np.array([row for row, _ in found], np.int64), len(found)
    columns, expected = np.full(size, column, object), np.full(size, None, object)
    reasons = objects(reason for _, reason in found)
    return Problem(table, kind, fault, rows, columns, np.full(size, score), expected, reasons)


def cells_of(problems: Iterable[Problem]) -> dict[str, Ints]:
    """By column, the rows of these findings."""
    parts: dict[str, list[Ints]] = {}
    for problem in problems:
        for name in set(problem.columns):
            parts.setdefault(name, []).append(problem.rows[problem.columns == name])
    return {name: np.concatenate(rows) for name, rows in parts.items()}
