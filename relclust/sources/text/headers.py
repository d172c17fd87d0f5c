"""Tell the header of a file or a sheet from the titles above it."""

from __future__ import annotations

import re
from collections.abc import Container

from relclust.base.errors import RelclustError, warn
from relclust.base.quoting import fold_case
from relclust.sources.text.options import how_to_set
from relclust.sources.text.patterns import MISSING

Row = tuple[int, list[str]]  # the number of its last line, and its cells

_VALUE = re.compile(r"[-+−($€£¥ ]*[.,]?\d[-\d.,:/ TZeE+']*[$€£%)]?")  # a number or a date
_KEY = re.compile(r"(^|[_ ])(id|key|name|date|time)$")
_MOST = 0.8  # of the cells in a column of values, which may also hold a total's label or a header


def is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell.strip()))


def is_year(cell: str) -> bool:
    """Also a month or a season, such as 2024-01 or 2023/24."""
    return bool(re.fullmatch(r"(19|20)\d\d([-/]\d\d(\d\d)?)?", cell.strip()))


def value_columns(rows: list[list[str]]) -> set[int]:
    """The columns that hold numbers or dates."""
    found = set()
    for i in range(max(map(len, rows), default=0)):
        cells = [row[i] for row in rows if i < len(row) and row[i].strip().lower() not in MISSING]
        if cells and sum(map(is_value, cells)) >= _MOST * len(cells):
            found.add(i)
    return found


def first_header(rows: list[Row], width: int) -> Row | None:
    """A title fills the first cell alone, also where a spreadsheet pads it to the full width."""
    for line, cells in rows:
        filled = sum(bool(cell.strip()) for cell in cells)
        if len(cells) >= width and any(cell.strip() for cell in cells[1:]) and 2 * filled >= width:
            return line, cells
    return None


def past_title(origin: str, header: Row, rows: list[Row], used: Container[str]) -> Row:
    """The header, or the row after it if it is but a title with as many cells.

    `used` holds the columns that the query names.
    """
    below = [row for row in rows if row[0] > header[0]]
    if len(below) < 2 or not are_names(below[0][1]) or _names_any(header, used):
        return header
    (line, title), (next_line, names) = header, below[0]
    is_prose = _is_spaced(title) and not any(cell.startswith(" ") for cell in names)
    is_apart = next_line > line + 1 and below[1][0] == next_line + 1
    is_other_width = len(title) != len(names) == len(below[1][1])
    is_unlike_names = not are_names(title)
    is_typed, is_named = may_be_header(below), _names_any(below[0], used)
    if is_named and (is_typed or is_prose or is_apart or is_other_width):
        return below[0]
    if is_typed and (is_prose or is_apart or is_other_width or is_unlike_names):
        warn(
            f"{origin}: line {line} was read as a title, and line {next_line} as the header. To "
            f"confirm or change that, pass {how_to_set('header', str(next_line))}."
        )
        return below[0]
    return header


def may_be_header(rows: list[Row]) -> bool:
    """Does the first row hold only words, and one of them above numbers or dates?"""
    if len(rows) < 2 or not are_names(rows[0][1]):
        return False
    for i, name in enumerate(rows[0][1]):
        cells = [row[i].strip() for _, row in rows[1:] if i < len(row)]
        cells = [cell for cell in cells if cell.lower() not in MISSING]
        if name.strip() and cells and all(map(_VALUE.fullmatch, cells)):
            return True
    return False


def advice(header: Row, rows: list[Row]) -> str:
    """What to add to a doubt, where it may come from a title that was taken for the header."""
    below = [row for row in rows if row[0] > header[0]]
    if not may_be_header(below):
        return ""
    line = below[0][0]
    return (
        f" If line {line} is the header, under a title, pass {how_to_set('header', str(line))}. If "
        f"it holds units, or is the header's second row, pass header={header[0]}-{line}."
    )


def given_header(origin: str, line: int, rows: list[Row]) -> Row:
    found = next((row for row in rows if row[0] >= line), None)
    if found is None:
        raise RelclustError(f"{origin} has no header on line {line}.")
    return found


def check_title(origin: str, header: Row, rows: list[Row]) -> None:
    """Never take a row of data for the header, and drop the true one as a title."""
    line, names = header
    if any(name.strip() and all_numbers([name]) for name in names):
        for n, row in rows:
            if n < line and len(row) < len(names) and are_names(row) and row[1:]:
                raise RelclustError(
                    f"{origin}: the header on line {n} has {len(row)} names, but line {line} has "
                    f"{len(names)} fields. Name every column; or if line {line} is the header, "
                    f"pass {how_to_set('header', str(line))}."
                )
            if n < line and sum(bool(cell.strip()) for cell in row) > 1:
                raise RelclustError(
                    f"{origin}: either line {n} or line {line} is the header. Name every column on "
                    f"line {n}, or if that is a title, pass {how_to_set('header', str(line))}."
                )


def above_row_names(header: Row, rows: list[Row], used: Container[str]) -> Row | None:
    """A header that is one name short, since R gives none to the column of row names.

    It is `header`, or the row before it if a record was taken for the header by its width.
    """
    at = [line for line, _ in rows].index(header[0])
    below = {
        (i, cell) for _, row in rows[at + 1 :] if row != header[1] for i, cell in enumerate(row)
    }
    is_record = any(
        (is_value(cell) and not is_year(cell)) or cell == "NA" or (cell and (i, cell) in below)
        for i, cell in enumerate(header[1])
    )
    for found in (at, at - 1)[: 1 + bool(at)]:
        names, body = rows[found][1], [cells for _, cells in rows[found + 1 :]]
        is_named = _names_any(rows[found], used) and not _names_any(header, used)
        if found < at and not (is_named or (is_record and not _is_spaced(names))):
            continue
        is_short = {len(cells) for cells in body} == {len(names) + 1}
        if is_short and are_names(names) and any(cells[-1].strip() for cells in body):
            is_unique = [len({cells[i] for cells in body}) == len(body) for i in (0, 1)]
            # A first name that suits the first field, and not the second, leaves the last unnamed.
            name = names[0].strip().lower()
            is_key = _KEY.search(name) or body[0][0].lower().startswith(name + " ")
            return rows[found] if is_unique[0] and (is_unique[1] or not is_key) else None
    return None


def no_header(origin: str) -> RelclustError:
    return RelclustError(f"{origin} has no header. Put the column names on its first line.")


def all_numbers(row: list[str]) -> bool:
    return all(re.fullmatch(r"[-+]?[\d.,]*", cell.strip()) for cell in row)


def _is_spaced(cells: list[str]) -> bool:
    return any(cell.startswith(" ") for cell in cells[1:])


def are_names(cells: list[str]) -> bool:
    """Distinct words. The first may be blank, as it is above a frame's index."""
    names = [cell.strip() for cell in cells]
    names = names[1:] if names[1:] and not names[0] else names
    return len(set(names)) == len(names) and not any(
        name.lower() in MISSING or _VALUE.fullmatch(name) or not re.search(r"\w", name)
        for name in names
    )


def _names_any(row: Row, used: Container[str]) -> bool:
    return any(fold_case(cell.strip()) in used for cell in row[1])
