"""Find the rows that sum up other rows: totals, subtotals and averages.

A label alone proves nothing, since Total is also a firm and Average a rating. A row counts as a
total where its numbers are those of the rows directly above or beneath it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relclust.base.arrays import Bools, Floats, Ints, as_column, from_arrow
from relclust.sources.text import conversions, patterns
from relclust.sources.text.patterns import NUMBER_LIKE, Text

_SUM = (
    "(?:grand |sub[- ]?|sous-)?tota(?:l|ls|le|al|ux)|sum|(?:zwischen|gesamt)?summe|(?:ins)?gesamt"
    "|(?:gesamt)?ergebnis|suma|razem|итого|всего|合计|合計|总计|総計|小计|小計"
)
_OTHER = "all|overall|average|avg|mean|mittelwert|durchschnitt|moyenne|promedio"
_FORMS = (
    rf"(?i:(?:{_SUM}) ?[:.]?)",  # the first is the plainest sign of a total
    rf"(?i:(?:{_OTHER}) ?[:.]?)",
    rf"(?i:(?:{_SUM}|all)[ :,(].*\pL.*|(?:{_SUM})[ :,(].*\d.*)",
    rf"(?i:.*\S (?:{_SUM}|average):?)",
)
_TOLERANCE = 1e-3  # a total may have been taken before its parts were rounded
_NEARLY_ALL = 0.85  # of the rows of one kind, of which a few may have been edited
_LEAST_ROWS = 8  # fewer may well add up by chance, where nothing calls a row a total
_MOST_KINDS = 8  # of labels that are doubted one at a time


@dataclass(frozen=True)
class Totals:
    rows: list[int]
    unproven: list[int]  # called a total, and placed like one, but the numbers do not agree
    labels: dict[int, str]


def find_totals(columns: Sequence[Text], decimal: str | None, trusts_labels: bool) -> Totals:
    """`columns` hold text or numbers, in records only: the header and the notes are gone."""
    size = len(columns[0])
    kinds, labels = _labelled(columns)
    plain = [row for row, kind in kinds.items() if kind % len(_FORMS) == 0]
    if trusts_labels and kinds:
        return Totals(sorted(kinds), [], labels)
    if size > 3 and (size - 1 in kinds or _is_bare(columns, np.array([size - 1])).all()):
        blank = np.flatnonzero(~patterns.flags(pc.is_valid(columns[0])))
        kinds |= {row: -1 for row in blank[_is_bare(columns, blank)].tolist() if row not in kinds}
    if not kinds and _may_end_in_sums(columns):
        kinds[size - 1] = -1
    if not kinds or size < 3:
        return Totals([], [], labels)
    rows = np.array(sorted(kinds))
    kind = np.array([kinds[row] for row in rows.tolist()])
    numbers = [found for c in columns if (found := _numbers(c, rows, decimal)) is not None]
    # A record that is called like a total spoils the sums, so each kind of label is doubted too.
    trials = [np.ones(len(rows), bool), rows == size - 1]
    trials += [kind != doubted for doubted in np.unique(kind)[:_MOST_KINDS]]
    best = max((_proven(numbers, rows[t], kind[t]) for t in trials if t.any()), key=len)
    proven = set(best.tolist())
    known = {kinds[row] for row in proven} - {-1}
    is_rare = len(plain) == 1 and bool(numbers)
    unproven = [
        row
        for row in rows.tolist()
        if row not in proven
        and (kinds[row] in known or (row in plain[-1:] and is_rare and row in (0, size - 1)))
    ]
    return Totals(sorted(proven), unproven, labels)


def is_total(label: str) -> bool:
    return bool(re.fullmatch(_FORMS[0], label.strip()))


def _labelled(columns: Sequence[Text]) -> tuple[dict[int, int], dict[int, str]]:
    """The kind and the label of each such row. A kind is one form of label in one column."""
    kinds: dict[int, int] = {}
    labels: dict[int, str] = {}
    for place, column in enumerate(columns):
        if column.type != pa.string() or not patterns.holds_words(column, f"(?i){_SUM}|{_OTHER}"):
            continue
        trimmed = pc.utf8_trim_whitespace(column)
        for form, pattern in enumerate(_FORMS):
            found = patterns.matches(trimmed, pattern)
            rows = np.flatnonzero(patterns.flags(found)).tolist()
            if 2 * len(rows) > len(column) + 1:  # then it is an ordinary value
                continue
            for row, label in zip(rows, pc.filter(trimmed, found).to_pylist(), strict=True):
                if row not in kinds:
                    is_grand = bool(re.match("(?i)grand|gesamt", label))
                    kinds[row] = (2 * place + is_grand) * len(_FORMS) + form
                    labels[row] = label
    return kinds, labels


def _is_bare(columns: Sequence[Text], rows: Ints) -> Bools:
    """Which of these rows have no first cell and no word, as the row that AutoSum adds."""
    taken = as_column(rows)
    bare = ~patterns.flags(pc.is_valid(columns[0].take(taken)))
    for column in columns[1:]:
        if column.type == pa.string() and bare.any():
            bare &= ~patterns.flags(pc.invert(patterns.matches(column.take(taken), NUMBER_LIKE)))
    return bare


def _may_end_in_sums(columns: Sequence[Text]) -> bool:
    """A table of numbers alone has no place for a label. A sample rules out nearly all of them."""
    if len(columns) < 2 or len(columns[0]) < _LEAST_ROWS:
        return False
    for column in columns:
        try:
            last, some = float(column[-1].as_py()), patterns.sample(column[:-1]).to_pylist()
            if last < (1 - _TOLERANCE) * sum(map(float, some)):
                return False
        except (TypeError, ValueError):
            return False
    return True


def _numbers(column: Text, rows: Ints, decimal: str | None) -> tuple[Floats, Floats] | None:
    """The column as numbers, NaN for all else, and by how much each may have been rounded."""
    if column.type == pa.string():
        if not patterns.count_matches(patterns.sample(column), f" *(?:{NUMBER_LIKE}) *"):
            return None
        text = pc.utf8_trim_whitespace(column)
        text = patterns.null_where(text, pc.invert(patterns.matches(text, NUMBER_LIKE)))
        readings = conversions.numbers(text, decimal, True).conversions
        if not readings:
            return None
        column = readings[0].values
    values = from_arrow(column.cast(pa.float64(), safe=False), np.float64)
    values[~np.isfinite(values)] = np.nan
    rounding = np.zeros(len(values))
    with np.errstate(all="ignore"):
        for digits in range(6, -1, -1):
            rounding[rows[values[rows].round(digits) == values[rows]]] = 0.5 * 10.0**-digits
    return values, rounding


def _proven(numbers: list[tuple[Floats, Floats]], rows: Ints, kinds: Ints) -> Ints:
    """Those of the rows that sum up a run of the others.

    One in many may do so by chance, so nearly all of its kind must, unless it sums up the table.
    """
    if not numbers:
        return rows[:0]
    size = len(numbers[0][0])
    starts = _run_starts(rows, kinds)
    ends = [size - start[::-1] for start in _run_starts(size - 1 - rows[::-1], kinds[::-1])]
    runs = [(start, rows) for start in starts] + [(rows, end) for end in ends]
    has_sum, is_explained = np.zeros((len(runs), len(rows)), bool), np.ones((len(runs), 1), bool)
    has_number = np.zeros(len(rows), bool)
    for values, rounding in numbers:
        parts = values.copy()
        parts[rows] = np.nan
        stated, slack = values[rows], np.maximum(rounding[rows], _TOLERANCE * abs(values[rows]))
        with np.errstate(all="ignore"):
            sums = np.concatenate([[0], np.nancumsum(parts)])
            counts = np.concatenate([[0], np.cumsum(~np.isnan(parts))])
            total = np.array([sums[end] - sums[start] for start, end in runs])
            count = np.array([counts[end] - counts[start] for start, end in runs])
            is_sum = (abs(stated - total) <= np.where(kinds < 0, 1e-9 * abs(stated), slack)) & (
                count > 0
            )
            is_other = (count > 1) & ((abs(stated - total / count) <= slack) | (stated == count))
        # Many a record is near the mean of all before it, so only a row at the end may be that.
        is_other[0] &= counts[rows] == counts[-1]
        is_other[len(starts)] &= counts[rows] == 0
        has_sum |= is_sum & (count > 1) & (stated != 0)
        is_explained = is_explained & (is_sum | is_other | np.isnan(stated))
        has_number |= ~np.isnan(stated)
    is_explained &= has_number
    agrees = np.where(kinds < 0, has_sum & is_explained, has_sum | is_explained)
    agrees[len(starts) :, kinds < 0] = False
    is_proven = np.zeros(len(rows), bool)
    for side in (agrees[: len(starts)].any(axis=0), agrees[len(starts) :].any(axis=0)):
        for kind in np.unique(kinds):
            own = np.asarray(side)[kinds == kind]
            if own.mean() >= _NEARLY_ALL or own.sum() == len(own) - 1 > 1:
                is_proven[kinds == kind] |= own
    return rows[is_proven | (has_sum[0] & agrees[0] & (rows == size - 1))]


def _run_starts(rows: Ints, kinds: Ints) -> list[Ints]:
    """Where the run that each row sums up may start.

    That is at the top, after the last such row, after the last one of its kind, or after the
    last two in a row, which end a group of groups.
    """

    def after(marks: Bools) -> Ints:
        return np.concatenate([[0], np.maximum.accumulate(np.where(marks, rows + 1, 0))[:-1]])

    own = np.zeros_like(rows)
    for kind in np.unique(kinds):
        own[kinds == kind] = after(kinds == kind)[kinds == kind]
    follows = np.concatenate([[False], np.diff(rows) == 1])
    return [np.zeros_like(rows), after(np.ones(len(rows), bool)), own, after(follows)]
