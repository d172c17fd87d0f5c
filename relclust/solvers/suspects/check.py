"""A check is one thing that was learnt about one column, such as its usual range.

It is plain data: numbers, text, arrays and frozen dataclasses of those. It does not refer to the
rows that it was learnt from, so it can be stored, and judge rows that come later.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, Protocol

import numpy as np

from relclust.base.arrays import Floats, Ints
from relclust.solvers.suspects.sheet import Sheet

OR_ELSE = "; or else "
GIVEN = 3  # the most other values of a row that a reason can name


class Ground(IntEnum):
    """What a check looks at. Where several object to one row, the highest gives the reason."""

    PROFILE = 0  # the row's results alone, as it has no feature and no rows belong to it
    SOURCE = 1  # the rows of another table that belong to it
    CONTEXT = 2  # a number beside the row's other values and its partners'
    CATEGORY = 3  # a category beside those of the most similar rows
    RULE = 4  # a value beside other values, by a rule that nearly all rows keep exactly
    ALONE = 5  # a value beside the others of its column
    ROW = 6  # all of the row's values at once; no other ground is used with this one


@dataclass(frozen=True)
class Opinion:
    """What one check says of some rows. It leaves out those that it cannot judge."""

    rows: Ints  # places in the sheet, ascending
    surprise: Floats  # -log10 of the chance that a sound row is as far off; see Check.is_exact
    spreads: Floats  # how far the value is from the expected one
    values: Floats
    expected: Floats
    doubt: Floats | None = None  # how much likelier than the row's other values this one is wrong
    support: Floats | None = None  # how many rows speak for the expected value
    given: Floats | None = None  # a row for each of up to GIVEN other values that a reason names
    features: Ints | None = None  # the one to blame in each row, if not the check's own

    @staticmethod
    def exact(rows: Ints, scores: Floats | float, values: Floats, expected: Floats) -> Opinion:
        """The opinion of an exact check, on the rows that fail it."""
        return Opinion(rows, np.zeros(len(rows)) + scores, np.ones(len(rows)), values, expected)


@dataclass(frozen=True)
class Case:
    """One value that a check objects to."""

    feature: int
    value: float
    expected: float
    support: float
    given: tuple[float, ...]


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
    kind: ClassVar[str] = "outlier"  # what the user sees
    # An exact check is kept or broken, and has no tail to read a chance from. Its surprise is the
    # score itself: the threshold, plus about one for each tenfold of odds that the value is wrong.
    is_exact: ClassVar[bool] = False
    feature: int

    @property
    def others(self) -> tuple[int, ...]:
        """The row's other features that, if wrong, would make this check fail just as well."""
        return ()

    @property
    def law(self) -> Hashable:
        """Equal for checks that state one rule, each from the side of another of its features."""
        return self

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

    def company(self) -> tuple[int, ...]:
        """The other features that the check judges by, the most telling first."""
        return self.others

    def fault(self, case: Case, words: Words) -> str:
        """What this case's problem is. It completes "12 rows have ..."."""
        return f"a value of {words.name(self.feature)} far from the rest"

    def cause(self, given: Floats) -> Hashable:
        """Equal for the findings that are one problem. `given` is that of one finding."""
        return type(self).__name__, self.feature

    def trimmed(self, known: Mapping[int, int]) -> Check:
        """The check as it is stored. Of these categories, it may refer to only so many levels."""
        return self

    def rule(self, words: Words) -> str | None:
        """What was learnt, in words, if it is something that a user could check by hand."""
        return None


def listed(names: Sequence[str]) -> str:
    """Some names as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def company_in_words(check: Check, words: Words) -> str:
    """The first two features that a check judges by, as in "temp and the distance of flights"."""
    names = [
        words.name(j)
        if words.table(j) == words.table(check.feature)
        else f"the {words.name(j)} of the joined {words.table(j)}"
        for j in check.company()[:2]
    ]
    return listed(names) or "the number of results"


def or_else(name: str) -> str:
    """How a reason ends where another cell may be the wrong one."""
    return f"{OR_ELSE}{name} is wrong"


def rows_say(count: float) -> str:
    return "1 row says" if count == 1 else f"{count:,.0f} rows say"
