"""What the search for suspects asks of a join, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from relclust.base.arrays import Floats
from relclust.solvers.suspects.findings import Findings
from relclust.solvers.suspects.sheet import Field, Sheet

if TYPE_CHECKING:  # these import SciPy
    from relclust.solvers.suspects.lessons import Lesson
    from relclust.solvers.suspects.shifts import Shift


@dataclass(frozen=True)
class JoinedRows:
    """The rows of one relation that have results."""

    results: Floats  # how many each row has
    values: dict[int, Floats]  # by feature, the relation's own; NaN where one was filled in

    def __len__(self) -> int:
        return len(self.results)


class RowOracle(Protocol):
    """Gives the rows of a join's relations, and means over their results, without listing it."""

    @property
    def relations(self) -> Sequence[JoinedRows]: ...

    @property
    def fields(self) -> Mapping[int, Field]:
        """What kind of column each feature is."""

    @property
    def first_id(self) -> int:
        """That of each relation's first row: 0, or LATER for rows that teach nothing."""

    def means(self, relation: int, columns: Sequence[tuple[int, Floats]]) -> list[Floats]:
        """For each row of the relation, the mean of each column over the row's results.

        A column is another relation, and a number for each of its rows. NaN is skipped.
        """


@dataclass(frozen=True)
class Verdict:
    """What was found in one relation."""

    findings: Findings  # one for each row, worst first
    standing_out: int
    has_evidence: bool  # it has features, or rows of another relation belong to its rows
    sheet: Sheet
    companions: dict[int, int]  # for a feature, the other that says most about it
    shifts: list[Shift]  # from the lesson by which it was judged


@dataclass(frozen=True)
class Learnt:
    """What was learnt about one relation of a join."""

    lesson: Lesson
    parents: tuple[int, ...]  # the relations in which each of its rows has one partner
    results: float  # of a row, at the median
