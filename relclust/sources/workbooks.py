"""Excel workbooks. Each sheet that holds anything is a table."""

from __future__ import annotations

import datetime
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from relclust.base.errors import RelclustError, require, warn
from relclust.base.quoting import fold_case, quote
from relclust.sources.kinds import FileSession, Reading
from relclust.sources.sheet_parts import SheetParts, read_parts
from relclust.sources.text import headers
from relclust.sources.text.cells import (
    cell_column,
    cell_records,
    cell_text,
    position_of,
    without_gaps,
)
from relclust.sources.text.columns import Rules
from relclust.sources.text.stacked_headers import Header, is_stacked, whole_header
from relclust.sources.text.tables import create_table, unique_titles

SUFFIXES = (".xlsx", ".xlsm")
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # holds an encrypted workbook, or one of the old kind
_SNIFFED_ROWS = 200
_EXACT_IN_DOUBLE = 2**53
_UNSAVED = "have no saved value. Open the workbook in a spreadsheet program, and save it."

_Row = tuple[int, list[Any]]  # its number in the sheet, and its cells from column A on


@dataclass(frozen=True)
class Sheet:
    path: str
    name: str

    def __str__(self) -> str:
        return f"{self.path}, sheet {self.name!r}"


@dataclass(frozen=True)
class _Content:
    sheet: Sheet
    titles: list[str]
    lines: list[int]  # the row of each record in the sheet
    columns: list[list[Any]]
    advice: str
    unsaved: dict[int, int]  # by column, the first row with a formula that has no saved value


def sheets(path: str) -> list[Sheet]:
    with _opened(path) as book:
        names = [s.name for s in book.sheets_metadata if str(s.typ).endswith("WorkSheet")]
    found = [Sheet(path, name) for name in names]
    if not found:
        raise RelclustError(f"The workbook {path} has no sheet of cells.")
    return found


def check_filled(path: str) -> None:
    if not _filled(path)[0][1]:
        raise RelclustError(f"The workbook {path} is empty: no sheet holds a value.")


def load_workbook(
    session: FileSession, name: str, paths: tuple[str, ...], reading: Reading
) -> None:
    """In a folder or a dict: one table, or with several sheets, a schema of tables."""
    books = [_filled(path) for path in paths]
    wanted, key = session.needs.tables, fold_case(name)
    if wanted is None or not any(table[-2:-1] == (key,) for table in wanted):
        books = [[sheet for sheet in book if not _is_notes(sheet[1])] or book for book in books]
    if all(len(book) == 1 for book in books):
        _create(session, (name,), [book[0] for book in books], reading)
        return
    path, book = next((path, book) for path, book in zip(paths, books, strict=True) if book[1:])
    chosen = [s for s in book if wanted is None or (key, fold_case(s[0].name)) in wanted]
    if len(paths) > 1 or (wanted and not chosen and (key,) in wanted):
        listed = ", ".join(f"{name}.{quote(sheet.name)}" for sheet, _ in book)
        advice = "Keep one in each file." if len(paths) > 1 else f"Name one of them: {listed}."
        raise RelclustError(f"The workbook {path} has several sheets. {advice}")
    session.run(f"CREATE SCHEMA IF NOT EXISTS {quote(name)}")
    for sheet in chosen:
        _create(session, (name, sheet[0].name), [sheet], reading)


def load_sheet(session: FileSession, name: str, sheet: Sheet, reading: Reading) -> None:
    with _opened(sheet.path) as book:
        rows = _rows(book, sheet.name)
    if rows or reading.query is not None:
        _create(session, (name,), [(sheet, rows)], reading)


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    calamine = require("python_calamine", "excel")
    try:
        with calamine.CalamineWorkbook.from_path(path) as book:
            yield book
    except (calamine.CalamineError, OSError, ValueError, OverflowError) as error:
        if isinstance(error, calamine.PasswordError) or _is_compound(path):
            raise RelclustError(
                f"The workbook {path} is encrypted, or of the old .xls kind. Save it as .xlsx "
                "without a password."
            ) from None
        raise RelclustError(f"Cannot read {path} as a workbook: {error}") from None


def _is_compound(path: str) -> bool:
    if not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        return file.read(4) == _COMPOUND_FILE


def _filled(path: str) -> list[tuple[Sheet, list[_Row]]]:
    listed = sheets(path)
    with _opened(path) as book:
        found = [(sheet, _rows(book, sheet.name)) for sheet in listed]
    return [(sheet, rows) for sheet, rows in found if rows] or found[:1]


def _is_notes(rows: list[_Row]) -> bool:
    """A sheet such as "Read me" has nothing but lines of text."""
    filled = ([cell for cell in row if cell != ""] for _, row in rows)
    return all(len(cells) == 1 and isinstance(cells[0], str) for cells in filled)


def _rows(book: Any, name: str) -> list[_Row]:
    """Those that are not blank. A block of merged cells gives its value to each of these rows."""
    sheet = book.get_sheet_by_name(name)
    top, left = sheet.start or (0, 0)
    rows = {
        top + i: [""] * left + row
        for i, row in enumerate(sheet.to_python())
        if not all(isinstance(cell, str) and not cell.strip() for cell in row)
    }
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        if first in rows and column < len(rows[first]):
            for n in filter(rows.__contains__, range(first + 1, last + 1)):
                rows[n][column] = rows[first][column]
    return [(n + 1, row) for n, row in rows.items()]


