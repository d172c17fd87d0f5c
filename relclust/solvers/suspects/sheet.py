"""A sheet is what is known of some rows of one table, as columns of numbers.

It has the rows' own values, and beside them what their partners in other tables say of them. The
steps of evidence see nothing else, so they serve a query's join and a whole database alike.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints

FEWEST_ROWS = 10  # fewer do not show what is ordinary
Wrong = Mapping[int, Ints]  # by feature, the rows whose value was found wrong
T = TypeVar("T")


class Key(NamedTuple):
    """Names a column of a sheet: a feature, or the share of partners with one of its levels."""

    feature: int
    level: int = -1


RESULTS = Key(-1)  # the logarithm of the number of results that a row is in


@dataclass(frozen=True)
class Field:
    """What kind of column a key names."""

    is_category: bool = False  # its values are the numbers of levels, and only equal or not


@dataclass(frozen=True)
class Members:
    """For each row, how far the rows of another table that belong to it miss what is expected."""

    miss: Floats  # their mean, in spreads; NaN where they are too few
    noise: Floats  # how far such a mean is off by chance


@dataclass(frozen=True, eq=False)
class Sheet:
    fields: Mapping[Key, Field]
    values: Mapping[Key, Floats]  # NaN where a value is unknown, or known to be wrong
    stated: Mapping[int, Floats]  # the rows' own features, with the wrong values too
    ids: Ints  # ascending; a check knows by them which rows it has learnt from
    table_rows: int  # more than there are here, if these are a sample or a block
    members: Mapping[int, Members] = field(default_factory=dict)  # by the members' feature
    _computed: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.ids)

    def once(self, compute: Callable[[Sheet], T]) -> T:
        """`compute(self)`, kept for the other checks that need the same."""
        if compute not in self._computed:
            self._computed[compute] = compute(self)
        found: T = self._computed[compute]
        return found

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
