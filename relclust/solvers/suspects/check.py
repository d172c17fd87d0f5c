"""A check is one thing that was learnt about one column, such as its usual range.

It is plain data: numbers, text, arrays and frozen dataclasses of those. It does not refer to the
rows that it was learnt from, so it can be stored, and judge rows that come later.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, Protocol

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.sheet import Sheet


class Ground(IntEnum):
    """What a check looks at. Where several object to one row, the highest gives the reason."""

    PROFILE = 0  # the row's results alone, as it has no feature and no rows belong to it
    SOURCE = 1  # the rows of another table that belong to it
    CONTEXT = 2  # a number beside the row's other values and its partners'
    CATEGORY = 3  # a category beside those of the most similar rows
    ALONE = 4  # a value beside the others of its column


@dataclass(frozen=True)
class Opinion:
    """What one check says of some rows. It leaves out those that it cannot judge."""

    rows: Ints  # places in the sheet, ascending
    surprise: Floats  # -log10 of the chance that a sound row is as far off
    spreads: Floats  # how far the value is from the expected one
    values: Floats
    expected: Floats
    doubt: Floats | None = None  # how much likelier than the row's other values this one is wrong


@dataclass(frozen=True)
class Case:
    """One value that a check objects to."""

    value: float
    expected: float


class Words(Protocol):
    """Puts features and their values in the user's terms, for a reason."""

    def name(self, feature: int) -> str: ...

    def table(self, feature: int) -> str:
        """The name of the table that the feature is from."""

    def value(self, feature: int, value: float) -> str: ...

    def estimate(self, feature: int, value: float, beside: float) -> str:
        """A value such as "about 190", with the digits that tell it from another."""

    def averages(self, feature: int, value: float, beside: float) -> str:
        """A mean with its verb, such as "averages 12.5"."""


@dataclass(frozen=True, eq=False)
class Check:
    """Each file in `steps` has one subclass, which is one kind of evidence."""

    ground: ClassVar[Ground]
    feature: int

    @classmethod
    def learn(cls, sheet: Sheet, earlier: Sequence[Check]) -> Iterator[Check]:
        """The checks of this kind that hold for a table. `earlier` are those of earlier steps."""
        raise NotImplementedError

    def judge(self, sheet: Sheet, rows: Ints) -> Opinion:
        """Judge some rows of any sheet that has the same columns."""
        raise NotImplementedError

    def reason(self, case: Case, words: Words) -> str:
        """Why the value is suspect, as a sentence without its full stop."""
        name, value = words.name(self.feature), words.value(self.feature, case.value)
        expected = words.estimate(self.feature, case.expected, case.value)
        others = "" if self.ground is Ground.ALONE else " of such a row"
        return f"{name} is {value}, where {expected} was expected{others}"
