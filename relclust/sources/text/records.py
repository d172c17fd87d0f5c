"""Tell the records of a file from its other rows: repeated headers, notes beneath, and totals.

Whatever is left out is named in a warning.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relclust.base.arrays import Ints, as_column, text_column
from relclust.base.errors import RelclustError, warn
from relclust.base.quoting import fold_case
from relclust.sources.kinds import Reading
from relclust.sources.text import patterns
from relclust.sources.text.headers import is_value
from relclust.sources.text.options import how_to_set
from relclust.sources.text.patterns import Text
from relclust.sources.text.totals import find_totals

_MOST_NOTES = 30  # lines beneath a table
_STATISTIC = re.compile(r"(?i)(min(imum)?|max(imum)?|median|count|std|sd|st(d|\.)? ?dev)[.:]?")
NOTE = re.compile(
    r"(?i)(sources?|notes?|footnotes?|quelle|fuente|remarks?|legend)\s*:"
    r"|[*†‡©]+ ?\w+ |# |\(\d+ rows?( affected)?\)|[(\[]\w[)\]] \w"
)


def record_rows(
    origin: str,
    columns: Sequence[Text],
    header: Sequence[Sequence[str]],
    reading: Reading,
    place: Callable[[int], str],
) -> Ints | None:
    """The positions of the records, or None if all rows are records.

    `columns` hold text or numbers. `header` has the rows of the header and of the titles above
    it. `place` names a row for a message.
    """
    size = len(columns[0]) if columns else 0
    if not size:
        return None
    kept = np.arange(size)

    def leave_out(rows: Collection[int], what: str, advice: str = "") -> None:
        nonlocal kept, columns
        if rows:
            warn(f"{origin}: {_some(place(kept[min(rows)]), len(rows))} {what}.{advice}")
            others = np.delete(np.arange(len(kept)), list(rows))
            kept, columns = kept[others], [c.take(as_column(others)) for c in columns]

    if header:
        leave_out(_repeats(origin, columns, header, place), "repeats the header, and is left out")
    if reading.csv.totals != "keep" and len(kept):
        keep = f" To keep such rows, pass {how_to_set('totals', 'keep')}."
        leave_out(_notes(columns) if header else (), "is a note, and is left out", keep)
        end = _end_of_numbers(columns)
        found = find_totals(
            [c[:end] for c in columns], reading.csv.decimal, reading.csv.totals == "drop"
        )
        asked = {row for row, label in found.labels.items() if fold_case(label) in reading.strings}
        if unproven := [row for row in found.unproven if row not in asked]:
            warn(
                f"{origin}: {_some(place(kept[unproven[0]]), len(unproven))} is called "
                f"{found.labels[unproven[0]]!r}, but is no sum of the rows beside it, and so was "
                f"read as a record. Pass {how_to_set('totals', 'drop')} or totals=keep."
            )
        totals = set(found.rows) - asked
        footer = _footer(columns, max(totals) + 1) if totals else range(0)
        leave_out(footer, "stands beneath the totals, and is left out", keep)
        leave_out(totals, "holds totals, and is left out", keep)
    return kept if len(kept) < size else None


def _some(first: str, count: int) -> str:
    return first if count == 1 else f"each of {count:,} rows, from {first} on,"


def _cells(columns: Sequence[Text], rows: Ints) -> list[list[str]]:
    taken = (column.take(as_column(rows)).to_pylist() for column in columns)
    return [[_word(cell) for cell in row] for row in zip(*taken, strict=True)]


def _word(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else " ".join(str(cell).strip('\ufeff"').split())


def _repeats(
    origin: str,
    columns: Sequence[Text],
    header: Sequence[Sequence[str]],
    place: Callable[[int], str],
) -> set[int]:
    """Files that were pasted together, and reports with pages, have the header again."""
    suspects = np.zeros(len(columns[0]), bool)
    written = [[_word(cell) for cell in row[: len(columns)]] for row in header]
    for row in written:
        at = next((i for i, cell in enumerate(row) if cell and not is_value(cell)), None)
        at = next((i for i, cell in enumerate(row) if cell), 0) if at is None else at
        if columns[at].type != pa.string():
            if any(row) and not any(cell and not is_value(cell) for cell in row):
                suspects |= patterns.flags(pc.is_null(columns[0]))  # years beneath groups
            continue
        names = {form(n) for n in filter(None, row) for form in (str, str.lower, str.upper)}
        forms = [f for n in names for f in (n, f" {n}", f"{n} ", f"\ufeff{n}", f'\ufeff"{n}"')]
        suspects |= patterns.flags(pc.is_in(columns[at], text_column([*forms, *header[-1]])))
    if len(columns) == 1 and not all(map(is_value, _others(columns[0], suspects))):
        return set()  # a list of words may well hold its own title
    known = [[cell.lower() for cell in row] + [""] * (len(columns) - len(row)) for row in written]
    rows, found = np.flatnonzero(suspects), set[int]()
    for number, cells in zip(rows.tolist(), _cells(columns, rows), strict=True):
        cells = [cell.lower() for cell in cells]
        if cells in known:
            found.add(number)
        elif all(cells) and sorted(cells) == sorted(known[-1]):
            raise RelclustError(
                f"{origin}, {place(number)} repeats the header with its columns in another order. "
                "Give each part a file of its own, with the columns in one order."
            )
    return found


def _others(column: Text, rows: np.ndarray) -> list[str]:
    return [_word(c) for c in patterns.sample(column.filter(as_column(~rows))).to_pylist()]


def _notes(columns: Sequence[Text]) -> range:
    """The last rows, if they hold nothing but a line of text that is unlike the first column."""
    size = len(columns[0])
    last = np.arange(max(size - _MOST_NOTES, 1), size)
    if len(columns) < 2 or columns[0].type != pa.string() or not len(last):
        return range(0)
    start, cells = size, dict(zip(last.tolist(), _cells(columns, last), strict=True))
    while (row := cells.get(start - 1)) and _may_be_note(row):
        start -= 1
    if start == size:
        return range(0)
    above = [_word(cell) for cell in patterns.sample(columns[0][:start]).to_pylist()]
    are_rows_full = any(not column[:start].null_count for column in columns[1:])
    are_values = 2 * sum(map(is_value, above)) > len(above)
    longest = max(map(len, above), default=0)
    for first in range(start, size):
        text = cells[first][0]
        is_unlike = are_values or (" " in text and len(text) > 2 * longest)
        if (NOTE.match(text) and not any(map(NOTE.match, above))) or (are_rows_full and is_unlike):
            return range(first, size)
    return range(0)


def _end_of_numbers(columns: Sequence[Text]) -> int:
    """The number of rows without the last ones that have only a first cell."""
    size = end = len(columns[0])
    while columns[1:] and end > max(size - _MOST_NOTES, 1):
        if any(column[end - 1].is_valid for column in columns[1:]):
            break
        end -= 1
    return end


def _footer(columns: Sequence[Text], start: int) -> range:
    """The rows after the last total, if each is a statistic or lacks what all records have."""
    rows = range(start, len(columns[0]))
    if not 0 < len(rows) <= _MOST_NOTES:
        return range(0)
    full = [i for i, column in enumerate(columns) if i and not column[: start - 1].null_count]
    is_footer = all(
        any(map(_STATISTIC.fullmatch, cells))
        or (not is_value(cells[0]) and not all(cells[i] for i in full))
        for cells in _cells(columns, np.array(rows))
    )
    return rows if is_footer else range(0)


def _may_be_note(cells: list[str]) -> bool:
    """A comma in a note spreads it over several cells."""
    if NOTE.match(cells[0]):
        return not all(cells) or not any(map(is_value, cells))
    return not any(cells[1:]) and not is_value(cells[0])
