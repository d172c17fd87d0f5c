"""A sheet is what is known of some rows of one table, as columns of numbers.

It has the rows' own values, and beside them what their partners in other tables say of them. The
steps of evidence see nothing else, so they serve a query's join and a whole database alike.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints

FEWEST_ROWS = 10  # fewer do not show what is ordinary
LATER = 1 << 50  # the first id of rows that are judged by what other rows have taught
Wrong = Mapping[int, Ints]  # by feature, the rows whose value was found wrong
T = TypeVar("T")


class Key(NamedTuple):
    """Names a column of a sheet: a feature, or the share of partners with one of its levels."""

    feature: int
    level: int = -1

    @property
    def is_feature(self) -> bool:
        return self.feature >= 0 and self.level == -1


RESULTS = Key(-1)  # the logarithm of the number of results that a row is in
Unit = Literal["number", "time", "duration"]  # the last two are in seconds
Counts = tuple[Floats, Ints]  # the distinct rows of some columns in ascending order, and how often


@dataclass(frozen=True)
class Field:
    """What kind of column a key names."""

    is_category: bool = False  # its values are the numbers of levels, and only equal or not
    texts: tuple[str, ...] = ()  # of its levels, if they are text that can be misspelt
    unit: Unit = "number"
    origin: float = 0.0  # was subtracted from each value, to keep its digits
    is_label: bool = False  # it names a thing, as a key does, and says nothing of its kind
    is_reference: bool = False  # to a parent, whose key vouches for its spelling
    is_mean: bool = False  # over several partners, so no exact rule can hold for it
    is_total: bool = False  # over the rows that belong to a row
    via: int = -1  # for a parent's column: the row's own feature that refers to that parent
    is_calendar: bool = False  # a part of a date, such as a year
    known: float = math.inf  # levels from this one on are new since the checks were learnt
    has_gaps: bool = False  # NaN stands for a NULL in the user's table, which may be a fault


@dataclass(frozen=True)
class Members:
    """For each row, how far the rows of another table that belong to it miss what is expected."""

    miss: Floats  # their mean, in spreads; NaN where they are too few
    noise: Floats  # how far such a mean is off by chance


@dataclass(frozen=True)
class Care:
    """How hard the models look for values that are only far from what is expected."""

    learnt_from: int  # the most rows that a model is fitted on
    closely: int  # the most rows of the table whose neighbours are sought, at first
    guesses_at_rare: bool  # rows are judged even by levels that were too rare to learn from


THOROUGH, BLATANT_ONLY = Care(8000, 30_000, True), Care(3000, 3000, False)


@dataclass(frozen=True, eq=False)
class Sheet:
    fields: Mapping[Key, Field]
    values: Mapping[Key, Floats]  # NaN where a value is unknown, or known to be wrong
    stated: Mapping[int, Floats]  # the rows' own features, with the wrong values too
    ids: Ints  # ascending; a check knows by them which rows it has learnt from
    table_rows: int  # more than there are here, if these are a sample or a block
    members: Mapping[int, Members] = field(default_factory=dict)  # by the members' feature
    counter: Callable[[tuple[Key, ...]], Counts] | None = None  # counts in the whole table
    care: Care = THOROUGH
    _computed: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def is_later(self) -> bool:
        return bool(len(self) and self.ids[0] >= LATER)

    @property
    def positions(self) -> Ints:
        """Of the rows in their table."""
        return self.ids - LATER if self.is_later else self.ids

    def once(self, compute: Callable[[Sheet], T]) -> T:
        """`compute(self)`, kept for the other checks that need the same."""
        if compute not in self._computed:
            self._computed[compute] = compute(self)
        found: T = self._computed[compute]
        return found

    def counts(self, *keys: Key) -> Counts:
        """How often each combination of known values is in the whole table."""
        if self.counter:
            return self.counter(keys)
        columns = np.array([self.values[key] for key in keys])
        columns = columns[:, ~np.isnan(columns).any(axis=0)]
        columns = columns[:, np.lexsort(columns[::-1])]
        is_first = np.r_[True, (columns[:, 1:] != columns[:, :-1]).any(axis=0)][: columns.shape[1]]
        starts = np.flatnonzero(is_first)
        return columns[:, starts], np.diff(starts, append=columns.shape[1])

    def own(self, *, categories: bool) -> list[int]:
        """The rows' own categories or numbers, without the labels."""
        fields = {j: self.fields[Key(j)] for j in self.stated}
        return [j for j, f in fields.items() if f.is_category == categories and not f.is_label]

    def are_known(self, keys: list[Key], rows: Ints) -> Bools:
        """Which of these rows have a value in all of those columns."""
        known = np.ones(len(rows), bool)
        for key in keys:
            known &= ~np.isnan(self.values[key][rows])
        return known

    def in_table(self, rows: int) -> int:
        """About how many rows of the whole table so many of these rows stand for."""
        return round(rows * self.table_rows / len(self))

    def in_sheet(self, rows: int) -> int:
        """The share of so many rows of the whole table that falls to these."""
        return round(rows * len(self) / self.table_rows)

    def without(self, wrong: Wrong) -> Sheet:
        """The same rows with some values hidden, so that those mislead no later check."""
        hidden = {Key(j): with_gaps(self.values[Key(j)], rows) for j, rows in wrong.items()}
        return replace(self, values={**self.values, **hidden}) if hidden else self


def with_gaps(values: Floats, rows: Ints | None) -> Floats:
    """The values with NaN in these rows."""
    if rows is not None and len(rows):
        values = values.copy()
        values[rows] = np.nan
    return values


def some_rows(rows: Ints, most: int) -> Ints:
    """A sample in ascending order, which is the same on every run."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]


def highest(values: Floats, most: int) -> Ints:
    """The places of the highest values, in ascending order."""
    if len(values) <= most:
        return np.arange(len(values))
    return np.sort(np.argpartition(-values, most)[:most])
