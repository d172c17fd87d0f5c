"""Excel workbooks. Each sheet that holds anything is a table."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from relclust.base.errors import RelclustError, require
from relclust.base.quoting import fold_case, quote
from relclust.sources.kinds import FileSession, Reading
from relclust.sources.text import headers
from relclust.sources.text.cells import cell_column, cell_text, position_of
from relclust.sources.text.columns import Rules
from relclust.sources.text.tables import create_table

SUFFIXES = (".xlsx", ".xlsm")
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # holds an encrypted workbook, or one of the old kind
_SNIFFED_ROWS = 200
_EXACT_IN_DOUBLE = 2**53

_Row = tuple[int, list[Any]]  # its number in the sheet, and its cells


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
    rows: list[_Row]
    advice: str


def sheets(path: str) -> list[Sheet]:
    with _opened(path) as book:
        names = [s.name for s in book.sheets_metadata if str(s.typ).endswith("WorkSheet")]
    found = [Sheet(path, name) for name in names]
    if not found:
        raise RelclustError(f"The workbook {path} has no sheet of cells.")
    return found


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
    """Those that are not blank. Cells that are merged downwards each have the value."""
    sheet = book.get_sheet_by_name(name)
    grid, (top, left) = sheet.to_python(), sheet.start or (0, 0)
    for (first, column), (last, last_column) in sheet.merged_cell_ranges or ():
        at, rows = column - left, grid[max(first - top, 0) : max(last - top + 1, 0)]
        if column == last_column and rows and 0 <= at < len(rows[0]):
            for row in rows[1:]:
                row[at] = rows[0][at]
    return [
        (top + i + 1, row)
        for i, row in enumerate(grid)
        if not all(isinstance(cell, str) and not cell.strip() for cell in row)
    ]


def _content(sheet: Sheet, rows: list[_Row], session: FileSession, reading: Reading) -> _Content:
    if not rows:
        raise RelclustError(f"{sheet} is empty.")
    origin = str(sheet)
    top = [(n, [cell_text(_whole(c)) for c in row]) for n, row in rows[:_SNIFFED_ROWS]]
    kept = [i for i in range(len(top[0][1])) if any(row[i] != "" for _, row in rows)]
    top = [(n, [row[i] for i in kept]) for n, row in top]
    if reading.csv.header:
        header = headers.given_header(origin, int(reading.csv.header), top)
    else:
        header = headers.first_header(top, len(kept)) or top[0]
        if headers.all_numbers(header[1]):
            raise headers.no_header(origin)
        headers.check_title(origin, header, top)
        used = session.needs.names | set(reading.precedent.types)
        header = headers.past_title(origin, header, top, used)
    body = [(n, [row[i] for i in kept]) for n, row in rows if n > header[0]]
    titles = [re.sub(r"\s*\n\s*", " ", title.strip()) for title in header[1]]
    return _Content(sheet, titles, body, headers.advice(header, top))


def _create(
    session: FileSession,
    path: tuple[str, ...],
    parts: list[tuple[Sheet, list[_Row]]],
    reading: Reading,
) -> None:
    first, *others = contents = [_content(*part, session, reading) for part in parts]
    if odd := [content.sheet for content in others if content.titles != first.titles]:
        raise RelclustError(f"{odd[0]} has other columns than {first.sheet}. Make them agree.")
    places = [(content.sheet, n) for content in contents for n, _ in content.rows]
    columns = []
    for i, title in enumerate(first.titles):
        cells = [_whole(row[i]) for content in contents for _, row in content.rows]
        if title or any(cell is not None for cell in cells):
            columns.append(cell_column(title, cells, partial(_where, places, cells)))
    rules = Rules(reading.csv, reading.precedent, takes_signs=reading.takes_signs)
    create_table(session, path, columns, reading, rules, str(first.sheet), first.advice)


def _whole(cell: Any) -> Any:
    """A workbook keeps every number as a double, and an empty cell comes as text."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _EXACT_IN_DOUBLE:
        return int(cell)
    return None if cell == "" else cell


def _where(places: list[tuple[Sheet, int]], cells: list[Any], value: str) -> str:
    sheet, row = places[position_of(cells, value)]
    return f"{sheet}, row {row}"