def _amended(sheet: Sheet, rows: list[_Row], parts: SheetParts, reading: Reading) -> list[_Row]:
    """The rows with what the workbook says beyond their values."""
    cells = dict(rows)
    width = max([len(rows[0][1]), *(column + 1 for _, column in parts.unsaved)])
    for row in cells.values():
        row += [""] * (width - len(row))
    for (n, column), days in parts.days.items():
        if n + 1 in cells:
            cells[n + 1][column] = datetime.timedelta(milliseconds=round(days * 86_400_000))
    for n, column in parts.unsaved:
        if n + 1 in cells:
            cells[n + 1][column] = ""
    for n in parts.totals if reading.csv.totals != "keep" else ():
        if cells.pop(n + 1, None):
            warn(f"{sheet}: row {n + 1} holds totals, and is left out.")
    return list(cells.items())


def _header(
    origin: str, top: list[headers.Row], used: set[str], reading: Reading
) -> tuple[Header, str]:
    """The header, and advice on another row that may be it."""
    options = reading.csv
    if options.header:
        found = headers.given_header(origin, options.header_lines[0], top)
    else:
        found = headers.first_header(top, len(top[0][1])) or top[0]
        if not is_stacked(found, top, options):
            if headers.all_numbers(found[1]):
                raise headers.no_header(origin)
            headers.check_title(origin, found, top)
            found = headers.past_title(origin, found, top, used)
    header = whole_header(origin, found, top, options)
    return header, headers.advice(found, top) if header.line == found[0] else ""


def _content(sheet: Sheet, rows: list[_Row], session: FileSession, reading: Reading) -> _Content:
    parts, origin = read_parts(sheet.path, sheet.name), str(sheet)
    if not rows:
        raise RelclustError(
            f"{sheet} is empty." + f" Its formulas {_UNSAVED}" * bool(parts.unsaved)
        )
    rows = _amended(sheet, rows, parts, reading)
    kept = [i for i in range(len(rows[0][1])) if any(row[i] != "" for _, row in rows)]
    top = [(n, [cell_text(_whole(row[i])) for i in kept]) for n, row in rows[:_SNIFFED_ROWS]]
    header, advice = _header(
        origin, top, session.needs.names | set(reading.precedent.types), reading
    )
    body = [(n, row) for n, row in rows if n > header.line]
    lines = [n for n, _ in body]
    columns = [without_gaps([_whole(row[i]) for _, row in body], reading.csv) for i in kept]
    records = cell_records(origin, columns, header.rows, reading, lambda row: f"row {lines[row]}")
    if records is not None:
        lines, *columns = ([cells[i] for i in records] for cells in (lines, *columns))
    titles = [re.sub(r"\s*\n\s*", " ", title) for title in header.titles]
    places = {column: i for i, column in enumerate(kept)}
    left_out = {n for n, _ in body}.difference(lines).union(n + 1 for n in parts.totals)
    unsaved = {
        places[column]: n + 1
        for n, column in reversed(parts.unsaved)
        if n >= header.line and n + 1 not in left_out and column in places
    }
    return _Content(sheet, titles, lines, columns, advice, unsaved)


def _create(
    session: FileSession,
    path: tuple[str, ...],
    parts: list[tuple[Sheet, list[_Row]]],
    reading: Reading,
) -> None:
    first, *others = contents = [_content(*part, session, reading) for part in parts]
    if odd := [content.sheet for content in others if content.titles != first.titles]:
        raise RelclustError(f"{odd[0]} has other columns than {first.sheet}. Make them agree.")
    places = [(content.sheet, n) for content in contents for n in content.lines]
    columns, doubts = [], {}
    for i, title in enumerate(first.titles):
        cells = _durations([cell for content in contents for cell in content.columns[i]])
        is_filled = any(cell is not None for cell in cells)
        if title or is_filled:
            columns.append(cell_column(title, cells, partial(_where, places, cells)))
        for content in [content for content in contents if i in content.unsaved and title][:1]:
            where = f"{content.sheet}, row {content.unsaved[i]}, column {title!r}"
            doubt = f"{where}: formulas were read as empty cells, since they {_UNSAVED}"
            if session.needs.reads(path[-1], title):
                warn(doubt)
            if not is_filled:
                doubts[len(columns) - 1] = doubt
    rules = Rules(reading.csv, reading.precedent, takes_signs=reading.takes_signs)
    create_table(session, path, columns, reading, rules, str(first.sheet), first.advice)
    titles = unique_titles([column.title for column in columns])
    session.doubts |= {(fold_case(path[-1]), titles[i]): doubt for i, doubt in doubts.items()}


def _durations(cells: list[Any]) -> list[Any]:
    """Beside 29:00, the cell 05:00 is a length of time and not a time of day."""
    if not {datetime.time, datetime.timedelta} <= set(map(type, cells)):
        return cells
    day = datetime.datetime.min
    return [day.combine(day, c) - day if isinstance(c, datetime.time) else c for c in cells]


def _whole(cell: Any) -> Any:
    """A workbook keeps every number as a double, and an empty cell comes as text."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _EXACT_IN_DOUBLE:
        return int(cell)
    return None if cell == "" else cell


def _where(places: list[tuple[Sheet, int]], cells: list[Any], value: str) -> str:
    sheet, row = places[position_of(cells, value)]
    return f"{sheet}, row {row}"
