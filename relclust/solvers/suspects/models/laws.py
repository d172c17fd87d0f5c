"""A law compares one column with another, or with a sum or a product of others.

Laws are proposed from a few rows, where trying many combinations is cheap, and are then tested on
the whole sheet.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from relclust.base.arrays import Bools, Floats, Ints
from relclust.solvers.suspects.sheet import Key, Sheet, some_rows

_PROBED, _SCREENED = 48, 400  # rows on which sums and products are tried, and orders
_NEAREST, _NEAREST_OF_THREE = 24, 12  # a column's parts are sought among so many nearest columns
_OFTEN_EQUAL = 0.3  # the share of the rows in which a sum must be exact, to be a bound at least
_RARELY_BROKEN = 0.02  # the share of the screened rows that may break an order
_ONE_IN = 100  # one in so many shuffled rows must break it; far fewer than a rule needs
_COMPARISONS = "=", ">=", "<="
_BROKEN_SUMS = 0.1, 0.03, 0.03  # shares that may break a sum, by comparison; rules allow fewer
_DECIMALS = 6  # a column with more is not rounded
_ROUNDING = 1e-6  # relative; the error of a float of 32 bits, and of sums of them


@dataclass(frozen=True)
class Law:
    """`whole` is equal to its parts, or at least or at most as large."""

    whole: Key
    comparison: str  # "=", ">=" or "<="
    parts: tuple[Key, ...]
    operator: str = "+"  # or "*"
    slack: float = 0.0  # for the rounding of `whole`

    @property
    def keys(self) -> tuple[Key, ...]:
        return (self.whole, *self.parts)

    def sides(self, sheet: Sheet, rows: Ints) -> tuple[Floats, Floats]:
        whole, *parts = (true_values(sheet, key, rows) for key in self.keys)
        with np.errstate(over="ignore", invalid="ignore"):
            return whole, np.sum(parts, axis=0) if self.operator == "+" else np.prod(parts, axis=0)

    def misses(self, whole: Floats, parts: Floats) -> tuple[Bools, Bools]:
        """Where the whole is below its parts, and where above. Neither, where one is unknown."""
        with np.errstate(over="ignore", invalid="ignore"):
            gap, slack = whole - parts, self.slack + self.rounding * np.abs(whole)
        return gap < -slack, gap > slack

    def is_broken(self, whole: Floats, parts: Floats) -> Bools:
        is_low, is_high = self.misses(whole, parts)
        return {"=": is_low | is_high, ">=": is_low, "<=": is_high}[self.comparison]

    @property
    def rounding(self) -> float:
        """The relative error that is allowed. Two columns are compared as they are, or nearly."""
        return _ROUNDING if self.slack else 1e-12

    def text(self, name: Callable[[Key], str]) -> str:
        parts = f" {self.operator} ".join(map(name, self.parts))
        return f"{name(self.whole)} {self.comparison} {parts}"


def true_values(sheet: Sheet, key: Key, rows: Ints) -> Floats:
    return sheet.values[key][rows] + sheet.fields[key].origin


def proposals(sheet: Sheet) -> Iterator[list[Law]]:
    """Laws that a few rows suggest. Of each list, the first that holds is wanted."""
    keys = [
        key
        for key, field in sheet.fields.items()
        if key.feature >= 0 and not (field.is_category or field.is_mean)
    ]
    rows = some_rows(np.arange(len(sheet)), _SCREENED)
    columns = {key: true_values(sheet, key, rows) for key in keys}
    keys = [key for key in keys if len(np.unique(columns[key][~np.isnan(columns[key])])) > 1]
    for place, whole in enumerate(keys):
        alike = [key for key in keys if sheet.fields[key].unit == sheet.fields[whole].unit]
        is_own = whole.feature in sheet.stated
        if is_own:
            later = [k for k in alike if k.feature not in sheet.stated or keys.index(k) > place]
            yield from _orders(sheet, whole, later, columns)
        if sheet.fields[whole].unit == "number" and is_own:
            alike.remove(whole)
            alike.sort(key=lambda key: abs(keys.index(key) - place))
            yield from _totals(whole, alike[:_NEAREST], columns)


def _orders(
    sheet: Sheet, whole: Key, others: list[Key], columns: dict[Key, Floats]
) -> Iterator[list[Law]]:
    ours = columns[whole]
    shuffled = np.random.default_rng(0).permutation(ours)
    for other in others:
        is_total, theirs = sheet.fields[other].is_total, columns[other]
        same = Law(whole, "=", (other,), slack=_half_digit(ours) if is_total else 0.0)
        known = np.count_nonzero(~np.isnan(ours + theirs))
        low, high = map(np.count_nonzero, same.misses(ours, theirs))
        if known and min(low, high) <= 1 + _RARELY_BROKEN * known:
            order = replace(same, comparison=">=" if low <= high else "<=")
            # An order that shuffled rows keep too only says that two ranges are apart.
            if np.count_nonzero(order.is_broken(shuffled, theirs)) >= known // _ONE_IN:
                yield [same] if is_total else [same, order]


def _totals(whole: Key, others: list[Key], columns: dict[Key, Floats]) -> Iterator[list[Law]]:
    rows = np.flatnonzero(~np.isnan(columns[whole]) & (columns[whole] != 0))
    rows, slack = some_rows(rows, _PROBED), _half_digit(columns[whole])
    if len(others) < 2 or not len(rows):
        return
    screened = np.array([columns[key] for key in others])
    ours, theirs = columns[whole][rows], screened[:, rows]
    for size, among in (2, len(others)), (3, min(len(others), _NEAREST_OF_THREE)):
        choices = np.array(list(itertools.combinations(range(among), size)), int).reshape(-1, size)
        parts = theirs[choices]
        for operator, combine, neutral in ("+", np.sum, 0), ("*", np.prod, 1):
            with np.errstate(over="ignore", invalid="ignore"):
                misses = np.abs(combine(parts, axis=1) - ours)
            is_equal = misses <= slack + _ROUNDING * np.abs(ours)
            is_needed = ((parts != neutral) & is_equal[:, None]).any(axis=2).all(axis=1)
            often = is_equal.sum(axis=1) >= _OFTEN_EQUAL * (~np.isnan(misses)).sum(axis=1)
            found = choices[often & is_needed]
            may_hold = _may_hold(columns[whole], screened[found], combine, slack)
            may_hold[:, 1:] &= (operator, size) == ("+", 2)  # only that sum is tried as a bound
            for place in np.flatnonzero(may_hold.any(axis=1)):
                keys = tuple(others[i] for i in found[place])
                comparisons = itertools.compress(_COMPARISONS, may_hold[place])
                yield [Law(whole, c, keys, operator, slack) for c in comparisons]


def _may_hold(whole: Floats, parts: Floats, combine: Callable[..., Floats], slack: float) -> Bools:
    """For each choice of parts, and each comparison: do few of the screened rows break it?"""
    with np.errstate(over="ignore", invalid="ignore"):
        gaps, allowed = whole - combine(parts, axis=1), slack + _ROUNDING * np.abs(whole)
    low, high = (gaps < -allowed).sum(axis=1), (gaps > allowed).sum(axis=1)
    most = 2 + np.outer(np.isfinite(gaps).sum(axis=1), _BROKEN_SUMS)
    return np.asarray(np.column_stack([low + high, low, high]) <= most)


def _half_digit(values: Floats) -> float:
    """Half of the last digit to which a column is rounded, and a little more."""
    known = values[np.isfinite(values)]
    for decimals in range(_DECIMALS):
        scaled = known * 10.0**decimals
        if np.all(np.abs(scaled - np.round(scaled)) <= _ROUNDING * np.abs(scaled)):
            break
    return 0.51 * 10.0**-decimals
